# This workflow has never been run, and neither has any build on macOS.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0  # The tests build earlier releases from the history.
      - run: .ci/run

  linux-wheels:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.13
            3.12
            3.11
      - run: make dist check-dist
      - uses: actions/upload-artifact@v6
        with:
          name: linux
          path: dist/

  macos-wheels:
    strategy:
      matrix:
        os: [macos-15, macos-15-intel]
        python: ["3.11", "3.12"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      MACOSX_DEPLOYMENT_TARGET: "13.0"
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: pip wheel --no-deps --wheel-dir dist .
      - run: pip install "$(echo dist/*.whl)[test]"
      - run: pytest --quick tests/solver tests/engine
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.os }}-${{ matrix.python }}
          path: dist/
