# This workflow has not yet been run.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}, without real data
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest, ubuntu-latest]
        python: ["3.11", "3.x"] # the oldest that imsdaq supports, and the newest there is
        include:
          - system: windows-latest
            browser: C:\Program Files\Google\Chrome\Application\chrome.exe
          - system: macos-latest
            browser: /Applications/Google Chrome.app/Contents/MacOS/Google Chrome
          - system: ubuntu-latest
            browser: google-chrome
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          check-latest: true

      - name: Run the demo
        run: python start.py demo

      # The real measurements are not in the repository, so their tests cannot run here. With CI set, each would
      # count as a failure. The next step keeps that rule for every other skip.
      - name: Run the tests
        env:
          IMSDAQ_CHROMIUM: ${{ matrix.browser }}
        run: CI= python start.py test -rfEs | tee "$RUNNER_TEMP/tests.log"

      - name: List the tests that lacked real data, and fail on any other skip
        run: |
          grep -a '^SKIPPED' "$RUNNER_TEMP/tests.log" > "$RUNNER_TEMP/skipped.log" || true
          { echo '### Tests that did not run'; sed 's/^/- /' "$RUNNER_TEMP/skipped.log"; } >> "$GITHUB_STEP_SUMMARY"
          if grep -av 'no real data' "$RUNNER_TEMP/skipped.log"; then exit 1; fi
