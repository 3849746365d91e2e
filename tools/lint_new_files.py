"""Runs clang-format, clang-tidy and ESLint on every C++ and JavaScript file that .ci/unlinted.txt does not list."""

import re
import subprocess
import sys
import sysconfig
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nanobind

ROOT = Path(__file__).resolve().parent.parent
_TOOLS = Path(sys.executable).parent
_ESLINT = ROOT / ".cache" / "eslint"
_UNITS = ROOT / ".cache" / "lint"
_ESLINT_PACKAGES = "eslint@9.39.1", "@eslint/js@9.39.1", "globals@16.5.0"


def new_files(*patterns: str) -> list[str]:
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", *patterns]
    found = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    older = (ROOT / ".ci" / "unlinted.txt").read_text().splitlines()
    return [name for name in found if name not in older and (ROOT / name).exists()]


def cpp_commands() -> list[list[str | Path]]:
    files = new_files("*.cpp", "*.hpp")
    flags = ["-std=c++17", "-Istream_dap/native", "-isystem", nanobind.include_dir()]
    flags += ["-isystem", sysconfig.get_path("include")]
    # The deep analysis would take most of CI's time.
    flags += ["-Xclang", "-analyzer-config", "-Xclang", "mode=shallow"]
    shown = "|".join(map(re.escape, (name.removeprefix("stream_dap/native/") for name in files)))
    tidy: list[str | Path] = [
        _TOOLS / "clang-tidy",
        "--quiet",
        "--config-file=.clang-tidy",
        f"--header-filter=/({shown})$",
    ]
    return [
        [_TOOLS / "clang-format", "--dry-run", "--Werror", *files],
        *([*tidy, unit, "--", *flags] for unit in units([name for name in files if name.endswith(".cpp")])),
    ]


def units(sources: list[str]) -> list[Path]:
    """Joins the sources of each native folder, as the build does, so that its headers are checked once.
    The analyser looks into included sources only if the including file's name has "UnifiedSource"."""
    folders = defaultdict(list)
    for name in sources:
        folders[Path(name).parent if name.startswith("stream_dap/") else Path(name)].append(name)
    _UNITS.mkdir(parents=True, exist_ok=True)
    found: list[Path] = []
    for names in folders.values():
        found.append(_UNITS / f"UnifiedSource-{len(found)}.cpp")
        found[-1].write_text(
            "".join(f'#include "{ROOT / name}"  // NOLINT(bugprone-suspicious-include)\n' for name in names)
        )
    return found


def javascript_command() -> list[str | Path]:
    eslint = _ESLINT / "node_modules" / ".bin" / "eslint"
    if not eslint.exists():
        subprocess.run(
            ["npm", "install", "--silent", "--no-package-lock", "--prefix", _ESLINT, *_ESLINT_PACKAGES], check=True
        )
    return [eslint, "--max-warnings=0", *new_files("*.js", "*.mjs")]


def main() -> int:
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda command: subprocess.run(command, cwd=ROOT), [*cpp_commands(), javascript_command()])
        return max(abs(run.returncode) for run in runs)


if __name__ == "__main__":
    sys.exit(main())
