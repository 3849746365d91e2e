"""Builds the source package and, from that, the manylinux wheels. It needs Linux, Python 3.11 and a later Python.

Zig's Clang compiles for either processor against an old C library, and links the C++ library in. So it needs no
container, and no ARM machine.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))

from harness import ROOT
from harness.cluster import pythons
from harness.cluster.pythons import DIST

PROCESSORS = "x86_64", "aarch64"
_GLIBC = "2.28"
_ZIG = sys.executable, "-m", "ziglang"
# Zig turns CMake's -O3 into -O2, and Clang inlines less than GCC does. Without these options a wheel takes over a third
# longer than a local build to save and restore a dense problem.
_OPTIMISE = "-Xclang", "-O3", "-mllvm", "-inline-threshold=1000", "-fomit-frame-pointer"
_TOOLS = Path(sys.executable).parent
_ASK_HEADERS = (
    "import sysconfig; print(sysconfig.get_path('include'), sysconfig.get_config_var('MULTIARCH'), sep='\\n')"
)


def _run(*command: str | Path, **variables: str) -> None:
    path = f"{_TOOLS}{os.pathsep}{os.environ['PATH']}"  # auditwheel looks for patchelf there.
    subprocess.run(command, check=True, env=os.environ | {"PATH": path} | variables)


def _target(processor: str) -> tuple[str, str]:
    return "-target", f"{processor}-linux-gnu.{_GLIBC}"


def _compiler(work: Path, python: Path, processor: str) -> Path:
    """Writes a script that compiles for this processor with this Python's headers, which suit both processors."""
    include, multiarch = subprocess.check_output([python, "-c", _ASK_HEADERS], text=True).splitlines()
    headers = work / "include"
    headers.mkdir()
    if (own := Path(include).parent / multiarch / Path(include).name).exists():  # Debian keeps one header apart.
        (headers / f"{processor}-linux-gnu").mkdir()
        (headers / f"{processor}-linux-gnu" / own.name).symlink_to(own)
    command = [*_ZIG, "c++", *_target(processor), *_OPTIMISE, "-g0", "-idirafter", str(headers)]
    script = work / "c++"
    script.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    script.chmod(0o755)
    return script


def _linker_flags(work: Path, processor: str) -> str:
    """Returns flags that leave out Zig's runtime library, whose memcpy and its like would hide glibc's faster ones.

    Arithmetic on 128 bits then comes from libgcc_s, which every manylinux system has. Zig has no copy of that to link
    against, so an empty library of the same name records the need for it.
    """
    source = work / "empty.c"
    source.touch()
    library = work / "runtime.so"
    _run(*_ZIG, "cc", *_target(processor), "-shared", "-nostdlib", "-Wl,-soname,libgcc_s.so.1", source, "-o", library)
    return shlex.join(["-rtlib=none", "-Wl,--no-as-needed", str(library), "-Wl,--as-needed"])


def build_wheel(sdist: Path, minor: int, python: Path, processor: str) -> None:
    print(f"Building for {processor} with Python 3.{minor}.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        definitions = [
            "CMAKE_LINK_DEPENDS_USE_LINKER=OFF",
            "CMAKE_CXX_SCAN_FOR_MODULES=OFF",
            f"CMAKE_MODULE_LINKER_FLAGS={_linker_flags(work, processor)}",
        ]
        variables = {
            "CXX": str(_compiler(work, python, processor)),
            "SKBUILD_INSTALL_STRIP": "false",  # This machine's `strip` knows one processor. The linker strips instead.
            "SKBUILD_CMAKE_DEFINE": ";".join(definitions),
        }
        if minor < pythons.STABLE_ABI:
            variables["SETUPTOOLS_EXT_SUFFIX"] = f".cpython-3{minor}-{processor}-linux-gnu.so"
        pip = sys.executable, "-m", "pip", "--python", python, "--disable-pip-version-check"
        _run(*pip, "wheel", "--quiet", "--no-deps", "--no-cache-dir", "--wheel-dir", work, sdist, **variables)
        # The build names the wheel for this machine. Telling it otherwise would make pip fetch foreign build tools.
        _run(_TOOLS / "wheel", "tags", "--remove", "--platform-tag", f"linux_{processor}", *work.glob("*.whl"))
        (wheel,) = work.glob("*.whl")
        if minor >= pythons.STABLE_ABI:
            _run(_TOOLS / "abi3audit", "--strict", wheel)
        # auditwheel names the wheel for the oldest C library that it suits, and fails if it suits no manylinux.
        _run(_TOOLS / "auditwheel", "repair", "--wheel-dir", DIST, wheel)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processor", choices=PROCESSORS, help="only for this one")
    processor = parser.parse_args().processor
    found = pythons.installed()
    later = [minor for minor in found if minor >= pythons.STABLE_ABI]
    if pythons.OLDEST not in found or not later:
        raise SystemExit("the wheels need python3.11 and a later Python, on the path or in pyenv")
    shutil.rmtree(DIST, ignore_errors=True)
    _run(sys.executable, "-m", "build", "--sdist", "--outdir", DIST, ROOT)
    (sdist,) = DIST.glob("*.tar.gz")
    for one in [processor] if processor else PROCESSORS:
        for minor in (later[0], pythons.OLDEST):
            build_wheel(sdist, minor, found[minor], one)
    print(*sorted(f"dist/{path.name}" for path in DIST.iterdir()), sep="\n")


if __name__ == "__main__":
    main()
