"""Changes to a measurement before K0 is derived: corrected readings, and an effective length."""

import math
import re
from dataclasses import replace

import numpy as np

from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.measurement import IonTimes, Measurement, Scaling
from imsdaq.analysis.result import Analysis
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.core.options import option_named
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference, inherited_doubts
from imsdaq_calibration.effective_length import Anchor, fit_length
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.stepped_field import DriftTimes
from imsdaq_drivers.quantities import Measured, parse_measured
from imsdaq_drivers.units import parse_number, parse_quantity, split_quantity

_LARGEST_CORRECTION = 0.1
_LARGEST_ANCHOR_RESIDUAL = 0.02
_LARGEST_TEMPERATURE_GAP_K = 10.0
_POLARITIES = {1: "positive", -1: "negative"}


def correct_temperature(measurement: Measurement, text: str) -> None:
    """By a step such as "+1.1 K", or by a bare factor. As in Stow's paper, that is the factor on CCS."""
    mean_K = float(np.mean([each.points.temperature_K.mean() for each in measurement.ions]))
    with option_named("--temperature-correction"):
        if split_quantity(text)[1]:
            step_K = parse_quantity(text, "K", difference=True)
        else:
            step_K = (_modest(parse_number(text)) ** 2 - 1) * mean_K
        factor = math.sqrt(_modest(1 + step_K / mean_K))
    measurement.ions = [
        replace(each, points=replace(each.points, temperature_K=each.points.temperature_K + step_K))
        for each in measurement.ions
    ]
    measurement.corrections.append(f"temperature {step_K:+.3g} K (CCS x {factor:.5f})")


def correct_voltage(measurement: Measurement, text: str) -> None:
    """By one factor, or by one for each polarity: "positive 1.00284, negative 1.0013"."""
    with option_named("--voltage-correction"):
        before, *named = re.split(r"(?i)[\s,;]*\b(pos|neg)[a-z]*[\s:=]*", text)
        if named and before.strip():
            raise ValueError('write one factor, or "positive 1.00284, negative 1.0013"')
        texts = {1 if word.lower() == "pos" else -1: part for word, part in zip(named[::2], named[1::2], strict=True)}
        factors = {sign: parse_measured(part, "") for sign, part in (texts or dict.fromkeys(_POLARITIES, text)).items()}
        for sign in sorted({1 if each.ion.charge > 0 else -1 for each in measurement.ions}, reverse=True):
            if sign not in factors:
                raise ValueError(f"there are {_POLARITIES[sign]} ions, and no factor for them")
            measurement.corrections.append(f"voltage x {_modest(factors[sign].value):g} for {_POLARITIES[sign]} ions")
    measurement.ions = [_with_voltage(each, factors[1 if each.ion.charge > 0 else -1]) for each in measurement.ions]


def _modest(factor: float) -> float:
    if abs(factor - 1) > _LARGEST_CORRECTION:
        raise ValueError("that is a change of more than 10 %, too much for a correction. A factor is close to 1")
    return factor


def _with_voltage(times: IonTimes, factor: Measured) -> IonTimes:
    points = times.points
    influences = [replace(each, voltage_V=each.voltage_V * factor.value) for each in points.influences]
    if factor.uncertainty is not None:
        influences.append(Influence("voltage correction", voltage_V=points.voltage_V * factor.uncertainty))
    return replace(times, points=replace(points, voltage_V=points.voltage_V * factor.value, influences=(*influences,)))


def use_effective_length(measurement: Measurement, length: Measured) -> None:
    """One that was fitted earlier. The voltages stay, also those that came from a field and the nominal length."""
    nominal_cm = measurement.ions[0].points.length_cm
    with option_named("--effective-length"):
        _modest(length.value / nominal_cm)

    def scaled(points: DriftTimes) -> DriftTimes:
        influences = [each for each in points.influences if each.name != "length"]
        if length.uncertainty is not None:
            influences.append(Influence("effective length", length_cm=length.uncertainty))
        return replace(points, length_cm=length.value, influences=tuple(influences))

    measurement.ions = [replace(each, points=scaled(each.points)) for each in measurement.ions]
    measurement.missing = [name for name in measurement.missing if name != "length"]
    if length.uncertainty is None:
        measurement.missing.append("effective length")
    measurement.scaling = Scaling(length.value, length.uncertainty, nominal_cm, "an effective length given by the user")


