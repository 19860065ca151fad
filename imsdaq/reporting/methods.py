"""A methods paragraph for a paper. Every statement comes from the run's own records."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from imsdaq.analysis.effects import UNSEEN
from imsdaq.analysis.result import Analysis
from imsdaq.analysis.runs.attached_log import attached_channels
from imsdaq.analysis.runs.circumstances import (
    GAUGE_HUMIDITY,
    Circumstances,
    attached_humidities_percent,
    circumstances_of,
)
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting.provenance import make_and_model
from imsdaq.reporting.wording import counted, gas_formula, joined, span
from imsdaq.settings.bench import VOLTAGE_ROLES, Bench, Role
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run
from imsdaq.version import __version__
from imsdaq_drivers.quantities import Measured

_ESTIMATORS = {
    "direct": "calculated at each field and averaged",
    "slope": "taken from the slope of arrival time against gas density over voltage, with a free intercept",
    "slope_through_zero": "taken from the slope, through zero, of drift time against gas density over voltage",
    "joint": "fitted to all ions and fields together, with one speed of the gas, one gate delay and one voltage offset",
}
_KINDS: dict[Role, str] = {
    "gates": "a pulse generator",
    "supply": "a high-voltage supply",
    "digitizer": "a digitizer",
    **dict.fromkeys(VOLTAGE_ROLES.values(), "a voltmeter"),
    "pressure": "a gauge",
    "temperature": "a gauge",
}


def methods_paragraph(run: Run, analysis: Analysis | None) -> str:
    bench, good = run.bench, run.good_visits()
    steps = [step for visit in good.values() for step in visit] or run.steps
    sentences = ["These data were simulated, as were the instruments named here."] if run.header.simulated else []
    if not steps:
        return " ".join([*sentences, "The run ended before its first step, so there is no method to describe."])
    sentences += _tube(run, bench, analysis)
    recorded = circumstances_of(run)
    sentences += _gas(bench, recorded)
    sentences += _sample(recorded)
    sentences += _gating(run, steps)
    sentences += _instruments(run, bench, steps)
    if GAUGE_HUMIDITY in recorded:
        sensor = "logger" if attached_humidities_percent(run) else "gauge"
        sentences.append(f"The relative humidity at the {sensor} was {recorded[GAUGE_HUMIDITY]:g} %.")
    if len(good) < run.header.planned_visits:
        sentences.append(f"{len(good)} of the {run.header.planned_visits} planned visits to a field were usable.")
    sentences += _evaluation(bench, analysis) if analysis else ["No mobility was derived."]
    versions = joined(dict.fromkeys((run.header.software_version, __version__)))
    sentences.append(f"The software was imsdaq {versions}.")
    if "notes" in recorded:
        sentences.append(_ended(f"Notes: {recorded['notes']}"))
    return " ".join(sentences)


def _ended(sentence: str) -> str:
    """The user's own words may bring their full stop."""
    return sentence if sentence.endswith((".", "!", "?")) else f"{sentence}."


def _tube(run: Run, bench: Bench, analysis: Analysis | None) -> Iterator[str]:
    tube = f"a drift tube ({bench.name})" if bench.name else "a drift tube"
    gas = gas_formula(bench.tube.gas)
    if analysis is None:
        yield f"The sequence {run.header.sequence} was run on {tube} in {gas}."
        return
    measurement, points = analysis.measurement, [ion.times.points for ion in analysis.ions]
    pressure = span((value for each in points for value in each.pressure_Torr), "#.4g")
    temperature = span((value for each in points for value in each.temperature_K), ".1f")
    method = measurement.method or ("two-gate subtraction" if measurement.subtracted else "the single-gate method")
    method = f"the {method} method" if measurement.method and not method.startswith("two-gate") else method
    state = f"{gas} at {pressure} Torr and {temperature} K"
    yield f"Reduced mobilities (K₀) were determined by {method} on {tube} in {state}."
    length = bench.tube.gate_1_to_gate_2_cm if measurement.subtracted else bench.tube.gate_1_to_detector_cm
    voltages = span((value for each in points for value in each.voltage_V), ".0f")
    fields = span((end for ion in analysis.ions for end in ion.reduced_field_Td), ".3g")
    yield (
        f"The drift region, {'between the gates' if measurement.subtracted else 'from gate 1 to the detector'}, was "
        f"{with_uncertainty(length.value, length.uncertainty)} cm long and carried {voltages} V ({fields} Td)."
    )


def _gas(bench: Bench, recorded: Circumstances) -> Iterator[str]:
    tube, qualities = bench.tube, []
    if "gas_purity" in recorded:
        qualities.append(f"a stated purity of {str(recorded['gas_purity']).removeprefix(f'{tube.gas} ')}")
    if "gas_water_ppm" in recorded:
        qualities.append(f"a stated water content of {recorded['gas_water_ppm']:g} ppm")
    if qualities:
        yield _ended(f"The drift gas had {joined(qualities)}")
    if flow := tube.gas_flow_L_per_min:
        bore = f" through a bore of {_stated(tube.bore_cm)} cm" if tube.bore_cm else ""
        rate = _stated(replace(flow, value=abs(flow.value)))
        moving = f"flowed {'against' if flow.value > 0 else 'with'} the ions at {rate} L/min{bore}"
        yield f"The drift gas {moving if flow.value else 'was still'}."
    if speed := tube.gas_speed_cm_per_s:
        yield f"The gas's speed against the ions on the axis had been measured as {_stated(speed)} cm/s."


