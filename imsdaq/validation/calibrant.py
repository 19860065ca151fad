"""The gates' polarity and a short, ordinary run of a calibrant: what ions say about the bench."""

import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np
import tomli_w

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import PRESSURE, TEMPERATURE
from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.acquisition.stopping import Stop, wait
from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.result import Analysis, derive
from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.limits import unlocked_period_s
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.run import Run, read_run
from imsdaq.storage.validation_file import CalibrantIon
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_calibration.assignment import SCALE_TOLERANCE
from imsdaq_calibration.baseline import find_baseline
from imsdaq_calibration.influences import GAS_SPEED, GATE_DELAY, VOLTAGE_OFFSET
from imsdaq_calibration.mobility import diffusion_limited_resolving_power
from imsdaq_calibration.peaks import Peak, find_peaks
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.roles import GateProgram

POLARITY, SIGNAL, _ORDER, _RESOLVING, _INTERCEPT, _K0 = CALIBRANT_ITEMS = [
    ("calibrant", check) for check in ("gate polarity", "signal", "gate order", "resolving power", "intercept", "K0")
]
_SHARES_OF_TOP = (0.6, 0.7, 0.85, 1.0)
_AVERAGES = 200
_PULSE_S = 479e-6
_PERIOD_OVER_FLIGHT = 1.2
_LEAST_SIGNAL_TO_NOISE = 10.0
_LEAST_OF_POSSIBLE = 0.7
_INTERCEPT_PERCENT = 0.5
_K0_COVERAGE = 3.0
_K0_PERCENT_WITHOUT_UNCERTAINTY = 2.0
State = Literal["open", "closed"]
_STATES: tuple[State, ...] = ("open", "closed")
_PERIOD_S = 0.05
_FLUSH_S = 0.5
_SHOTS = 10
_STANDS_OUT = 10.0


def calibrant_experiment(setup: BenchSetup, calibrant: str, top_V: float) -> Experiment:
    voltages_V = [round(share * top_V) for share in _SHARES_OF_TOP]
    slowest_k0 = min(ion.k0 for ion in mixture_of(calibrant)) * (1 - SCALE_TOLERANCE)
    flight_s = Flight.on(setup.bench, voltages_V[0]).past_detector_s(slowest_k0) + _PULSE_S
    method = {
        "sequence": "two_gate" if 2 in setup.bench.meters else "stepped_field",
        "mixture": calibrant,
        "supply_voltages": [f"{each} V" for each in voltages_V],
        "averages": _AVERAGES,
        "pulse_width": f"{1e6 * _PULSE_S:g} us",
        "period": f"{1e3 * unlocked_period_s(_PERIOD_OVER_FLIGHT * flight_s):.1f} ms",
    }
    return Experiment.parse(setup.file, SettingsFile("calibrant method", tomli_w.dumps(method)))


def with_settings(calibrant: Experiment, settings: Mapping[str, str]) -> Experiment:
    text = tomli_w.dumps(calibrant.method_file.values() | dict(settings))
    return Experiment.parse(calibrant.setup.file, SettingsFile(calibrant.method_file.name, text))


def judge_calibrant(path: Path, reference: Reference | None, sheet: Sheet) -> list[CalibrantIon]:
    run = read_run(path)
    if not _judge_traces(run, sheet):
        sheet.skip_rest("It needs good peaks from the right gates.")
        return []
    if not {PRESSURE, TEMPERATURE} <= run.conditions.keys():
        sheet.skip_rest(f"It needs the logger's readings: attach them to {path.name}, and analyze that.")
        return []
    try:
        analysis = derive(measure_run_file(path))
    except InputError as error:
        sheet.fail(_K0, f"{error} Check that this calibrant is being sprayed, and the tube's lengths and gas.")
        sheet.skip_rest("It needs the calibrant's peaks to be named.")
        return []
    _judge_intercept(analysis, sheet)
    pairs = [(ion, _earlier(reference, ion)) for ion in analysis.ions]
    _judge_k0([(ion, earlier) for ion, earlier in pairs if earlier], analysis, sheet)
    return [
        CalibrantIon(
            ion=ion.ion,
            k0=ion.k0,
            u_k0=ion.u_k0,
            reference_k0=earlier.k0 if earlier else None,
            u_reference_k0=earlier.k0 * total if earlier and (total := earlier.k0_budget.total) else None,
        )
        for ion, earlier in pairs
    ]


