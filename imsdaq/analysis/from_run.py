"""Reduces a stored run to drift times."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from imsdaq.analysis.measurement import Measurement
from imsdaq.analysis.options import AnalysisOptions
from imsdaq.analysis.runs.circumstances import circumstances_of
from imsdaq.analysis.runs.conditions import DriftVoltages, gas_of
from imsdaq.analysis.runs.decoding import RunDecoder
from imsdaq.analysis.runs.ms_order import visits_with_traces
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Evidence, Source, source_of
from imsdaq.sequences.arrivals import Arrivals
from imsdaq.settings.bench import VOLTAGE_ROLES
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run, read_run
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array

_DEFAULTS = AnalysisOptions()


def measure_run_file(path: Path, options: AnalysisOptions = _DEFAULTS) -> Measurement:
    return measure_run(read_run(path), options, source_of(path))


def measure_run(run: Run, options: AnalysisOptions = _DEFAULTS, source: Source | None = None) -> Measurement:
    """Uses only the visits that are whole and passed every check. The fastest ion comes first."""
    bench, summary, evidence = run.bench, run.summary(), Evidence([source or Source(run.path.name, "")])
    evidence.add(summary.warnings)
    good = visits_with_traces(run, evidence)
    if not good:
        raise InputError(
            f"{run.path.name} has no whole visit to a field that passed its checks. {summary.reason}".strip()
        )
    decoder = RunDecoder(run)
    decoder.note_missed_target(good, evidence)
    decoded = decoder.arrivals_by_name(good)
    slots = tuple(_slot(visit, arrivals) for visit, arrivals in next(iter(decoded.values())))
    subtracted = any(slot.gate == 2 or slot.ends_at_gate_2 for slot in slots)
    tube = bench.tube
    recorded_length = tube.gate_1_to_gate_2_cm if subtracted else tube.gate_1_to_detector_cm
    length = options.length or recorded_length
    if options.length:
        message = f"The length is {length.value:g} cm as given, not the bench file's {recorded_length.value:g} cm."
        evidence.note("length-replaced", message, gravity="remark")
    if not options.loading_correction and bench.divider.probes == "removed":
        message = "Probe loading is not corrected although the probe was removed, so K0 comes out too high."
        evidence.note("loading-uncorrected", message)
    voltages = DriftVoltages(run.header, bench, correct_loading=options.loading_correction)
    voltage_V, voltage_influences = voltages.of([_metered(visit) for visit in good], subtracted)
    gas = gas_of(run, bench, good)
    timer = run.header.instruments.get(bench.detector or "")
    clock = timer.accuracy.get("time") if timer else None
    missing = [name for name, known in (("length", length.uncertainty is not None), ("time base", clock)) if not known]

    def influences(time_s: Array) -> tuple[Influence, ...]:
        found = [] if length.uncertainty is None else [Influence("length", length_cm=length.uncertainty)]
        found += [Influence("time base", "uniform", time_s=clock.u_relative * time_s)] if clock else []
        return (*found, *voltage_influences, *gas.influences)

    beyond_cm = tube.gate_1_to_detector_cm.value - tube.gate_1_to_gate_2_cm.value
    conditions = voltage_V, gas.pressure_Torr, gas.temperature_K
    visits = Visits(length.value, beyond_cm, *conditions, slots, influences, -1 if good[0][0].set_V < 0 else 1)
    missing += voltages.missing + gas.missing
    measurement = Measurement([], subtracted, tube.gas, evidence, missing, method=decoder.label, bench=_bench_mark(run))
    measurement.date = datetime.fromtimestamp(run.header.started_s, UTC).date().isoformat()
    measurement.circumstances = circumstances_of(run)
    measurement.detector = "mass spectrometer" if bench.mass_spectrometer else "Faraday plate"
    measurement.gas_speed, measurement.bounds = tube.axial_gas_speed_cm_per_s, tube.bounds
    fields, mixture = [f"{visit[0].set_V:g} V" for visit in good], options.mixture or decoder.named_ions
    with blaming(run.path.name):
        for name, traces in decoded.items():
            fitted = visits.fitted(name, fields, [each for _, each in traces], options.peak)
            measurement.traces += fitted
            measurement.ions += visits.ions_in(fitted, mixture, evidence)
    measurement.ions.sort(key=lambda ion: float((ion.points.time_s / ion.points.density_per_V).mean()))
    if not bench.mass_spectrometer:
        decoder.note_doubtful_names(measurement.ions, evidence)
    if not measurement.ions:
        raise InputError(f"{run.path.name} has no trace with a peak at every step. Look at it with `imsdaq inspect`.")
    return measurement


def _bench_mark(run: Run) -> str:
    """It changes with the tube's lengths, a probe or an instrument. A simulated bench is new for each seed.

    Stored tables hold it, and it rests on the repr of `Measured`, which therefore must not change.
    """
    bench, header = run.bench, run.header
    hardware = (
        bench.name,
        bench.tube.gate_1_to_gate_2_cm,
        bench.tube.gate_1_to_detector_cm,
        [probe.ratio for probe in bench.probes.values()],
        sorted((name, each.identity.model, each.identity.serial) for name, each in header.instruments.items()),
        header.seed if header.simulated else None,
    )
    return f"bench-{hashlib.sha256(repr(hardware).encode()).hexdigest()[:8]}"


def _slot(visit: int, arrivals: Arrivals) -> Slot:
    gate = 2 if arrivals.route == "gate 2 to detector" else 1
    return Slot(visit, gate, arrivals.time_zero_s, arrivals.route == "between gates", arrivals.passed_s)


def _metered(steps: Sequence[StepRecord]) -> list[StepRecord]:
    """Only some of a sweep's steps have a reading of each meter."""
    channels = {name for step in steps for name in step.readbacks if name in VOLTAGE_ROLES.values()}
    return [step for step in steps if channels <= step.readbacks.keys()]
