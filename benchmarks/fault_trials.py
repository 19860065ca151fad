"""One run with faults planted at random points, judged against the simulated bench's own truth."""

import copy
import random
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from imsdaq.acquisition.events import Event
from imsdaq.acquisition.recording import acquire
from imsdaq.acquisition.setup import Experiment
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.journal import journal_path
from imsdaq.storage.records import Series
from imsdaq.storage.run import read_run
from imsdaq_drivers.context import NobodyThere
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.circuit import HighVoltage
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.computer import COMPUTER, misbehaving_computer

FOR_EVER = 10**9
WIRED = ("supply", "meter_1", "meter_2", "barometer")
# Error-free instruments, so that whatever a fault does to K0 is not hidden among their errors.
EXACT = {"simulation.error_free": True, "simulation.noise": "3 mV"}
IMPATIENT = {f"instruments.{name}.timeout": "300 ms" for name in WIRED}
SHORT = {"averages": 8, "supply_voltages": ["6 kV", "8 kV"], "checks.log_interval": "0.2 s"}

Planted = tuple[str, str, int, int]
"""Kind, instrument, chances that pass first, and how often it strikes."""

_WIRE_FAULTS = (
    *("late_reply", "unplug", "new_port", "decimal_comma", "unit_signs", "freeze", "silent", "ctrl_c"),
    *("end_cr", "end_lf", "end_none", "garbled_command", "garbled_reply"),
)
_EXCHANGES = {"supply": 690, "meter_1": 50, "meter_2": 32, "barometer": 22}
_READ_BY = {
    **dict.fromkeys(("supply_voltage", "supply_current"), "supply"),
    **dict.fromkeys(("pressure", "temperature"), "barometer"),
    "gate_1_voltage": "meter_1",
    "gate_2_voltage": "meter_2",
}
# Kind, instrument, and about how many chances it has in one run.
CATALOGUE = (
    *((kind, name, count) for kind in _WIRE_FAULTS for name, count in _EXCHANGES.items()),
    *((kind, name, 1) for kind in ("stale_connection", "reset_on_open") for name in WIRED),
    *((kind, "supply", 750) for kind in ("trip", "sag") for _ in range(3)),
    ("stuck_on", "supply", 1),
    *((kind, name, 9) for kind in ("frozen_reading", "overload") for name in WIRED[1:]),
    *(("high_impedance", name, 40) for name in ("meter_1", "meter_2")),
    *((kind, "discovery", 32) for kind in ("stale_buffer", "lost_signal", "surge") for _ in range(2)),
    *(("unplug", "discovery", 1300) for _ in range(2)),
    *((kind, COMPUTER, chances) for kind, chances in (("disk_full", 12), ("rename_refused", 1)) for _ in range(2)),
)


@dataclass
class Verdict:
    faults: list[Planted]
    struck: bool = False
    ending: str = "complete"
    resumed: bool = False
    worst_k0_error: float = 0.0
    violations: list[str] = field(default_factory=list)
    misread: list[str] = field(default_factory=list)
    """False readings that a garbled byte left well formed, so that no driver could tell. K0 must still be right."""


def random_faults(seed: int) -> list[Planted]:
    chance = random.Random(seed)
    return [
        (kind, name, chance.randrange(chances), chance.choice((1, 1, 2, 5, FOR_EVER)))
        for kind, name, chances in chance.sample(CATALOGUE, chance.choice((1, 1, 2, 3)))
    ]


def trial(folder: Path, faults: list[Planted], seed: int = 0) -> Verdict:
    bench, method = quick_pair(folder, EXACT | IMPATIENT, SHORT)
    experiment = Experiment.parse(SettingsFile.read(bench), SettingsFile.read(method))
    verdict, out, reported = Verdict(faults), folder / "run.h5", list[Event]()
    with surroundings_of(experiment.setup, NobodyThere(), Simulate(seed), experiment.method) as around:
        truth = around.truth
        assert truth is not None
        history = _remembering(truth.high_voltage)
        planted = [truth.faults.plant(*fault) for fault in faults]
        try:
            with misbehaving_computer(truth.faults):
                acquire(experiment, around, out, [reported.append])
        except ImsdaqError as error:
            verdict.ending = type(error).__name__
        struck = {(fault.kind, fault.instrument) for fault in planted if fault.struck}
        verdict.struck = bool(struck)
        verdict.violations += _left_on(truth, struck, warned=verdict.ending == UnsafeBench.__name__)
    done = [(event.data["step"], event.data["attempt"]) for event in reported if event.name == "step_done"]
    if journal_path(out).exists():
        with suppress(ImsdaqError):
            imsdaq.recover(out)
    if out.exists():
        frozen = any(kind == "frozen_reading" for kind, _ in struck)
        garbled = Counter[str]()
        for fault in planted:
            garbled[fault.instrument] += fault.struck if fault.kind.startswith("garbled") else 0
        for (channel, _), text in _false_readings(out, truth, history, raw_log_too=not frozen).items():
            garbled[_READ_BY[channel]] -= 1  # one garbled byte accounts for one reading at most
            (verdict.misread if garbled[_READ_BY[channel]] >= 0 else verdict.violations).append(text)
    finish(out, done, verdict)
    return verdict


