name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # One test installs from this clone by its git URL.
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: | # The last is the default. The newest JAX needs the other.
            3.12
            3.11
          cache: pip
          cache-dependency-path: requirements.lock
      - uses: actions/cache@v4
        with:
          path: ~/.cache/jaxppg/assets
          key: assets-${{ hashFiles('data/assets.json') }}
      - run: bash .ci/run