def _stated(measured: Measured) -> str:
    return with_uncertainty(measured.value, measured.uncertainty) if measured.uncertainty else f"{measured.value:g}"


def _sample(recorded: Circumstances) -> Iterator[str]:
    for heading, subject in (("solvent", "The solvent"), ("ion_source", "The ion source")):
        if heading in recorded:
            yield _ended(f"{subject} was {recorded[heading]}")


def _gating(run: Run, steps: Sequence[StepRecord]) -> Iterator[str]:
    """As the hardware quantised it, and with the shots that were really averaged."""
    programs, visits = {step.program for step in steps}, {(step.visit, step.set_V) for step in steps}
    fields = {set_V for _, set_V in visits}
    repeated = f", in {len(visits)} visits" if len(visits) > len(fields) else ""
    sample = f"The sample, recorded as {run.header.mixture}, was" if run.header.mixture else "The sample was"
    yield f"{sample} measured at {counted(len(fields), 'field')} ({span(fields, '.0f')} V at the supply){repeated}."
    widths_s = [
        pulse.width_s for each in programs for gate in each.gates if not isinstance(gate, str) for pulse in gate
    ]
    if widths_s:
        period = span((1e3 * each.period_s for each in programs), ".4g")
        triggered = ", following an external trigger" if any(each.trigger == "external" for each in programs) else ""
        pulses = f"Gate pulses lasted {span((1e3 * width_s for width_s in widths_s), '.3g')} ms"
        yield f"{pulses}, and the pattern was repeated every {period} ms{triggered}."
    if shots := [trace.shots for step in steps for trace in run.traces_of(step).values() if trace.shots]:
        each_visit = counted(span((step.steps_in_visit for step in steps), ".0f"), "step")
        yield f"A whole visit to a field had {each_visit} of {counted(span(shots, '.0f'), 'shot')}."


def _instruments(run: Run, bench: Bench, steps: Sequence[StepRecord]) -> Iterator[str]:
    def by(role: Role) -> str:
        record = run.header.instruments.get(bench.instrument_for(role) or "")
        if record and record.driver.startswith("manual_"):
            return f"the operator ({record.identity.model})" if record.identity.model else "the operator"
        return _KINDS[role] + (f" ({make_and_model(record.identity)})" if record else "")

    yield f"The gates were timed by {by('gates')}, and the voltage was set by {by('supply')}."
    if any(map(run.traces_of, steps)):
        spectrometer = bench.mass_spectrometer
        detector = f"a mass spectrometer ({spectrometer.name})" if spectrometer else by("digitizer")
        yield f"The ion signal was recorded by {detector}."
    read = {gate: role for gate, role in VOLTAGE_ROLES.items() if any(role in step.readbacks for step in steps)}
    if read:
        probes = "left in place" if bench.divider.probes == "stay" else "removed while ions were measured"
        meters = joined(dict.fromkeys(map(by, read.values())))
        yield f"The voltage at {joined(f'gate {gate}' for gate in read)} was read by {meters}, with probes {probes}."
    sensors: dict[str, list[str]] = {}
    roles: tuple[Role, ...] = ("pressure", "temperature")
    for role in roles:
        if role in attached_channels(run):
            origin = "taken from a logger's export"
        else:
            origin = f"read by {by(role)}" if role in run.conditions else "not recorded"
        sensors.setdefault(origin, []).append(role)
    for origin, quantities in sensors.items():
        yield f"{joined(quantities).capitalize()} {'were' if len(quantities) > 1 else 'was'} {origin}."


def _evaluation(bench: Bench, analysis: Analysis) -> Iterator[str]:
    measurement, first = analysis.measurement, analysis.ions[0]
    if bench.divider.probes == "removed":
        yield "The voltages were corrected for the probes' loading of the divider."
    pulsed = any(peak.gate_width_s for trace in measurement.traces for peak in trace.peaks)
    shape = "the gate pulse convolved with a Gaussian" if pulsed else "Gaussians"
    tailed = any(peak.tail for trace in measurement.traces for peak in trace.peaks)
    yield f"Peaks were fitted with {shape}{', with exponential tails where they showed' if tailed else ''}."
    if any(trace.gate == 2 for trace in measurement.traces):
        yield "The drift time was the arrival time from gate 1 less that from gate 2."
    yield f"K₀ was {_ESTIMATORS[first.estimator]}, and refers to 273.15 K and 760 Torr."
    if analysis.tube and first.estimator == "joint":
        yield f"The fit gave {joined(map(analysis.tube.described, analysis.tube.terms))}."
    if any(ion.ccs for ion in analysis.ions):
        if not bench.mass_spectrometer:
            yield "Peaks were assigned by comparison with the sample's published mobilities; m/z was not measured."
        yield "Collision cross sections (CCS) follow from the Mason–Schamp equation."
    if any(ion.u_k0 for ion in analysis.ions):
        yield "Uncertainties are combined standard uncertainties after the GUM (JCGM 100:2008)."
    if effects := [name for name in UNSEEN if name in first.estimate.budget.common]:
        yield f"They include stated limits for {joined(effects)}, for which no correction was made."
    if analysis.missing:
        yield f"They leave out {joined(analysis.missing)}, for which none was supplied."
