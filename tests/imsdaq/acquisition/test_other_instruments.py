"""The example benches of configs/instruments, from the wire to K0."""

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from imsdaq.storage.run import read_run
from tests.by_hand import UNSEEN_EFFECTS

KEYSIGHT, GLASSMAN, MIPS = "keysight_inficon_lakeshore", "glassman_u1280_ibthx", "gaa_mips"
QUIET = {"simulation.noise": "3 mV"}
EXACT = QUIET | {"simulation.error_free": True}


def measure(folder, example, bench, method=None, seed=0):
    pair = quick_pair(folder, bench, method, (f"instruments/{example}.toml", "two_gate.toml"))
    return imsdaq.run(*pair, folder / "run.h5", simulate=True, seed=seed).path


def k0_by_ion(run):
    return {ion.ion: ion.k0 for ion in imsdaq.analyze(run).ions}


@pytest.mark.parametrize("example", [GLASSMAN, MIPS])
def test_an_example_gives_the_truth_with_a_whole_budget(tmp_path, example):
    run = measure(tmp_path, example, EXACT)
    assert k0_by_ion(run) == pytest.approx(NAYLOR_K0, rel=5e-4)
    assert imsdaq.analyze(run).document()["missing_uncertainties"] == [*UNSEEN_EFFECTS]
    assert not read_run(run).incidents


def test_a_mips_with_active_low_pulsers_and_an_external_trigger(tmp_path):
    bench = {f"instruments.mips.gate_{gate}.open_when": "low" for gate in (1, 2)}
    run = measure(
        tmp_path, MIPS, EXACT | bench | {"simulation.pulsers_open_when": ["low"] * 2}, {"trigger": "external"}
    )
    assert k0_by_ion(run) == pytest.approx(NAYLOR_K0, rel=5e-4)


def test_the_spread_along_the_tube_enters_the_budget_and_the_mean_enters_k0(tmp_path):
    run = measure(
        tmp_path, KEYSIGHT, EXACT | {"simulation.faults": [{"kind": "warm_end", "instrument": "thermometer"}]}
    )
    assert k0_by_ion(run) == pytest.approx(NAYLOR_K0, rel=5e-4)  # the first sensor alone would be 0.5 % off
    document = imsdaq.analyze(run).document()
    assert document["missing_uncertainties"] == [*UNSEEN_EFFECTS] and not read_run(run).incidents
    budget = document["ions"][0]["budget_percent"]
    assert budget["temperature spread"] == pytest.approx(100 * 3 / 12**0.5 / 293.15, rel=0.01)


def test_coarse_readbacks_that_flicker_by_one_step_fail_no_check(tmp_path):
    # 49 V steps at the supply, and 10 mV steps, each 0.3 % of the reading, at the meter.
    bench = {"instruments.supply.full_scale": "50 kV", "instruments.meter.range": "600 V", "divider.probes": "stay"}
    bench |= {"instruments.meter.roles": ["gate_1_voltage"], "instruments.supply.readback_accuracy": "0 %"}
    # Each field puts one of them half way between two steps. No waiting for three equal readings by luck.
    method = {"sequence": "stepped_field", "supply_voltages": ["5.99 kV", "6.02 kV", "8.2 kV"], "averages": 60}
    method |= {"checks.log_interval": "0.5 s", "settling.wait": "8 s", "settling.timeout": "0.1 s"}
    run = read_run(measure(tmp_path, GLASSMAN, EXACT | bench, method))
    assert not run.incidents
    for channel, step_V in (("supply_voltage", 50000 / 1023), ("gate_1_voltage", 0.01)):
        assert max(np.ptp(step.readbacks[channel].values) for step in run.steps) == pytest.approx(step_V)


def test_a_meter_put_on_hold_in_mid_run_stops_it_with_the_supply_off(tmp_path):
    faults = {"simulation.faults": [{"kind": "hold", "instrument": "meter", "after": 8}]}
    with pytest.raises(imsdaq.ImsdaqError, match=r"meter is in hold mode.* The high voltage is off"):
        measure(tmp_path, GLASSMAN, faults)


def test_a_trip_of_the_glassman_needs_the_operators_word(tmp_path):
    faults = {"simulation.faults": [{"kind": "trip", "instrument": "supply", "after": 200}]}
    with pytest.raises(imsdaq.ImsdaqError, match=r"supply reports.* a fault.* The high voltage is off"):
        measure(tmp_path, GLASSMAN, faults)
    with pytest.raises(imsdaq.ImsdaqError, match="--after-trip"):
        imsdaq.resume(tmp_path / "run.h5")
