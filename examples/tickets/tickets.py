from stream_dap.source import Source

source = Source(
    init={"objective": "min", "default_weight": 0, "row_load_penalty": 60, "emit": "on_change", "table": True}
)


@source.rows("db.public.agents", problem="tenant", id="id")
def agent(record):
    return {"tags": record["skills"], "capacity": record["slots"]}


@source.cols("db.public.tickets", problem="tenant", id="id")
def ticket(record):
    if record["status"] == "open":
        return {"needs": [record["skill"]], "pinned_to": record["assignee"] or []}
