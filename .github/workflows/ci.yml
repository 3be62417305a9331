name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  ARESGW_TEST_DATA: ${{ github.workspace }}/../test-data

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      # PyTorch's CPU build; the default one brings several gigabytes of CUDA.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install requests && python tests/fetch_data.py "$ARESGW_TEST_DATA"
      - run: bash .ci/run

  # What a user installs, without lalsuite on Windows. The full tests simulate, and so need it.
  laptops:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, macos-15-intel, windows-latest, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y libegl1 libgl1 libxkbcommon0
      - run: pip install ".[gui,cluster]"
      - run: python tests/fetch_data.py "$ARESGW_TEST_DATA"
      - run: python .ci/try_install.py
