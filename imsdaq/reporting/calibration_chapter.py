"""A calibration of any technique, in short and as a report's chapter."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import ion_label
from imsdaq.core.notices import source_of
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting.content import (
    Block,
    Blocks,
    Chapter,
    Facts,
    Section,
    TableBlock,
    figures,
    headline,
    section,
    shown_warnings,
    table,
)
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
from imsdaq.techniques.twim.saved import settings_of
from imsdaq.techniques.twim.settings import summary_of

_TECHNIQUES = {"tims": "TIMS", "twim": "TWIM", "single_field": "Single-field"}
_TRIALS = {
    "leave_one_out": "Each calibrant left out",
    "leave_one_ion_out": "Each ion left out",
    "leave_k_out": "{k} left out, {rounds} rounds",
    "held_out": "Withheld ions",
}
_SIZES = {"mean": "Mean", "p67": "67th percentile", "p95": "95th percentile", "max": "Largest"}
_MOST_ROWS = 40


def calibration_blocks(calibration: Calibration) -> Blocks:
    title = f"{_TECHNIQUES[calibration.technique]} calibration, model {calibration.model}, in {_state(calibration)}."
    yield headline(f"{title}\n{_verdict(calibration)}", calibration.simulated)
    for block in (_calibrants(calibration), *(block for each in _sections(calibration) for block in each.blocks)):
        yield block.first(_MOST_ROWS, "--out and --json have them all") if isinstance(block, TableBlock) else block


def calibration_chapter(path: Path) -> Chapter:
    from imsdaq.reporting.calibration_curve import curve_plot

    calibration, source = read_calibration(path), source_of(path)
    warnings = shown_warnings(calibration.warnings)
    try:
        with blaming(path):
            sections = section("Curve and residuals", curve_plot(calibration), _calibrants(calibration))
            sections += _sections(calibration)
            verdict = _verdict(calibration)
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        # `validation` is each technique's own, so the reader cannot check it.
        raise InputError(f"{path} is damaged (its calibrants or validation). Calibrate again.") from error
    sections += section(
        "Provenance",
        Facts({"Made": f"{moment(calibration.created_utc)} by imsdaq {calibration.software_version}"}),
        files_table([source, *calibration.inputs]),
    )
    return Chapter(
        "calibration",
        source,
        f"{_TECHNIQUES[calibration.technique]} calibration",
        f"Model {calibration.model} · {_state(calibration)} · {moment(calibration.created_utc)} · {source.name}",
        calibration.simulated,
        "good" if _predictions(calibration.validation) and not warnings else "caution",
        verdict,
        warnings,
        sections,
    )


def _state(calibration: Calibration) -> str:
    return f"{gas_formula(calibration.gas)} at {calibration.temperature_K:.1f} K"


def _verdict(calibration: Calibration) -> str:
    fitted = f"{QUANTITIES[calibration.quantity]} of {counted(len(calibration.calibrants), 'calibrant')}"
    tested = _predictions(calibration.validation) or "It has not been cross-validated."
    return f"It fits the {fitted} to {calibration.rmse_percent:.2f} % (RMS). {tested}"


def _predictions(validation: dict[str, Any]) -> str:
    errors = {"A calibrant that is left out is": "left_out_rmse_percent", "Withheld ions are": "withheld_rmse_percent"}
    return " ".join(
        f"{subject} predicted to {validation[key]:.2f} %."
        for subject, key in errors.items()
        if validation.get(key) is not None
    )


def _sections(calibration: Calibration) -> list[Section]:
    return [
        *section("Cross-validation", *_cross_validation(calibration)),
        *section("Against the literature", *_against_literature(calibration)),
        *section("Parameters and calibrated range", _parameters(calibration)),
    ]


def _calibrants(calibration: Calibration) -> TableBlock | None:
    quantity = QUANTITIES[calibration.quantity]
    columns = {"Ion": "t", "m/z": "n", "z": "n", axis_title(calibration.axis): "n", f"Reference {quantity}": "n"}
    return table(
        columns | {"From": "s", "Fit error (%)": "n", "Left out (%)": "n"},
        (
            (
                each.ion,
                number(each.mz, ".4f"),
                number(each.charge, "d"),
                number(each.measured, ".6g"),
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
    trials = [(title, validation[key]) for key, title in _TRIALS.items() if validation.get(key)]
    sizes = {f"{name}_percent": (heading, ".2f") for name, heading in _SIZES.items()}
    yield figures(
        (trial | {"title": title.format(**trial), "failed": trial["failed"] or None} for title, trial in trials),
        {"title": ("Trial", ""), **sizes, "failed": ("Failed", "d")},
        f"The size of the error in {quantity}, in per cent.",
    )
    yield figures(
        (row | {"ion": ion_label(row["ion"], row.get("mz"))} for row in validation.get("withheld") or ()),
        {"ion": ("Withheld ion", ""), "charge": ("z", "d"), "reference": (f"Reference {quantity}", "±")}
        | {"predicted": (f"Predicted {quantity}", "±"), "error_percent": ("Error (%)", "+.2f")},
        "These ions took no part in the fit.",
    )
    yield table(
        {"Model": "t", "RMS error of the fit (%)": "n", "When left out (%)": "n"},
        (
            (
                f"{row['model']} (used)" if row["model"] == calibration.model else row["model"],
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
    withheld = [row for row in rows if row["withheld"]]
    yield figures(
        withheld or rows,
        {
            "ion": ("Withheld ion" if withheld else "Calibrant", ""),
            "measured": (axis_title(calibration.axis), ".6g"),
            "reference": ("Reference K₀", ".4f"),
            "k0_by_calibration": ("By this calibration", ".4f"),
            "calibration_error_percent": ("Error (%)", "+.2f"),
            "k0_by_literature": ("K₀ by literature", ".4f"),
            "literature_error_percent": ("Its error (%)", "+.2f"),
        },
        "By literature: what the same calibrants would have given with their published values.",
    )


def _parameters(calibration: Calibration) -> Facts:
    parameters = (
        f"{name} = {with_uncertainty(value, calibration.covariance[index][index] ** 0.5).replace('-', '−')}"
        for index, (name, value) in enumerate(calibration.parameters.items())
    )
    settings, validation = calibration.settings, calibration.validation
    facts = {
        "Parameters": "; ".join(parameters),
        "Settings": "; ".join(_plain_settings(settings.get("cell") or settings)),
    }
    if calibration.technique == "twim":
        twim = settings_of(calibration)
        facts |= {"Cell": summary_of(twim.cell), "Held, not fitted": ", ".join(twim.fixed)}
    if tried := validation.get("orders_tried"):
        facts["Orders (n,r,s)"] = f"the simplest of the best among {len(tried)}"
    if voltage := validation.get("exit_voltage"):
        difference = with_uncertainty(voltage["intercept_minus_exit_V"], voltage["u_V"])
        facts["Intercept"] = f"{difference} V from the exit voltage of {voltage['stated_V']:g} V"
    return Facts(facts | {axis_title(name): span(ends, ".5g") for name, ends in calibration.valid_range.items()})


def _plain_settings(settings: dict[str, Any]) -> Iterator[str]:
    """Numbers, words and ramps; matrices and curves stay in the file."""
    for name, value in settings.items():
        if isinstance(value, dict) and {"start", "end"} <= value.keys():
            yield f"{name} = {' to '.join(dict.fromkeys(f'{value[end]:g}' for end in ('start', 'end')))}"
        elif name == "orders" and value:
            yield f"{name} = {','.join(map(str, value))}"
        elif isinstance(value, str | int | float):
            yield f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
