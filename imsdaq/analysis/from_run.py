"""Reduces a stored run to drift times."""

from collections.abc import Sequence
from pathlib import Path

from imsdaq.analysis.measurement import FittedTrace, Measurement
from imsdaq.analysis.runs.decoding import RunDecoder
from imsdaq.analysis.runs.gas import gas_of
from imsdaq.analysis.runs.ms_visits import visits_with_traces
from imsdaq.analysis.runs.voltages import DriftVoltages
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import source_of
from imsdaq.sequences.arrivals import Arrivals
from imsdaq.settings.bench import VOLTAGE_ROLES
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run, read_run
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import PeakMethod
from imsdaq_drivers.quantities import Measured


def measure_run_file(
    path: Path,
    peak: PeakMethod = "gaussian",
    mixture: str | None = None,
    length: Measured | None = None,
    correct_loading: bool = True,
) -> Measurement:
    measurement = measure_run(read_run(path), peak, mixture, length, correct_loading)
    measurement.sources.append(source_of(path))
    return measurement


def measure_run(
    run: Run,
    peak: PeakMethod = "gaussian",
    mixture: str | None = None,
    length: Measured | None = None,
    correct_loading: bool = True,
) -> Measurement:
    """Uses only the visits that are whole and passed every check. The fastest ion comes first."""
    bench, summary = run.bench, run.summary()
    warnings = list(summary.warnings)
    good = visits_with_traces(run, warnings)
    if not good:
        raise InputError(f"{run.path} has no whole visit to a field that passed its checks. {summary.reason}".strip())
    decoder = RunDecoder(run)
    warnings += decoder.missed_target(good)
    decoded = decoder.arrivals_by_name(good)
    slots = tuple(_slot(visit, arrivals) for visit, arrivals in next(iter(decoded.values())))
    subtracted = any(slot.gate == 2 or slot.ends_at_gate_2 for slot in slots)
    tube = bench.tube
    recorded_length = tube.gate_1_to_gate_2_cm if subtracted else tube.gate_1_to_detector_cm
    if length:
        warnings.append(
            f"The length is {length.value:g} cm as given, not the bench file's {recorded_length.value:g} cm."
        )
    if not correct_loading and bench.divider.probes == "removed":
        warnings.append("Probe loading is not corrected although the probe was removed, so K0 comes out too high.")
    length = length or recorded_length
    voltages = DriftVoltages(run.header, bench, correct_loading=correct_loading)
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
    visits = Visits(length.value, beyond_cm, voltage_V, gas.pressure_Torr, gas.temperature_K, slots, influences)
    measurement = Measurement(
        [],
        subtracted,
        tube.gas,
        [],
        missing + voltages.missing + gas.missing,
        warnings,
        simulated=run.header.simulated,
    )
    measurement.method = decoder.label
    with blaming(run.path):
        for name, traces in decoded.items():
            fitted = [
                FittedTrace(name, f"{good[visit][0].set_V:g} V", slot.gate, each.time_s, each.signal, each.peaks(peak))
                for slot, (visit, each) in zip(slots, traces, strict=True)
            ]
            measurement.traces += fitted
            measurement.ions += visits.ions_in(fitted, mixture or decoder.named_ions, warnings)
    measurement.ions.sort(key=lambda ion: float((ion.points.time_s / ion.points.density_per_V).mean()))
    if not bench.mass_spectrometer:
        warnings += decoder.doubtful_names(measurement.ions)
    if not measurement.ions:
        raise InputError(f"{run.path} has no trace with a peak at every step. Look at it with `imsdaq inspect`.")
    return measurement


def _slot(visit: int, arrivals: Arrivals) -> Slot:
    gate = 2 if arrivals.route == "gate 2 to detector" else 1
    return Slot(visit, gate, arrivals.time_zero_s, arrivals.route == "between gates", arrivals.passed_s)


def _metered(steps: Sequence[StepRecord]) -> list[StepRecord]:
    """Only some of a sweep's steps have a reading of each meter."""
    channels = {name for step in steps for name in step.readbacks if name in VOLTAGE_ROLES.values()}
    return [step for step in steps if channels <= step.readbacks.keys()]
