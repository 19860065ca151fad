"""From the bench file to the simulated tube."""

import math
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks.benches import IDEAL_TUBE, edited
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, simulated
from imsdaq.core.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq_simulators.chance import Chance
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.drift import GateLine
from imsdaq_simulators.effects import Effects
from imsdaq_simulators.gas import DriftGas, GasDesign
from imsdaq_simulators.sample import DEFAULT_SAMPLE, KNOWN_IONS

PULSE, OPEN = GateLine(False, ((0.0, 479e-6),)), GateLine(True)
MEAN_SPEED = 3.13915  # cm/s, of 1 L/min in 26 mm
EXACT = {"simulation.error_free": True}


@contextmanager
def switched_on(folder, changes, seed=0, shipped="bench.toml"):
    setup = BenchSetup.parse(SettingsFile.read(edited(folder, shipped, changes)))
    with simulated(setup, VirtualClock(1e6), Simulate(seed), None) as around:
        around.truth.high_voltage.drive(6000, enabled=True)
        around.clock.sleep(60)
        yield around


def scope_of(around, period_s=0.1):
    """Free-running, with the pattern's trigger at every period."""
    scope, pattern = around.simulators["discovery"].scope, around.simulators["discovery"].pattern
    pattern.values["Run", None] = period_s
    pattern.restart(True)
    scope.values |= {("Frequency", None): 1e5, ("TriggerPosition", None): 0.04096, ("TriggerSource", None): 6}
    scope.Configure(True, True)
    return scope


def shot_V(around, scope):
    while scope.Status(True) != 2:
        around.clock.sleep(0.005)
    return scope.StatusData(0, 8192)


def fingerprints(folder, changes, seed):
    """Of the digitizer's codes in one shot for each way to use the gates."""
    found = []
    with switched_on(folder, changes, seed) as around:
        scope = scope_of(around)
        late = GateLine(False, ((0.036, 2e-3),))
        for lines in ((PULSE, OPEN), (OPEN, PULSE), (PULSE, late), (OPEN, OPEN)):
            around.truth.gate_lines = lines
            codes = np.rint(shot_V(around, scope) * 2**14 / 5.24).astype(np.int64)
            found.append(int(codes @ np.arange(1, 8193)))
    return found


@pytest.mark.parametrize(
    ("seed", "released"),
    [(0, [3914426387, 3164188414, 2834207377, 126046833350]), (7, [2767286094, 2111319436, 1874102235, 125438060927])],
)
def test_a_bench_file_of_the_last_release_gives_the_shots_that_it_gave(tmp_path, seed, released):
    """The figures are from commit 22e899e."""
    assert fingerprints(tmp_path, IDEAL_TUBE | {"simulation.quick_noise": None}, seed) == released


def test_error_free_leaves_only_the_stated_gas_and_what_is_exact(tmp_path):
    with switched_on(tmp_path, EXACT | {"simulation.tube.voltage_offset": "exactly -3 V"}, seed=5) as around:
        assert around.truth.effects == Effects(voltage_offset_V=-3.0)
        assert around.truth.gas.speed_cm_per_s == pytest.approx(1.5 * MEAN_SPEED, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "speed"),
    [
        (IDEAL_TUBE, 0.0),
        (IDEAL_TUBE | {"simulation.tube": {"gas_flow": "2 L/min"}}, 3 * MEAN_SPEED),
        ({"tube.gas_speed": "4 +/- 1 cm/s"}, 4.0),
        ({"tube.gas_speed": "4 cm/s", "simulation.tube.bore": "52 mm"}, 1.5 * MEAN_SPEED / 4),
        ({"tube.gas_speed": "4 cm/s", "simulation.tube.gas_speed": "-1 cm/s"}, -1.0),
    ],
)
def test_the_true_gas_comes_before_the_stated_one(tmp_path, changes, speed):
    with switched_on(tmp_path, changes | EXACT) as around:
        assert around.truth.gas.speed_cm_per_s == pytest.approx(speed, rel=1e-5)


def test_sizes_are_filled_evenly_by_the_seeds():
    sizes = dict.fromkeys(("gate_delay_s", "clustering", "gate_depletion_cm"), (2.0, False))
    drawn = [Effects.drawn(sizes, None, Chance(seed)) for seed in range(300)]
    speeds = [DriftGas.drawn(GasDesign(flow_L_per_min=(1, 0)), Chance(seed)).speed_cm_per_s for seed in range(300)]
    for values, low, high in (
        ([each.gate_delay_s for each in drawn], -2, 2),
        ([each.clustering for each in drawn], 0, 2),
        ([each.gate_depletion_cm[1] for each in drawn], 0, 2),
        (speeds, MEAN_SPEED, 2 * MEAN_SPEED),
        ([each.mains_Hz for each in drawn if each.mains_Hz < 55], 49.98, 50.02),
        ([each.mains_Hz for each in drawn if each.mains_Hz > 55], 59.98, 60.02),
    ):
        assert low <= min(values) and max(values) <= high
        assert np.quantile(values, [0, 0.5, 1]) == pytest.approx(np.linspace(low, high, 3), abs=0.1 * (high - low))


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("gate_delay", "-5 us", "exactly"),
        ("clustering", "exactly -1 %", "negative"),
        ("uneven_field", "100 %", "more than the 50 %"),
        ("hum", "exactly 5", "unit is missing"),
        ("solvent", "tall", "not a number"),
    ],
)
def test_a_size_that_makes_no_sense_is_refused(tmp_path, key, text, words):
    with pytest.raises(InputError, match=f"(?s){key}.*{words}"):
        BenchSetup.parse(SettingsFile.read(edited(tmp_path, "bench.toml", {f"simulation.tube.{key}": text})))


