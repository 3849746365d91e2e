from support import Driver

from stream_dap.worker import activity


def test_history_is_bounded_thinned_and_starts_again_at_init(monkeypatch):
    driver = Driver()
    driver("init", weights=[[0]])
    watched = activity.Activity(driver.engine)
    for step in range(2000):
        monkeypatch.setattr(activity.time, "time", lambda step=step: step / 4)
        driver("set_cell", row=0, col=0, weight=step)
        driver("query")
        watched.applied(driver.run, ["p"], is_counted=True)
    points = watched.summaries["p"].points()
    assert (len(points), points[-3:]) == (120, [(498, 1992), (499, 1996), (499.75, 1999)])
    driver("configure", threshold=1)
    watched.applied(driver.run, ["p"], is_counted=True)
    assert watched.summaries["p"].points() == points
    driver("init")
    watched.applied(driver.run, ["p"], is_counted=True)
    assert watched.summaries["p"].points() == []
