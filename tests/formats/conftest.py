from types import SimpleNamespace

import pytest

from stream_dap.cli import main


@pytest.fixture
def solve(tmp_path, capsys):
    def run(content, *flags, name="file"):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        code = main(["solve", str(path), *flags])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
