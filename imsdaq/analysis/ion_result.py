"""The reference K0 and CCS of one ion, with its budget."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from imsdaq.analysis.measurement import IonTimes
from imsdaq.core.notices import Notice
from imsdaq_calibration.field_heating import Heating
from imsdaq_calibration.influences import SHARED_SCATTER, Budget
from imsdaq_calibration.mobility import reduced_field_Td
from imsdaq_calibration.monte_carlo import DRAWS, Distribution
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.shared_scatter import SharedScatter
from imsdaq_calibration.stepped_field import Estimate, Estimator, MobilityFit

_ONLY_ROUNDING_PERCENT = 1e-6


@dataclass(frozen=True)
class IonResult:
    """K0 in cm²/(V s) and CCS in Å², with standard uncertainties; None where there is none."""

    ion: str | None
    mz: float | None
    charge: int
    k0: float
    u_k0: float | None
    ccs: float | None
    u_ccs: float | None
    estimator: Estimator
    times: IonTimes = field(repr=False)
    fit: MobilityFit = field(repr=False)
    alone: Estimate = field(repr=False)
    """By the ion's own line. It leaves out flowing gas, but repeats from run to run better than the joint fit."""
    heating: Heating = field(repr=False)
    outside_s: float = field(repr=False)
    """The part of its times that the estimator takes to be spent outside the drift region."""
    monte_carlo: dict[str, Distribution] = field(default_factory=dict, repr=False)
    """Under "k0" and "ccs", if it was asked for."""
    shared_scatter: SharedScatter | None = field(default=None, repr=False)
    doubts: tuple[Notice, ...] = field(default=(), repr=False)
    """Why its numbers may be wrong: those about this ion, and those about all."""

    @property
    def estimate(self) -> Estimate:
        return self.fit.k0[self.estimator]

    @property
    def k0_alone(self) -> float:
        return self.alone.value

    @property
    def k0_zero_field(self) -> float:
        """Without the field's heating, if the cross section does not change with temperature."""
        return self.k0 * self.heating.to_zero_field

    @property
    def charge_assumed(self) -> bool:
        return self.times.ion.charge_assumed

    @property
    def ccs_resolving_power(self) -> float | None:
        """Time outside the tube adds to the arrival time, but separates nothing."""
        if not self.times.resolving_power:
            return None
        drift_share = float((1 - self.outside_s / self.times.points.time_s).mean())
        return self.times.resolving_power * drift_share

    @property
    def reduced_field_Td(self) -> tuple[float, float]:
        """The lowest and the highest."""
        points = self.times.points
        values = reduced_field_Td(points.voltage_V / points.length_cm, points.pressure_Torr, points.temperature_K)
        return float(values.min()), float(values.max())

    @property
    def improve_first(self) -> dict[str, dict[str, Any] | None]:
        """For each of K0 and CCS, since temperature weighs half as much in CCS."""
        ccs = self.fit.ccs.get(self.estimator)
        return {"k0": _largest_source(self.estimate), "ccs": _largest_source(ccs) if ccs else None}

    def as_reference(self, gas: str) -> ReferenceValue:
        ccs = self.fit.ccs.get(self.estimator)
        k0_budget, ccs_budget = self.estimate.budget, ccs.budget if ccs else Budget()
        if shared := self.shared_scatter:
            k0_budget, ccs_budget = shared.split(k0_budget), shared.split(ccs_budget, sign=-1)
        return ReferenceValue(
            self.ion,
            self.mz,
            self.charge,
            self.k0,
            k0_budget,
            self.ccs,
            ccs_budget,
            gas,
            self.fit.temperature_K,
            self.estimate.coverage_factor,
            self.doubts,
            self.charge_assumed,
        )

    def _shared_part_of_scatter(self) -> float:
        if self.shared_scatter:
            return self.shared_scatter.share
        whole, own = self.estimate.budget.scatter(SHARED_SCATTER), self.estimate.budget.independent
        return 1 - (own / whole) ** 2 if own and whole else 0.0

    def document(self) -> dict[str, Any]:
        estimate, intercept = self.estimate, self.fit.intercept
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        drawn = {name: asdict(each) for name, each in self.monte_carlo.items()}
        return plain | {
            **self.times.details,
            "charge_assumed": self.charge_assumed,
            "doubts": [doubt.document() for doubt in self.doubts],
            "flags": list(self.times.flags),
            "coverage_factor_95": estimate.coverage_factor,
            "estimators": {name: {"k0": each.value, "u_k0": each.uncertainty} for name, each in self.fit.k0.items()},
            "intercept": intercept
            and {
                "t0_ms": 1e3 * intercept.time_s,
                "u_t0_ms": intercept.uncertainty_s and 1e3 * intercept.uncertainty_s,
                "p_value": intercept.p_value,
            },
            "k0_zero_field": self.k0_zero_field,
            "field_heating_K": self.heating.highest_K,
            "budget_percent": budget_percent(estimate),
            "shared_part_of_scatter": self._shared_part_of_scatter(),
            "improve_first": self.improve_first,
            "monte_carlo": {"draws": DRAWS, **drawn} if drawn else None,
            "points": len(self.times.points.time_s),
            "temperature_K": self.fit.temperature_K,
            "pressure_Torr": float(self.times.points.pressure_Torr.mean()),
            "reduced_field_Td": list(self.reduced_field_Td),
            "resolving_power": self.times.resolving_power,
            "ccs_resolving_power": self.ccs_resolving_power,
        }


def budget_percent(estimate: Estimate) -> dict[str, float]:
    """Each source's share of the standard uncertainty, in per cent of the value, largest first."""
    parts = dict(estimate.budget.common)
    if estimate.budget.independent is not None:
        parts["scatter"] = estimate.budget.independent
    return dict(sorted(((name, 100 * abs(part)) for name, part in parts.items()), key=lambda item: -item[1]))


def _largest_source(estimate: Estimate) -> dict[str, Any] | None:
    """The largest source, its share of the variance, and the total that halving it would leave."""
    parts = budget_percent(estimate)
    if (total := math.hypot(*parts.values())) < _ONLY_ROUNDING_PERCENT:
        return None
    source, largest = next(iter(parts.items()))
    return {
        "source": source,
        "share_percent": 100 * (largest / total) ** 2,
        "u_percent": total,
        "u_percent_if_halved": math.sqrt(total**2 - 0.75 * largest**2),
    }
