"""Events in, results out. No I/O, and no time but that of the input, so a replay gives the same bytes."""

from stream_dap.engine.engine import Engine
from stream_dap.engine.run import Run
from stream_dap.protocol.errors import Rejection
from stream_dap.protocol.limits import Limits

__all__ = ["Engine", "Limits", "Rejection", "Run"]
