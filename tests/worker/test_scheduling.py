import threading
from time import perf_counter

from stream_dap.engine import Engine
from stream_dap.worker import scheduling


def test_another_waits_for_its_turn_but_not_for_a_solve(monkeypatch):
    monkeypatch.setattr(scheduling, "_LONGEST_TURN", 600)
    shared, holder, entered = scheduling.SchedulingLock(), Engine(), threading.Event()

    def other():
        with shared.turn(Engine()):
            entered.set()

    with shared.turn(holder):
        threading.Thread(target=other, daemon=True).start()
        assert not entered.wait(0.1)
        holder.solving = "p", perf_counter()
        assert entered.wait(30)
