"""The published contract tests, over every driver: each one is in some shipped bench file."""

import tomllib

from imsdaq.contracts.rig import distinct_cases
from imsdaq.contracts.roles import *  # noqa: F403
from imsdaq.core import plugins
from imsdaq.settings.files import shipped_configs

SIMULATED_BENCHES = [
    path
    for path in sorted(shipped_configs().rglob("*.toml"))
    if "instruments" in tomllib.loads(path.read_text(encoding="utf-8"))
]


def test_no_driver_of_ours_escapes_the_contract_tests():
    ours = {name for name, (point, *_) in plugins.installed("driver").items() if point.dist.name == "imsdaq"}
    assert {case.driver for case in distinct_cases(tuple(SIMULATED_BENCHES))} == ours
