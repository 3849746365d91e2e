"""Services that know only their own lines."""

from support import Driver


def test_an_upsert_keeps_what_it_does_not_name():
    driver = Driver()
    driver("init", rows=["ann"], cols=["pizza", "sushi", "soup"], weights=[[1, 2, 3]])
    driver("pin", row="ann", col="sushi")
    assert driver("upsert_row", row="ann", weights={"soup": None, "not yet": 9}) is None
    assert driver("upsert_row", row="ann", weights={"sushi": None})["code"] == "pin_conflict"
    assert driver("query", include=["pins"])["pins"] == [["ann", "sushi"]]
    driver("remove_col", col="sushi")
    assert driver("query", include=["assignment"])["assignment"] == [["ann", "pizza", 1]]


def test_a_restarted_service_repeats_itself_to_no_effect():
    driver = Driver()
    driver("init", weights=[[4]], if_absent=True)
    assert driver("init", if_absent=True) is None
    for op, field in (("remove_row", "row"), ("remove_col", "col"), ("unpin", "row")):
        assert driver(op, **{field: "gone"}, ignore_unknown=True) is None
        assert driver(op, **{field: -1}, ignore_unknown=True)["code"] == "bad_id"
    result = driver("query", include=["settings", "problems"])
    assert (result["weight"], result["version"], result["settings"]["objective"]) == (4, 0, "max")
    assert result["problems"] == [{"problem": "p", "rows": 1, "cols": 1, "version": 0}]
