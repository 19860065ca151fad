"""Reduces a stored run to drift times."""

from pathlib import Path

from imsdaq.analysis.measurement import FittedTrace, Measurement
from imsdaq.analysis.run_gas import gas_of
from imsdaq.analysis.run_voltages import DriftVoltages
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.errors import InputError, blaming
from imsdaq.readers.text import source_of
from imsdaq.sequences.plan import pulsed_gate
from imsdaq.storage.records import StepRecord, Trace
from imsdaq.storage.run import Run, read_run
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import PeakMethod, find_peaks
from imsdaq_drivers.quantities import Measured
from imsdaq_drivers.roles import Pulse

_BLIND_PULSE_WIDTHS = 2.0  # a gate's switching reaches the amplifier at once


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
    """Uses only the visits that are whole and passed every check."""
    bench, summary = run.bench, run.summary()
    good = list(run.good_visits().values())
    if not good:
        raise InputError(f"{run.path} has no whole visit to a field that passed its checks. {summary.reason}".strip())
    steps = [step for visit in good for step in visit]
    pulses = [_pulse_of(run, step) for step in steps]
    visit_of = [index for index, visit in enumerate(good) for _ in visit]
    slots = tuple(
        Slot(visit, gate, pulse.start_s + pulse.width_s / 2)
        for visit, (gate, pulse) in zip(visit_of, pulses, strict=True)
    )
    subtracted = any(slot.gate == 2 for slot in slots)
    warnings = list(summary.warnings)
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
    voltage_V, voltage_influences = voltages.of(good, subtracted)
    gas = gas_of(run, bench, good)
    timer = run.header.instruments.get(bench.instrument_for("digitizer") or "")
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
    traces = [run.traces_of(step) for step in steps]
    names = [name for name in traces[0] if all(name in each for each in traces)]
    with blaming(run.path):
        for name in names:
            fitted = [
                _fitted(name, step, each[name], gate, pulse, peak)
                for step, each, (gate, pulse) in zip(steps, traces, pulses, strict=True)
            ]
            measurement.traces += fitted
            measurement.ions += visits.ions_in(fitted, mixture or run.header.mixture, warnings)
    if not measurement.ions:
        raise InputError(f"{run.path} has no trace with a peak at every step. Look at it with `imsdaq inspect`.")
    return measurement


def _pulse_of(run: Run, step: StepRecord) -> tuple[int, Pulse]:
    if (gate := pulsed_gate(step.program)) is None:
        raise InputError(f"{run.path}: step {step.step} does not pulse one gate with the other open.")
    action = step.program.gates[gate - 1]
    assert isinstance(action, tuple)
    return gate, action[0]


def _fitted(name: str, step: StepRecord, trace: Trace, gate: int, pulse: Pulse, method: PeakMethod) -> FittedTrace:
    time_s = trace.time_s
    clear = time_s > pulse.start_s + _BLIND_PULSE_WIDTHS * pulse.width_s
    peaks = find_peaks(time_s[clear], trace.values[clear], method, pulse.width_s)
    return FittedTrace(name, f"{step.set_V:g} V", gate, time_s, trace.values, peaks)