def _judge_traces(run: Run, sheet: Sheet) -> bool:
    """By the tallest peak from each gate at the highest field. Returns whether they can be analysed."""
    visits = list(run.good_visits().values())
    tallest: dict[int | None, tuple[Peak, float]] = {}
    for step in max(visits, key=lambda visit: abs(visit[0].set_V), default=()):
        trace = next(iter(step.traces.values()))
        clear = trace.time_s > 2 * _PULSE_S  # a gate's switching reaches the amplifier at once
        if peaks := find_peaks(trace.time_s[clear], trace.values[clear], "gaussian", _PULSE_S):
            peak = max(peaks, key=lambda each: each.height)
            tallest[pulsed_gate(step.program)] = peak, find_baseline(trace.values[clear]).noise
    if 1 not in tallest:
        incidents = [each.message for each in run.incidents if each.response == "leave out"]
        sheet.fail(SIGNAL, incidents[-1] if incidents else "No ions arrive. Check the spray and the amplifier.")
        return False
    peak, noise_V = tallest[1]
    cause = "The signal is weak or noisy. Check the spray, the amplifier's gain and its shielding."
    what = f"times the noise ({1e3 * peak.height:.0f} mV)"
    good = sheet.within(SIGNAL, peak.height / noise_V, (_LEAST_SIGNAL_TO_NOISE, None), "", cause, what)
    if 2 in tallest:
        cause = "Ions from gate 2 arrive later than those from gate 1, so the gate leads are swapped."
        share = tallest[2][0].centre_s / peak.centre_s
        good &= sheet.within(_ORDER, 100 * share, (None, 100.0), "%", cause, "of gate 1's time from gate 2")
    else:
        sheet.skip(_ORDER, "Gate 2 was not pulsed, or gave no peak.")
    if good:
        _judge_resolving_power(run, max(abs(visit[0].set_V) for visit in visits), peak, sheet)
    return good


def _judge_resolving_power(run: Run, supply_V: float, peak: Peak, sheet: Sheet) -> None:
    flight, time_s = Flight.on(run.bench, supply_V), peak.centre_s - _PULSE_S / 2
    limit = diffusion_limited_resolving_power(flight.gate_1_V, 1, flight.gas.temperature_K)
    possible = time_s / math.hypot(time_s / limit, _PULSE_S)
    cause = (
        f"The peaks are wider than diffusion and the gate pulse make them, which allow {possible:.0f}. Look for a slow "
        "amplifier, an uneven field, too many ions or ripple on the supply."
    )
    what = f"(diffusion limit {limit:.0f})"
    sheet.within(_RESOLVING, time_s / peak.fwhm_s, (_LEAST_OF_POSSIBLE * possible, None), "", cause, what)


def _judge_intercept(analysis: Analysis, sheet: Sheet) -> None:
    """By the joint fit, since a flowing gas gives each ion's own line an intercept."""
    lines_s = [ion.fit.intercept.time_s for ion in analysis.ions if ion.fit.intercept]
    if not lines_s:
        sheet.skip(_INTERCEPT, "No ion was seen at two fields.")
        return
    tube = analysis.tube
    if tube and 100 * tube.terms[VOLTAGE_OFFSET].effect > _INTERCEPT_PERCENT:
        cause = "Drift time is not proportional to 1/voltage. Check the meters' zero, and where the probes touch."
        sheet.judge(_INTERCEPT, False, tube.described(VOLTAGE_OFFSET), f"{_INTERCEPT_PERCENT:g} % of K0", cause)
        return
    intercept_s = tube.fit.terms[GATE_DELAY].value if tube else float(np.median(lines_s))
    limit_us = 1e4 * _INTERCEPT_PERCENT * float(np.median([ion.times.points.time_s.mean() for ion in analysis.ions]))
    late = "gate 1's pulser or the amplifier is late"
    if analysis.measurement.subtracted:
        late = f"gate {1 if intercept_s > 0 else 2}'s pulser is later than the other"
    cause = f"Drift time is not proportional to 1/voltage: {late}{'' if tube else ', or a voltage has an offset'}."
    what = f"with {tube.described(GAS_SPEED)}" if tube else ""
    sheet.within(_INTERCEPT, 1e6 * intercept_s, (-limit_us, limit_us), "µs", cause, what)


