"""What a user must be told about a fit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence, Notice
from imsdaq.techniques.twim.rows import Timed, for_fitting
from imsdaq.techniques.twim.settings import described
from imsdaq_calibration.twim.fitting import Fit
from imsdaq_calibration.twim.models import OFFSET, RADIAL, Model
from imsdaq_calibration.twim.posterior import Calibrants
from imsdaq_calibration.twim.priors import USUAL_DEVIATIONS, prior_for

_POOR_RMSE_PERCENT = 2.0
"""The paper's all-ion calibrations stay below 1.7 %."""
_POOR_LEFT_OUT_PERCENT = 4.0
_SLOWEST_M_PER_S, _FASTEST_M_PER_S = 50.0, 5000.0
_BLEND_TOLERANCE = 0.01
_OUTLIER_LEAST_ERROR, _OUTLIER_LEAST_SCORE = 0.02, 4.0


def note_doubts(fit: Fit, rows: Sequence[Timed], evidence: Evidence) -> None:
    model, labels = fit.curve.model, np.array([row.known.calibrant.label for row in rows])
    evidence.add(Notice("poor-fit", message) for message in misfit(fit, labels))
    evidence.add(Notice("unusual-parameters", message) for message in _unusual_parameters(fit))
    evidence.add(Notice("unsuited-model", message) for message in _unsuited_model(fit, for_fitting(rows, model.cell)))


def _unsuited_model(fit: Fit, calibrants: Calibrants) -> Iterator[str]:
    model = fit.curve.model
    if model.family == "power" and model.cell.ramp_ends_ms:
        yield "The waves are ramped, which the power law does not model. Prefer --model exact-radial."
    if model.family == "blend":
        ideal = Model("exact", model.radial, model.cell)
        gap = np.nanmax(
            np.abs(ideal.log_k0(fit.curve.coordinates, calibrants.ions) - calibrants.log_k0 + np.log1p(fit.errors))
        )
        if gap > _BLEND_TOLERANCE:
            yield f"At these settings the blend departs from the equation of motion by {gap:.1%} in CCS. Prefer exact."


def misfit(fit: Fit, labels: np.typing.NDArray[np.str_]) -> Iterator[str]:
    worst, left_out = int(np.argmax(np.abs(fit.errors))), fit.left_out_rmse_percent
    sizes = np.abs(fit.left_out_errors)
    outlying = (sizes > _OUTLIER_LEAST_ERROR) & (np.abs(fit.left_out_scores) > _OUTLIER_LEAST_SCORE)
    if fit.rmse_percent > _POOR_RMSE_PERCENT:
        yield (
            f"This calibration is poor: it misses its own calibrants by {fit.rmse_percent:.1f} % (RMS), and "
            f"{labels[worst]} by {100 * fit.errors[worst]:+.1f} %. Check the peaks, the reference values and the model."
        )
    elif left_out is not None and left_out > _POOR_LEFT_OUT_PERCENT:
        yield (
            f"This calibration predicts poorly: a calibrant that is left out is missed by {left_out:.1f} % (RMS). "
            "Add calibrants that resemble the unknowns."
        )
    if outlying.any():
        yield (
            f"{listed(dict.fromkeys(labels[outlying].tolist()))}: the other calibrants miss this by up to "
            f"{sizes[outlying].max():.1%}. Check its peak and its reference value."
        )


def _unusual_parameters(fit: Fit) -> Iterator[str]:
    """Fixed parameters are judged too. The power law's mean nothing physically, except a t0 that is far off."""
    model, coordinates = fit.curve.model, fit.curve.coordinates
    cell, usual = model.cell, prior_for(model, {})
    uncertainties = np.sqrt(np.abs(np.diag(fit.curve.covariance)))
    unusual = np.abs(coordinates - usual.mean) > np.hypot(USUAL_DEVIATIONS * usual.deviation, uncertainties)
    if model.family != "power" and unusual[:2].any():
        assert cell.velocity_m_per_s
        assert cell.height_V
        g, a = np.exp(coordinates[:2])
        # The ion's velocity goes as g² / v, and α as a v.
        implied = float(f"{cell.velocity_m_per_s.start / g**2:.2g}")
        possible = _SLOWEST_M_PER_S < implied < _FASTEST_M_PER_S and not cell.velocity_m_per_s.duration_ms
        points_at_velocity = possible and math.log(g) * math.log(a) <= 0
        yield (
            f"The stated wave velocity ({described(cell.velocity_m_per_s, 'm/s')}), wave height "
            f"({described(cell.height_V, 'V')}) or pressure ({cell.pressure_mbar:g} mbar) does not fit the times: "
            f"g = {g:.2f} and a = {a:.2f}, where both should be near 1."
            + (
                f" If the velocity is at fault, it was nearer {implied:g} m/s."
                if points_at_velocity and unusual[0]
                else ""
            )
            + " Check them and the cell's length; as it stands the calibration is poor beyond its calibrants."
        )
    if unusual[OFFSET]:
        yield (
            f"t0 is {coordinates[OFFSET]:.2f} ms, where about 0.6 ms is usual, which is a sign of a poor calibration. "
            "Check the times' origin (--injection-time) and the reference values."
        )
    if unusual[RADIAL]:
        yield f"The radial term d = {coordinates[RADIAL]:.2f} is unusually large. Check the calibrants' charges."
    if fit.settings_doubted and model.family != "power" and not unusual.any():
        yield "The calibrants contradict the usual priors, so far wider ones were used. Check the settings."
