"""Judges one finished run against the campaign's limits."""

from collections.abc import Iterator
from pathlib import Path

from imsdaq.analysis.identification import selected_ion
from imsdaq.analysis.ion_result import IonResult
from imsdaq.campaigns.merging import analysis_of, ion_of
from imsdaq.campaigns.plan import has_mz
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.naming import ion_label, typed_path
from imsdaq.core.notices import source_of
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.flight import Flight, Gas
from imsdaq.sequences.method import Method
from imsdaq.settings.campaign import Limits
from imsdaq.storage.campaign_file import CampaignIon, CampaignRun
from imsdaq.storage.records import StepRecord, Trace
from imsdaq.storage.run import Run, read_run
from imsdaq_calibration.baseline import find_baseline
from imsdaq_calibration.influences import SHARED_SCATTER
from imsdaq_calibration.peaks import find_peaks, fit_trace
from imsdaq_calibration.reference_ions import mixture_of


def judged(entry: CampaignRun, path: Path, method: Method, limits: Limits, blank: Path | None) -> CampaignRun:
    run = read_run(path)
    good = run.good_visits()
    if any(not run.traces_of(step) for steps in good.values() for step in steps):
        remedy = f"`imsdaq attach {typed_path(path)} FILE...`"
        raise ImsdaqError(f"The mass spectrometer's data is still to be attached: {remedy}.")
    reasons: dict[str, str] = {}
    ions: list[CampaignIon] = []
    if len(good) < run.header.planned_visits:
        reasons["visits"] = f"Only {len(good)} of {run.header.planned_visits} visits to a field passed their checks."
    elif not entry.blank:
        try:
            results = analysis_of(path).ions
        except InputError as error:
            reasons["analysis"] = str(error)
        else:
            solvent = read_run(blank) if blank else None
            ions = [
                ion_summary(each, blank_percent=_blank_percent(each, run, solvent, method) if solvent else None)
                for each in results
            ]
            reasons = dict(_breaches(ions, method, limits))
            if unjudged := [ion_label(ion.ion, ion.mz) for ion in ions if solvent and ion.blank_percent is None]:
                reasons.setdefault(
                    "ions", f"{', '.join(unjudged)}: no peak at the highest field to judge the blank by."
                )
    verdict = {"status": "rejected" if reasons else "accepted", "reasons": reasons}
    return entry.model_copy(update={**verdict, "sha256": source_of(path).sha256, "ions": tuple(ions)})


def ion_summary(
    result: IonResult, *, blank_percent: float | None = None, repeatability_percent: float | None = None
) -> CampaignIon:
    scatter = result.estimate.budget.scatter(SHARED_SCATTER)
    return CampaignIon(
        **{name: getattr(result, name) for name in ("ion", "mz", "charge", "k0", "k0_alone", "u_k0", "ccs", "u_ccs")},
        scatter_percent=None if scatter is None else 100 * scatter,
        resolving_power=result.times.resolving_power,
        blank_percent=blank_percent,
        repeatability_percent=repeatability_percent,
    )


def _breaches(ions: list[CampaignIon], method: Method, limits: Limits) -> Iterator[tuple[str, str]]:
    wanted = [Ion(ion.name, ion.mz, ion.charge) for ion in mixture_of(method.named_ions)] if method.named_ions else []
    wanted += [Ion(mz=mz, charge_assumed=True) for mz in method.mz]
    if absent := [each.label for each in wanted if all(likeness(each, ion_of(ion)) == "different" for ion in ions)]:
        yield "ions", f"No peak could be followed for {', '.join(absent)}."
    for name, key, sign, limit, unit in (
        ("scatter", "scatter_percent", 1, 100 * limits.scatter, " %"),
        ("blank", "blank_percent", 1, 100 * limits.blank, " %"),
        ("resolving_power", "resolving_power", -1, limits.resolving_power, ""),
    ):
        values = {ion_label(ion.ion, ion.mz): sign * value for ion in ions if (value := getattr(ion, key)) is not None}
        if values and values[worst := max(values, key=values.__getitem__)] > sign * limit:
            found = f"{sign * values[worst]:.3g}{unit}"
            yield name, f"The {name.replace('_', ' ')} of {worst} is {found}, and limits.{name} is {limit:g}{unit}."


def _blank_percent(ion: IonResult, run: Run, blank: Run, method: Method) -> float | None:
    """The height of the blank under this ion's peak, at the highest field. Solvent peaks elsewhere do no harm."""
    step, blank_step = _highest_from_gate_1(run), _highest_from_gate_1(blank)
    traces = run.traces_of(step)
    own = [name for name in traces if (selected := selected_ion(name)) and has_mz(ion.mz, selected.ion.mz)]
    name = own[0] if own else next(iter(traces))
    trace, solvent = traces[name], blank.traces_of(blank_step).get(name)
    peaks = find_peaks(trace.time_s, trace.values, gate_width_s=method.pulse_width_s)
    if not peaks or solvent is None:
        return None
    gas = Gas(float(ion.times.points.pressure_Torr.mean()), ion.fit.temperature_K)
    due_s = Flight.on(run.bench, step.set_V, gas).to_detector_s(ion.k0) + method.pulse_width_s / 2
    peak = min(peaks, key=lambda each: -each.height if own else abs(each.centre_s - due_s))
    fit = fit_trace(solvent.time_s, solvent.values, gate_width_s=method.pulse_width_s)
    background = fit.background(solvent.time_s, solvent.values) if fit.peaks else find_baseline(solvent.values).values
    shape = peak.shape(solvent.time_s) / _shots_summed(trace)
    return float(100 * shape @ (solvent.values - background) / _shots_summed(solvent) / (shape @ shape))


def _highest_from_gate_1(run: Run) -> StepRecord:
    steps = (step for visit in run.good_visits().values() for step in visit if pulsed_gate(step.program) == 1)
    return max(steps, key=lambda step: abs(step.set_V))


def _shots_summed(trace: Trace) -> int:
    """Volts are means already. Counts are fitted undivided, so that their counting noise is known."""
    return 1 if trace.unit == "V" else trace.shots
