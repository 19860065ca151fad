"""The estimators side by side, for the console and for a report."""

from imsdaq.analysis.result import IonResult
from imsdaq.core.rounding import with_uncertainty
from imsdaq_calibration.stepped_field import ESTIMATORS


def estimator_row(ion: IonResult) -> tuple[str, ...]:
    """Its label, K0 by each of ESTIMATORS, the intercept in ms, and the p of that."""
    values = (f"{ion.fit.k0[name].value:.4f}" if name in ion.fit.k0 else "" for name in ESTIMATORS)
    if (intercept := ion.fit.intercept) is None:
        return (ion.times.label, *values, "", "")
    time_ms, u_ms = (round(1e3 * (each or 0.0), 9) + 0.0 for each in (intercept.time_s, intercept.uncertainty_s))
    return (ion.times.label, *values, with_uncertainty(time_ms, u_ms), f"{intercept.p_value:.2g}" if u_ms else "")
