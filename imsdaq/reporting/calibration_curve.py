"""A calibration's curve through its calibrants, beside their errors."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imsdaq.reporting import drawing
from imsdaq.reporting.content import Plot
from imsdaq.reporting.wording import QUANTITIES, axis_title
from imsdaq.storage.calibration_file import CalibrantFit, Calibration, Quantity
from imsdaq.techniques.technique import Converted, technique_of
from imsdaq_calibration.mobility import Array, k0_from_ccs

_CURVE_POINTS = 40
_MOST_CALIBRANTS = 300
_SAME_CURVE = 1e-3
_WIDE_RANGE = 8.0
_BEYOND_A_CHARGE = 0.12  # so that a charge with one calibrant has a piece of curve too


def curve_plot(calibration: Calibration) -> Plot:
    shown = drawing.spread(calibration.calibrants, _MOST_CALIBRANTS)
    by_charge: dict[int, list[CalibrantFit]] = {}
    for each in sorted(shown, key=lambda each: each.measured):
        by_charge.setdefault(each.charge if calibration.quantity == "ccs" else 0, []).append(each)
    # Ions of several charges lie near one curve only as mobilities.
    plotted: Quantity = "k0" if len(by_charge) > 1 else calibration.quantity
    margin = _BEYOND_A_CHARGE * (len(by_charge) > 1)
    curves = [_curve(calibration, each, plotted, margin) for each in by_charge.values()]
    caption = "Left: the calibrants' reference values and the calibration."
    if calibration.quantity == "ccs":
        caption += " It depends on m/z and charge too, so a curve follows the calibrants of one charge."
    again = _converted(calibration, shown, np.array([each.measured for each in shown]), _mz(shown))
    if not np.allclose(getattr(again, calibration.quantity), [each.fitted for each in shown], rtol=_SAME_CURVE):
        caption += " The calibrants were measured under several conditions, and the curve is for one set only."
    caption += " Right: the calibration's errors; grey bars are the references' standard uncertainties."
    if len(shown) < len(calibration.calibrants):
        caption += f" {len(shown)} of the {len(calibration.calibrants)} calibrants are shown."
    return Plot("calibration", caption, 2.8, partial(_draw, calibration, shown, plotted, curves))


def _mz(calibrants: Sequence[CalibrantFit]) -> Array:
    return np.array([each.mz or np.nan for each in calibrants])


def _converted(calibration: Calibration, like: Sequence[CalibrantFit], measured: Array, mz: Array) -> Converted:
    charge = np.array([each.charge for each in like], np.int64)
    return technique_of(calibration).convert(calibration, measured, mz, charge)


def _curve(
    calibration: Calibration, calibrants: Sequence[CalibrantFit], plotted: Quantity, margin: float
) -> tuple[Array, Array]:
    own = [each.measured for each in calibrants]
    measured = np.union1d(np.linspace(own[0] * (1 - margin), own[-1] * (1 + margin), _CURVE_POINTS), own)
    mz = np.interp(measured, own, _mz(calibrants))
    return measured, getattr(_converted(calibration, [calibrants[0]] * len(measured), measured, mz), plotted)


def _draw(
    calibration: Calibration,
    shown: Sequence[CalibrantFit],
    plotted: Quantity,
    curves: Sequence[tuple[Array, Array]],
    figure: Figure,
) -> None:
    curve, errors = drawing.panels(figure, columns=2)
    measured, reference, fitted = np.transpose([(each.measured, each.reference, each.fitted) for each in shown])
    _draw_errors(errors, calibration, shown, reference, fitted)
    if plotted != calibration.quantity:
        ions = (_mz(shown), np.array([each.charge for each in shown]), calibration.gas, calibration.temperature_K)
        reference, fitted = k0_from_ccs(reference, *ions), k0_from_ccs(fitted, *ions)
    curve.plot(measured, reference, label="reference", **drawing.marks(0, 5))
    curve.plot(measured, fitted, "+", color=drawing.INK, markersize=7, markeredgewidth=0.6, label="calibration")
    for x, y in curves:
        curve.plot(x, y, color=drawing.INK, linewidth=0.7, zorder=1)
    curve.set(xlabel=drawing.label(axis_title(calibration.axis), 40), ylabel=axis_title(plotted))
    curve.legend(loc="upper left" if reference[measured.argmin()] < reference.mean() else "upper right")


def _draw_errors(
    axes: Axes, calibration: Calibration, shown: Sequence[CalibrantFit], reference: Array, fitted: Array
) -> None:
    reach = 100 * np.array([each.u_reference or np.nan for each in shown]) / reference
    axes.vlines(reference, -reach, reach, color=drawing.PALE, linewidth=3, zorder=0)
    axes.plot(reference, 100 * (fitted / reference - 1), label="fitted", zorder=3, **drawing.marks(0))
    left_out = [(each.reference, each.left_out_percent) for each in shown]
    withheld = [(row["reference"], row["error_percent"]) for row in calibration.validation.get("withheld") or ()]
    for name, points, look in (
        ("left out", left_out, drawing.marks(7, 5)),
        ("withheld", withheld, drawing.marks(2, 5)),
    ):
        if known := [point for point in points[:_MOST_CALIBRANTS] if None not in point]:
            axes.plot(*np.array(known, float).T, label=name, **look)
    drawing.zero_line(axes)
    if reference.max() > _WIDE_RANGE * reference.min():
        drawing.logarithmic(axes, "x")
    largest = max(*np.abs(axes.get_ylim()), 0.01)
    axes.set(xlabel=f"Reference {axis_title(calibration.quantity)}", ylim=(-1.05 * largest, 1.35 * largest))
    axes.set_ylabel(f"Error in {QUANTITIES[calibration.quantity]} (%)")
    axes.legend(loc="upper center", ncols=3, borderaxespad=0, columnspacing=0.8, handletextpad=0)