def fit_effective_length(unscaled: Analysis, reference: Reference) -> Measurement:
    """The measurement again, at the length that brings its known ions onto `reference`."""
    measurement = unscaled.measurement
    pairs = [(ion, known) for ion in unscaled.ions if (known := _reference_of(ion, reference, measurement.gas))]
    if not pairs:
        raise InputError(
            f"--fit-length: no ion has a value for {measurement.gas} in {reference.source.name}, by name or by m/z. "
            "Give a table that has some with --reference."
        )
    anchors = [_anchor(ion.as_reference(measurement.gas), known) for ion, known in pairs]
    scale, nominal_cm = fit_length(anchors), measurement.ions[0].points.length_cm
    residuals = {ion.times.label: 100 * float(each) for (ion, _), each in zip(pairs, scale.residuals, strict=True)}
    # An error of the stated length moves the factor as much the other way.
    beside_length = {name: part for name, part in scale.budget.common.items() if name != "length"}
    length_cm, total = nominal_cm * scale.factor, replace(scale.budget, common=beside_length).total
    evidence = Evidence([*measurement.evidence.inputs], [*measurement.evidence.notices, *reference.warnings])
    if reference.source.sha256:  # the literature is no file
        evidence.read(reference.source)
    evidence.add(inherited_doubts(reference.source.name, ((ion.times.label, known.doubts) for ion, known in pairs)))
    for label, percent in residuals.items():
        if abs(percent) > 100 * _LARGEST_ANCHOR_RESIDUAL:
            message = f"{label} is still {percent:+.1f} % from its reference value, and pulls the length."
            evidence.note("anchor-off", f"{message} Is it the right ion?")
    if abs(scale.factor - 1) > _LARGEST_CORRECTION / 2:
        message = f"The effective length is {scale.factor - 1:+.0%} from the stated one. Check the units."
        evidence.note("length-far-off", message)
    gap_K = max(abs(ion.fit.temperature_K - known.temperature_K) for ion, known in pairs)
    if gap_K > _LARGEST_TEMPERATURE_GAP_K:
        message = f"The reference values hold {gap_K:.0f} K from this measurement, and CCS changes with that."
        evidence.note("reference-temperature", message)
    # A steady error in any of these is absorbed by the length.
    missing = [name for name in measurement.missing if name not in ("length", "voltage", "pressure", "temperature")]
    if any(anchor.reference_budget.total is None for anchor in anchors):
        missing.append("reference values")
    return replace(
        measurement,
        ions=[replace(ion.times, points=scale.applied_to(_with_shared_influence(ion))) for ion in unscaled.ions],
        evidence=evidence,
        missing=missing,
        scaling=Scaling(length_cm, total and total * length_cm, nominal_cm, reference.source.name, residuals),
    )


def _with_shared_influence(ion: IonResult) -> DriftTimes:
    shared, points = ion.shared_scatter, ion.times.points
    return shared.as_influence(points, ion.estimate.budget) if shared else points


def _reference_of(ion: IonResult, reference: Reference, gas: str) -> ReferenceValue | None:
    if ion.times.flags or ion.times.details.get("conformer", 1) != 1:
        return None
    matches = matching_values(reference.values, ion.times.ion, ppm=30.0)
    matches = [each for each in matches if each.gas == gas]
    if len(matches) > 1:
        raise InputError(f"{reference.source.name} has {len(matches)} rows for {ion.times.label}. Keep one.")
    return matches[0] if matches else None


def _anchor(measured: ReferenceValue, known: ReferenceValue) -> Anchor:
    """By CCS where both have one, since it changes less with temperature than K0."""
    if measured.ccs and known.ccs:
        return Anchor(measured.ccs, measured.ccs_budget, known.ccs, known.ccs_budget, is_ccs=True)
    return Anchor(measured.k0, measured.k0_budget, known.k0, known.k0_budget, is_ccs=False)
