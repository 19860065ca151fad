"""imsdaq's contract tests, on the simulated bench. With `--bench FILE` they run on real instruments."""

from pathlib import Path

from imsdaq.contracts.roles import *  # noqa: F403

SIMULATED_BENCHES = [Path(__file__).with_name("bench.toml")]
