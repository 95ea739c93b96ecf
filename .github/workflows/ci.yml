# .ci/run checks this file against GitHub's schema. It has not been run on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # .ci/run needs Debian, and root with the right to make network namespaces.
    container:
      image: python:3.11-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # scripts/test_installed clones the checkout
          persist-credentials: false
      # The checkout belongs to the runner's user, so git would refuse it to root.
      - run: git config --global --add safe.directory '*'
      - run: .ci/run

  # The whole suite needs Linux. These run the tests that use no POSIX signal, and the commands.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      OMP_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install '.[dev]'
      - name: Run the installed commands outside the checkout
        working-directory: ${{ runner.temp }}
        run: |
          cophase demo --room --rounds 5 --faults kill:random@3 --out run.sqlite --report run.html
          cophase replay run.sqlite
          cophase simulate --rounds 20
          cophase sweep --vary phase_error_deg=0,30 --draws 4
      - name: Test the solver, the state machines and the codec
        env:
          PYTHONUTF8: 1 # the tests read their own files without naming an encoding
        # The installed pytest plugin must come from the same tree as the code under test.
        run: |
          python -m pip install --no-deps --editable .
          python -m pytest -m 'not slow' \
            tests/coordinator/solver \
            tests/coordinator/test_machine.py \
            tests/antenna_node/test_machine.py \
            tests/antenna_node/test_waveform.py \
            tests/protocol/test_codec.py \
            tests/protocol/test_vectors.py
