name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian 12, whose libiio and GNU Radio the drivers are tested against.
    container:
      image: python:3.11-bookworm
      options: --init
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  # These systems have no libiio or GNU Radio here, so the tests that need them skip.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --editable ".[test]"
      - run: risloop run gnuradio --backend emulated --set run.points=1
      - run: risloop search openris --backend emulated --readings 48
      - run: python -m pytest tests/drivers tests/sim
        env:
          PYTHONUTF8: "1"
