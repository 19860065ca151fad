"""The report of a calibration of any technique."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import ion_label
from imsdaq.core.notices import source_of
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting.calibration_curve import curve_plot
from imsdaq.reporting.content import Block, Chapter, Facts, Section, Table, section, shown_warnings, table
from imsdaq.reporting.provenance import files_table
from imsdaq.reporting.wording import (
    QUANTITIES,
    STANDARD_UNCERTAINTY,
    UNITS,
    axis_title,
    counted,
    gas_formula,
    moment,
    number,
    span,
)
from imsdaq.storage.calibration_file import Calibration, read_calibration
from imsdaq.techniques.tims.trials import FIGURES, trial_rows

_TECHNIQUES = {"tims": "TIMS", "twim": "TWIM", "single_field": "Single-field"}


def calibration_chapter(path: Path) -> Chapter:
    calibration, source = read_calibration(path), source_of(path)
    warnings, quantity = shown_warnings(calibration.warnings), QUANTITIES[calibration.quantity]
    try:
        with blaming(path):
            sections, tested = _sections(calibration), _predictions(calibration.validation)
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        # `validation` is each technique's own, so the reader cannot check it.
        raise InputError(f"{path} is damaged (its calibrants or validation). Calibrate again.") from error
    sections += section(
        "Provenance",
        Facts({"Made": f"{moment(calibration.created_utc)} by imsdaq {calibration.software_version}"}),
        files_table([source, *calibration.inputs]),
    )
    state = f"{gas_formula(calibration.gas)} at {calibration.temperature_K:.1f} K"
    return Chapter(
        "calibration",
        source,
        f"{_TECHNIQUES[calibration.technique]} calibration",
        f"Model {calibration.model} · {state} · {moment(calibration.created_utc)} · {source.name}",
        calibration.simulated,
        "good" if tested and not warnings else "caution",
        f"It fits the {quantity} of {counted(len(calibration.calibrants), 'calibrant')} to "
        f"{calibration.rmse_percent:.2f} % (RMS). {tested or 'It has not been cross-validated.'}",
        warnings,
        sections,
    )


def _predictions(validation: dict[str, Any]) -> str:
    errors = {"A calibrant that is left out is": "left_out_rmse_percent", "Withheld ions are": "withheld_rmse_percent"}
    return " ".join(
        f"{subject} predicted to {validation[key]:.2f} %."
        for subject, key in errors.items()
        if validation.get(key) is not None
    )


def _sections(calibration: Calibration) -> list[Section]:
    return [
        *section("Curve and residuals", curve_plot(calibration), _calibrants(calibration)),
        *section("Cross-validation", *_cross_validation(calibration)),
        *section("Against the literature", *_against_literature(calibration)),
        *section("Parameters and calibrated range", _parameters(calibration)),
    ]


def _calibrants(calibration: Calibration) -> Table | None:
    quantity = QUANTITIES[calibration.quantity]
    columns = {"Ion": "t", "m/z": "n", "z": "n", axis_title(calibration.axis): "n", f"Reference {quantity}": "n"}
    return table(
        columns | {"From": "s", "Fit error (%)": "n", "Left out (%)": "n"},
        (
            (
                each.ion,
                number(each.mz, ".4f"),
                number(each.charge, "d"),
                number(each.measured, "#.5g"),
                with_uncertainty(each.reference, each.u_reference),
                each.origin,
                number(100 * (each.fitted / each.reference - 1), "+.2f"),
                number(each.left_out_percent, "+.2f"),
            )
            for each in calibration.calibrants
        ),
        f"{quantity} in {UNITS[calibration.quantity]}; {STANDARD_UNCERTAINTY} Left out: its error by a fit without "
        f"{'any ion of its species' if calibration.validation.get('left_out') == 'species' else 'it'}.",
    )


def _cross_validation(calibration: Calibration) -> Iterator[Block | None]:
    validation, quantity = calibration.validation, QUANTITIES[calibration.quantity]
    yield table(
        {"Trial": "t"} | dict.fromkeys((*FIGURES.values(), "Failed"), "n"),
        trial_rows(validation),
        f"The size of the error in {quantity}, in per cent.",
    )
    yield table(
        {"Withheld ion": "t", "z": "n", f"Reference {quantity}": "n", f"Predicted {quantity}": "n", "Error (%)": "n"},
        (
            (
                ion_label(row["ion"], row.get("mz")),
                row["charge"],
                with_uncertainty(row["reference"], row["u_reference"]),
                with_uncertainty(row["predicted"], row["u_predicted"]),
                number(row["error_percent"], "+.2f"),
            )
            for row in validation.get("withheld") or ()
        ),
        "These ions took no part in the fit.",
    )
    yield table(
        {"Model": "t", "RMS error of the fit (%)": "n", "When left out (%)": "n"},
        (
            (
                row["model"] + " (used)" * (row["model"] == calibration.model),
                number(row["rmse_percent"], ".2f") or "no fit",
                number(row["left_out_rmse_percent"], ".2f"),
            )
            for row in validation.get("models") or ()
        ),
        "Every model on the same calibrants. The error when left out tells which predicts best.",
    )


def _against_literature(calibration: Calibration) -> Iterator[Block | None]:
    quantity = QUANTITIES[calibration.quantity]
    yield table(
        {"Calibrant": "t", f"Reference {quantity}": "n", f"Published {quantity}": "n", "Difference (%)": "n"},
        dict.fromkeys(
            (
                ion_label(each.ion, each.mz),
                with_uncertainty(each.reference, each.u_reference),
                number(each.literature, ".3f" if calibration.quantity == "k0" else ".1f"),
                number(100 * (each.reference / each.literature - 1), "+.2f"),
            )
            for each in calibration.calibrants
            if each.literature and each.origin != "literature"
        ),
    )
    rows = (calibration.validation.get("side_by_side") or {}).get("rows", ())
    columns = ("Reference K₀", "By this calibration", "Error (%)", "By one on published values", "Its error (%)")
    yield table(
        {"Withheld ion": "t"} | dict.fromkeys(columns, "n"),
        (
            (
                row["ion"],
                number(row["reference"], ".4f"),
                number(row["k0_by_calibration"], ".4f"),
                number(row["calibration_error_percent"], "+.2f"),
                number(row["k0_by_literature"], ".4f"),
                number(row["literature_error_percent"], "+.2f"),
            )
            for row in rows
            if row["withheld"]
        ),
        "What the same calibrants would have given with their published values.",
    )


def _parameters(calibration: Calibration) -> Facts:
    parameters = (
        f"{name} = {with_uncertainty(value, calibration.covariance[index][index] ** 0.5).replace('-', '−')}"
        for index, (name, value) in enumerate(calibration.parameters.items())
    )
    ranges = {axis_title(name): span(ends, ".5g") for name, ends in calibration.valid_range.items()}
    settings = calibration.settings.get("cell") or calibration.settings
    return Facts({"Parameters": "; ".join(parameters), "Settings": "; ".join(_plain_settings(settings)), **ranges})


def _plain_settings(settings: dict[str, Any]) -> Iterator[str]:
    """Numbers, words and ramps; matrices and curves stay in the file."""
    for name, value in settings.items():
        if isinstance(value, dict) and {"start", "end"} <= value.keys():
            yield f"{name} = {' to '.join(dict.fromkeys(f'{value[end]:g}' for end in ('start', 'end')))}"
        elif name == "orders" and value:
            yield f"{name} = {','.join(map(str, value))}"
        elif isinstance(value, str | int | float):
            yield f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
