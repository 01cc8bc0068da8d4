name: tests
on: [push, pull_request]
permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install -e ".[dev]"
      # Only Linux gets the tools that check the device code. The others skip those tests, and list them.
      - if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y g++ pocl-opencl-icd
          python -m pip install -e ".[opencl,cuda-checks]"
          echo LYAPMAP_REQUIRE_TOOLS=1 >> "$GITHUB_ENV"
      - run: python -m pytest -q -rfEs -n auto