def _earlier(reference: Reference | None, ion: IonResult) -> ReferenceValue | None:
    return next(iter(matching_values(reference.values, Ion(ion.ion, ion.mz, ion.charge))), None) if reference else None


def _judge_k0(pairs: list[tuple[IonResult, ReferenceValue]], analysis: Analysis, sheet: Sheet) -> None:
    if not pairs:
        measured = f"{analysis.ions[0].k0:.4f} cm²/(V s) for {analysis.ions[0].ion}"
        sheet.skip(_K0, "It needs --reference, with an earlier K0 of an ion that was found.", measured)
        return
    # The two are taken as independent, since probes and gauges may have been changed in between.
    results = []
    for ion, earlier in pairs:
        limit = _K0_PERCENT_WITHOUT_UNCERTAINTY
        if ion.u_k0 and earlier.k0_budget.total and not analysis.measurement.missing:
            limit = 100 * _K0_COVERAGE * math.hypot(ion.u_k0 / ion.k0, earlier.k0_budget.total)
        results.append((100 * (ion.k0 / earlier.k0 - 1), limit, ion.ion))
    percent, limit, name = max(results, key=lambda each: abs(each[0]) / each[1])
    shifts = [each[0] for each in results]
    if max(shifts) - min(shifts) < abs(percent) / 2:
        cause = (
            f"All ions have moved alike, as if the drift length were {-float(np.mean(shifts)) / 2:+.1f} % off. "
            "Otherwise a gauge has drifted, or the gas has changed: water in it lowers K0."
        )
    else:
        cause = "Some ions have moved and others have not. Look for an impurity under a peak, or for water in the gas."
    sheet.within(_K0, percent, (-limit, limit), "%", cause, f"from the reference, for {name}")


def judge_polarity(instruments: Instruments, sheet: Sheet, item: Item, stop: Stop) -> None:
    """Only ions can tell at which level a pulser opens its gate, so the high voltage is on.

    Of the four settings, one passes a steady current and three pass none.
    """
    settings = list(product(_STATES, _STATES))
    levels_V = np.array([_levels_V(instruments, setting, stop) for setting in settings])
    instruments.gates.close_gates()
    offsets_V = levels_V.mean(axis=1) - np.median(levels_V.mean(axis=1))
    odd = int(np.argmax(abs(offsets_V)))
    if abs(offsets_V[odd]) <= _STANDS_OUT * np.delete(levels_V, odd, axis=0).std():
        sheet.skip(item, "No setting of the gates passed a steady current: no ions, or an AC-coupled amplifier.")
        return
    causes = [
        f"Gate {gate}'s polarity is inverted: it passes ions when told to close. Change its open_when."
        for gate, state in enumerate(settings[odd], start=1)
        if state == "closed"
    ]
    if offsets_V[odd] < 0:
        causes.append("Ions move the amplifier's output the other way. Change the digitizer's peaks_point.")
    measured = f"{1e3 * offsets_V[odd]:+.0f} mV with the gates {', '.join(settings[odd])}"
    sheet.judge(item, not causes, measured, "upward with both open", " ".join(causes))


def _levels_V(instruments: Instruments, setting: tuple[State, State], stop: Stop) -> list[float]:
    digitizer = instruments.digitizer
    assert digitizer is not None
    instruments.gates.program_gates(GateProgram(setting, _PERIOD_S))
    wait(instruments.context.clock, stop, _FLUSH_S)
    digitizer.start_shots(0.8 * _PERIOD_S)  # whole cycles of 50 Hz mains
    levels_V = [float(digitizer.read_shot(timeout_s=2.0).signal_V.mean()) for _ in range(_SHOTS)]
    digitizer.stop_shots()
    return levels_V
