"""Keeps apart the workers that could answer differently: those of other releases, and those with other limits.

Kafka lets no member into a group whose others use a protocol of another name. So that name holds both.
"""

from stream_dap.protocol.limits import Limits
from stream_dap.state import release


def _prefix() -> str:
    return f"stream-dap-{release.stamp().hex()}-"


def protocol_name(limits: Limits) -> str:
    return _prefix() + "-".join(map(str, limits))


def difference(theirs: str, limits: Limits) -> str | None:
    """Says how the workers that use this protocol differ from us, or returns None if it does not tell."""
    if not theirs.startswith(_prefix()):
        return "of another release" if theirs else None
    differing = [
        f"--max-{name.replace('_', '-')} {int(value):,} (this one has {own:,})"
        for name, own, value in zip(Limits._fields, limits, theirs.removeprefix(_prefix()).split("-"))
        if value != str(own)
    ]
    return f"with {' and '.join(differing)}" if differing else None