def require_steps(out: Path, reported: list[tuple[int, int]], verdict: Verdict) -> None:
    stored = read_run(out, with_data=False).steps if out.exists() else []
    if lost := set(reported) - {(step.step, step.attempt) for step in stored}:
        verdict.violations.append(f"step lost: {sorted(lost)}")


def finish(out: Path, reported: list[tuple[int, int]], verdict: Verdict) -> None:
    """Every reported step must be in the file, and the run, once resumed, must give the truth."""
    require_steps(out, reported, verdict)
    if not out.exists():
        return
    run = read_run(out)
    verdict.resumed = len(run.good_visits()) < run.header.planned_visits
    imsdaq.resume(out, after_trip=True)
    for ion in imsdaq.analyze(out).ions:
        assert ion.ion is not None and ion.u_k0 is not None
        verdict.worst_k0_error = max(verdict.worst_k0_error, abs(ion.k0 / NAYLOR_K0[ion.ion] - 1))
        if abs(ion.k0 - NAYLOR_K0[ion.ion]) > ion.u_k0:
            verdict.violations.append(f"wrong K0: {ion.ion} {ion.k0:.4f}")


def _left_on(truth: Bench, struck: set[tuple[str, str]], *, warned: bool) -> Iterator[str]:
    deafening = ("silent", "freeze", "new_port", "stuck_on", "stale_connection", "reset_on_open", "garbled_command")
    unreachable = any((kind, "supply") in struck for kind in deafening)
    give_up_s = time.monotonic() + 1.0  # a blind command gets no reply to wait for
    while truth.high_voltage.enabled and time.monotonic() < give_up_s:
        time.sleep(0.01)
    if truth.high_voltage.enabled and not (unreachable and warned):
        yield "supply left on"
    if not truth.gates_closed() and ("unplug", "discovery") not in struck:
        yield "gates left open"


def _remembering(supply: HighVoltage) -> list[tuple[float, HighVoltage]]:
    """Each state that the supply is put into, so that its true output can be found for any time."""
    history, drive = [(0.0, copy.copy(supply))], supply.drive

    def remember(*arguments: Any, **keywords: Any) -> None:
        drive(*arguments, **keywords)
        history.append((supply._since_s, copy.copy(supply)))

    supply.drive = remember  # type: ignore[method-assign]
    return history


def _false_readings(
    out: Path, truth: Bench, history: list[tuple[float, HighVoltage]], *, raw_log_too: bool
) -> dict[tuple[str, float], str]:
    """By channel and time. A frozen instrument's readings stay in the raw log; then only accepted steps count."""

    def supply_V(time_s: float) -> float:
        state = history[bisect_right([since_s for since_s, _ in history], time_s) - 1][1]
        state._clock = VirtualClock(time_s)
        return state.volts()

    for probe in truth.chain.probes.values():
        probe.meter_input_ohm = 1e7
    # The true value at a time, and the instrument's resolution.
    witnesses = {
        "supply_voltage": (supply_V, 2.0),
        "gate_1_voltage": (lambda time_s: truth.chain.solve(supply_V(time_s))[0] / 1000, 0.002),
        "gate_2_voltage": (lambda time_s: truth.chain.solve(supply_V(time_s))[1] / 1000, 0.001),
        "supply_current": (lambda time_s: truth.chain.solve(supply_V(time_s))[2], 2e-6),
        "pressure": (lambda time_s: truth.weather.pressure_at(time_s) / 133.322, 0.1),
        "temperature": (truth.weather.temperature_at, 0.1),
    }
    run, false = read_run(out), dict[tuple[str, float], str]()
    logs: list[dict[str, Series]] = [step.readbacks for steps in run.good_visits().values() for step in steps]
    for channels in [*logs, *([run.logged] if raw_log_too else [])]:
        where = "in the raw log only" if channels is run.logged else "in an accepted step"
        for name, series in channels.items():
            if name == "humidity":  # it enters no result, and is not read twice
                continue
            true_at, resolution = witnesses[name]
            for time_s, value in zip(series.time_s, series.values, strict=True):
                # A reading is stamped when its last reply has arrived, up to 50 ms after it was taken.
                seen = [true_at(time_s - back_s / 200) for back_s in range(11)]
                if not min(seen) - resolution <= value <= max(seen) + resolution:
                    false.setdefault((name, time_s), f"false reading: {name} {value:g} for {seen[0]:g}, {where}")
    return false
