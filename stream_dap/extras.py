"""Says how to get an optional part of stream-dap."""

import shlex


def install_command(extra: str) -> str:
    """Returns a command that names the extra's own packages, and so works however stream-dap was installed."""
    from importlib.metadata import requires  # It is slow to import, and only an error needs it.

    listed = (line.partition(";") for line in requires("stream-dap") or ())
    return shlex.join(["pip", "install", *(package.strip() for package, _, marker in listed if extra in marker)])