@pytest.mark.parametrize("mains_Hz", [50, 60])
def test_hum_locks_to_a_period_of_100_ms_and_averages_out_at_another(tmp_path, mains_Hz):
    hum = {"simulation.tube": {"hum": "exactly 0.1 V", "mains": f"{mains_Hz} Hz"}, "simulation.noise": "1 mV"}
    amplitudes_V = []
    for period_s in (0.1, 0.105):
        with switched_on(tmp_path, EXACT | hum) as around:
            scope = scope_of(around, period_s)
            mean_V = np.mean([shot_V(around, scope) for _ in range(20)], axis=0)
        turns = math.tau * mains_Hz * np.arange(8192) / 1e5
        waves = [np.sin(turns), np.cos(turns), np.sin(3 * turns), np.cos(3 * turns), turns**0]
        amplitudes_V.append(math.hypot(*np.linalg.lstsq(np.transpose(waves), mean_V, rcond=None)[0][:2]))
    assert amplitudes_V == pytest.approx([0.1, 0.0], abs=1e-4)


def test_the_mass_spectrometer_counts_the_solvent(tmp_path):
    with switched_on(tmp_path, {"simulation.tube.solvent": "exactly 3"}, shipped="bench_ms.toml") as around:
        spectrometer = around.simulators["mass_spectrometer"]
        around.truth.gate_lines, spectrometer.folder, spectrometer.shots_per_file = (PULSE, OPEN), tmp_path, 25
        spectrometer.begin()
        around.clock.sleep(5)
    with closing(sqlite3.connect(next(tmp_path.glob("*.uimf")))) as file:
        (mz,) = file.execute("SELECT BPI_MZ FROM Frame_Scans ORDER BY BPI DESC").fetchone()
    assert mz == pytest.approx(2 * 32.0262 + 1.0073, abs=0.002)


@pytest.fixture
def shipped(tmp_path):
    """The error-free bench at its lowest field, its bounds, and the largest that its effects can be."""
    with switched_on(tmp_path, EXACT | {"simulation.weather": 0}) as around:
        bounds = BenchSetup.parse(SettingsFile.read(tmp_path / "bench.toml")).bench.tube.bounds
        sizes = {name: (size, True) for name, (size, _) in around.truth.design.sizes.items()}
        yield around.truth, bounds, Effects.drawn(sizes, None, Chance(0))


def flights_s(bench, **effects):
    """Of each ion from gate 1, and between the gates."""
    bench.effects, bench.period_s, found = Effects(**effects), 0.2, []
    for bench.gate_lines in ((PULSE, OPEN), (OPEN, PULSE)):
        fluxes = np.array([np.fft.irfft(flux, 16384) for flux in bench.arriving(bench.ions())[: len(bench.sample)]])
        found.append(fluxes @ (np.arange(16384) * 0.2 / 16384) / fluxes.sum(axis=1) - 479e-6 / 2)
    return np.array([found[0], found[0] - found[1]])


def test_each_shipped_bound_is_just_above_what_the_shipped_tube_can_do(shipped):
    bench, bounds, most = shipped
    for name in ("temperature_gradient_K", "uneven_field", "gate_delay_s", "voltage_offset_V"):
        assert getattr(bounds, name) == getattr(most, name)
    extremes = {
        "gate_depletion": [{"gate_depletion_cm": most.gate_depletion_cm[::way]} for way in (1, -1)],
        "space_charge": [{"space_charge_A": most.space_charge_A, "solvent": each} for each in (0, most.solvent)],
        "clustering": [{"clustering": most.clustering, "chemical_tail": most.chemical_tail}],
    }
    bench.gas = replace(bench.gas, cm_per_s_per_L_per_min=2 * MEAN_SPEED)
    trimethyl = tuple(ion for name, ion in KNOWN_IONS.items() if name.endswith(("TMA", "TEA")))
    worst = dict.fromkeys(extremes, 0.0)
    for bench.sample in (DEFAULT_SAMPLE, trimethyl):
        ideal_s = flights_s(bench)
        for name, cases in extremes.items():
            worst[name] = max(worst[name], *(abs(ideal_s / flights_s(bench, **case) - 1).max() for case in cases))
    for name, shift in worst.items():
        assert getattr(bounds, name) - 1e-4 < shift <= getattr(bounds, name), name


def test_the_largest_shipped_effects_do_not_clip_the_digitizer(shipped):
    bench, _, most = shipped
    bench.sample = tuple(ion for name, ion in KNOWN_IONS.items() if name[0] == "T" and name[-1] == "A")
    bench.effects = Effects(**asdict(most) | {"gate_depletion_cm": (0, 0), "amplifier_tail_s": 0})
    half_open = GateLine(False, ((0.0, 0.05),))
    for bench.gate_lines in ((PULSE, OPEN), (OPEN, half_open), (OPEN, OPEN)):
        assert abs(bench.amplifier_output_V()).max() + 1.2 * most.hum_V + 4.4 * 0.03 < 5.24 / 2
