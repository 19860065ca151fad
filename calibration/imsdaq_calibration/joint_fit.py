"""K0 of all ions from one fit of all their times, with the speed of the gas, a gate delay and a voltage offset.

    t = L / (K (V + offset) / L - gas speed) + delay

The gas costs slow ions most and the delay fast ones, each in its own way with the field. That tells them apart even
where whole fields are misread.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import GAS_SPEED, GATE_DELAY, SHARED_SCATTER, VOLTAGE_OFFSET, Budget
from imsdaq_calibration.mixed_model import LEAST_SCATTER, Design, Indices, MixedModel, Posterior
from imsdaq_calibration.mobility import Array, relative_density
from imsdaq_calibration.stepped_field import DriftTimes, Estimate, like_numbers

TERMS = (GAS_SPEED, GATE_DELAY, VOLTAGE_OFFSET)
_QUANTITIES = ("time_s", "voltage_V", "pressure_Torr", "temperature_K")
_OTHER_MOBILITY = 0.05
_MOST_VISITS = 200
_MOST_ROUNDS = 30
_SETTLED = 3e-4  # of a time; the next step would be about its square
_ODDS_TO_GIVE_WAY = 10.0
_RARELY_SO_WIDE = 1e-3
_MOST_SHARED_LINES = 12
_SHARE_FOR_A_LINE = 0.1


@dataclass(frozen=True)
class Prior:
    """What is known of a term beforehand, in cm/s, s or V: a normal distribution."""

    value: float
    uncertainty: float
    wider: tuple[tuple[float, float], ...] = ()
    """Rarer cases, each with its chance and its larger uncertainty."""
    fallback: "Prior | None" = None
    """Of a stated term: what is known of it if the data contradict the statement."""


@dataclass(frozen=True)
class Term:
    value: float
    uncertainty: float
    contradicts_prior: bool
    """Whether what was stated of it had to be given up."""
    effect: float
    """How far it moves the time that it moves most, relative to that time."""


@dataclass(frozen=True)
class JointFit:
    terms: dict[str, Term]
    k0: list[Estimate]
    residuals_s: list[Array]
    """With the visits' shared errors left in."""
    delays_s: list[float]
    own_scatter: float


def fields_by_mobility(points: Sequence[DriftTimes]) -> list[int]:
    """For each mobility that differs from the others, the most fields at which one of its ions was seen."""
    mobilities = like_numbers(np.array([np.mean(each.density_per_V / each.time_s) for each in points]), _OTHER_MOBILITY)
    return list(dict(sorted(zip(mobilities.tolist(), (each.fields for each in points), strict=True))).values())


def shows_gas_speed(points: Sequence[DriftTimes], *, own_delays: bool) -> bool:
    """Whether the times say more than it takes to fix the gas speed and the delays."""
    unknowns_of_an_ion, common_unknowns = (2, 1) if own_delays else (1, 2)
    return sum(max(count - unknowns_of_an_ion, 0) for count in fields_by_mobility(points)) > common_unknowns


def fit_jointly(points: Sequence[DriftTimes], priors: Mapping[str, Prior], *, own_delays: bool) -> JointFit:
    """With `own_delays`, each ion spends its own time outside the tube, as it does in a mass spectrometer."""
    fit = _Fit(points, [priors[name] for name in TERMS], own_delays)
    fit.settle()
    if (wrong := fit.contradicted_term()) is None:
        return fit.result(())
    # The terms can stand in for each other, so one wrong statement leaves no trust in the rest.
    doubting = _Fit(points, [priors[name].fallback or priors[name] for name in TERMS], own_delays)
    doubting.settle()
    terms = doubting.result(()).terms
    far = [
        term
        for term, name in enumerate(TERMS)
        if priors[name].fallback
        and abs(terms[name].value - priors[name].value)
        > 3 * math.hypot(terms[name].uncertainty, priors[name].uncertainty)
    ]
    return doubting.result(far or [wrong])


def _alternatives(priors: Sequence[Prior]) -> list[tuple[float, Array]]:
    """The usual case; each term in each of its rarer ones; and all that have one, in the first of them."""
    usual = np.array([each.uncertainty for each in priors])
    found = [(1.0, usual)]
    for term, prior in enumerate(priors):
        found += [(chance, np.where(np.arange(len(usual)) == term, size, usual)) for chance, size in prior.wider]
    if sum(bool(each.wider) for each in priors) > 1:
        chances, sizes = np.array([each.wider[0] if each.wider else (1.0, each.uncertainty) for each in priors]).T
        found.append((float(np.sort(chances)[:2].prod()), sizes))
    return found


class _Fit:
    """Gauss-Newton steps in the logarithm of time, since errors of the conditions move a time by a share of itself."""

    def __init__(self, points: Sequence[DriftTimes], priors: Sequence[Prior], own_delays: bool) -> None:
        self._points, self._priors, self._own_delays = points, priors, own_delays
        self._counts = np.array([len(each.time_s) for each in points])
        self._ion = np.repeat(np.arange(len(points)), self._counts)
        self._time_s, self._voltage_V, self._pressure_Torr, self._temperature_K = (
            np.concatenate([getattr(each, quantity) for each in points]) for quantity in _QUANTITIES
        )
        self._length_cm = np.array([each.length_cm for each in points])[self._ion]
        self._density = relative_density(self._pressure_Torr, self._temperature_K)
        self._visit, self._field = self._visits()
        self._scatter, self._least_scatter = self._known_scatter()
        self._noisiness = np.ones(len(points))
        self._expected = np.array([each.value for each in priors])
        self._terms, self._delays_s = self._expected.copy(), np.zeros(len(points))
        speed_cm_per_s = self._length_cm / self._time_s + self._terms[0]
        self._k0 = self._mean_by_ion(speed_cm_per_s * self._length_cm * self._density / self._voltage_V)

    def _visits(self) -> tuple[Indices, Indices]:
        """Of each point, and the field of each. Points with the same readings were measured together."""
        readings = np.column_stack([self._voltage_V, self._pressure_Torr, self._temperature_K])
        _, reading = np.unique(readings, axis=0, return_inverse=True)
        seen, visits = Counter[tuple[int, int]](), dict[tuple[int, int], int]()
        visit = np.empty_like(self._ion)
        for point, key in enumerate(zip(self._ion.tolist(), reading.ravel().tolist(), strict=True)):
            seen[key] += 1
            visit[point] = visits.setdefault((key[1], seen[key]), len(visits))
        field = like_numbers(self._density / self._voltage_V)
        if len(visits) > _MOST_VISITS:  # what is left of their errors is what repeats at each field
            return field, np.unique(field)
        return visit, field[np.unique(visit, return_index=True)[1]]

    def _known_scatter(self) -> tuple[Array, float]:
        """From the peak fits, which know the weak ions but not all that moves a time. So they weigh only in part."""
        if any(each.u_time_s is None for each in self._points):
            return np.ones(len(self._ion)), LEAST_SCATTER
        variances = (np.concatenate([each.u_time_s for each in self._points]) / self._time_s) ** 2 + LEAST_SCATTER**2
        usual = float(np.median(variances))
        return np.sqrt((variances + usual) / (2 * usual)), math.sqrt(usual)

    def _mean_by_ion(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._ion, values) / self._counts)

    def _linearise(self) -> None:
        gas_cm_per_s, delay_s, offset_V = self._terms
        drop_V = self._voltage_V + offset_V
        driven_cm_per_s = self._k0[self._ion] * drop_V / (self._length_cm * self._density)
        speed_cm_per_s = driven_cm_per_s - gas_cm_per_s
        drift_s = self._length_cm / speed_cm_per_s
        self._fitted_s = drift_s + delay_s + self._delays_s[self._ion]
        if not (np.all(speed_cm_per_s > 0) and np.all(self._fitted_s > 0) and np.all(drop_V > 0)):
            raise DataError("the times of the ions do not fit one tube; check that the rows belong together")
        self._drift_share = drift_s / self._fitted_s
        self._by_density = self._drift_share * driven_cm_per_s / speed_cm_per_s
        self._by_terms = np.column_stack(
            [self._drift_share / speed_cm_per_s, 1 / self._fitted_s, -self._by_density / drop_V]
        )
        own = np.column_stack([1 / self._fitted_s, -self._by_density])[:, 0 if self._own_delays else 1 :]
        scatter = self._scatter * self._noisiness[self._ion]
        self._model = MixedModel(
            Design(
                self._ion, self._visit, self._field, own, self._by_terms, self._by_density, scatter, self._least_scatter
            )
        )
        self._y = np.log(self._time_s / self._fitted_s) + self._by_terms @ (self._terms - self._expected)

    def settle(self) -> None:
        for _ in range(_MOST_ROUNDS):
            self._linearise()
            self._posterior = self._model.posterior(self._y, _alternatives(self._priors))
            terms, k0_steps, left = (each[:, 0] for each in self._model.solve(self._posterior, self._y[:, None]))
            common, shared = terms[: len(TERMS)], terms[len(TERMS) :]
            self._residuals = left + self._by_density * shared[self._visit]
            if self._own_delays:
                rest = self._y - self._residuals - self._by_terms @ common + self._by_density * k0_steps[self._ion]
                self._delays_s += self._mean_by_ion(rest * self._fitted_s)
            moved = max(np.abs(k0_steps).max(), np.abs(self._by_terms * (self._expected + common - self._terms)).max())
            self._terms, self._k0 = self._expected + common, self._k0 * np.exp(k0_steps)
            if not self._reweigh(left) and moved < _SETTLED:
                return
        raise DataError("the fit of all ions together does not settle; check that the rows belong together")

    def _reweigh(self, left: Array) -> bool:
        """An ion that scatters far more than most gets less say, and the larger uncertainty that is its own."""
        freedom = self._counts - (2 if self._own_delays else 1)
        if (judged := freedom > 0).sum() < 3:
            return False
        variances = np.bincount(self._ion, (left / self._scatter) ** 2) / freedom.clip(1)
        # The median of few squares lies under their mean.
        usual = np.median((variances * freedom / chdtri(freedom.clip(1), 0.5))[judged])
        ratios = variances / max(float(usual), self._least_scatter**2)
        wide = judged & (ratios * freedom > chdtri(freedom.clip(1), _RARELY_SO_WIDE))
        grown = wide & (np.sqrt(ratios) > 1.2 * self._noisiness)
        self._noisiness = np.where(grown, np.sqrt(ratios), self._noisiness)
        return bool(grown.any())

    def contradicted_term(self) -> int | None:
        """The stated one without which the times are explained best, if that is far better than with it."""
        gains = {}
        for term, prior in enumerate(self._priors):
            if loose := prior.fallback:
                y = self._y + self._by_terms[:, term] * (prior.value - loose.value)
                priors = [loose if index == term else each for index, each in enumerate(self._priors)]
                gains[term] = (
                    self._model.posterior(y, _alternatives(priors)).log_evidence - self._posterior.log_evidence
                )
        best = max(gains, key=gains.__getitem__, default=None)
        return best if best is not None and gains[best] > math.log(_ODDS_TO_GIVE_WAY) else None

    def result(self, contradicted: Sequence[int]) -> JointFit:
        lines, own = _lines_of_fit(self._model, self._posterior)
        names, shifts = self._influences()
        of_terms, of_ions, _ = self._model.solve(self._posterior, shifts)
        for name, parts in zip(names, of_ions.T, strict=True):
            lines[name] = lines.get(name, 0.0) + parts
        budgets = [
            Budget({name: float(parts[ion]) for name, parts in lines.items() if parts[ion]}, float(own[ion]))
            for ion in range(len(self._points))
        ]
        effects = np.abs(self._by_terms * self._terms).max(axis=0)
        deviations = np.sqrt(self._posterior.covariance.diagonal() + (of_terms**2).sum(axis=1))
        return JointFit(
            {
                name: Term(
                    float(self._terms[term]), float(deviations[term]), term in contradicted, float(effects[term])
                )
                for term, name in enumerate(TERMS)
            },
            [Estimate(k0, budget) for k0, budget in zip(self._k0.tolist(), budgets, strict=True)],
            np.split(-np.expm1(-self._residuals) * self._time_s, np.cumsum(self._counts)[:-1]),
            (self._delays_s + self._terms[1]).tolist(),
            math.sqrt(self._posterior.own_variance),
        )

    def _influences(self) -> tuple[list[str], Array]:
        """How far each moves the measured times against the fitted ones."""
        names = list(dict.fromkeys(each.name for ion in self._points for each in ion.influences))
        per_unit = {
            "length_cm": -(self._drift_share + self._by_density) / self._length_cm,
            "time_s": 1 / self._fitted_s,
            "voltage_V": -self._by_terms[:, 2],
            "pressure_Torr": -self._by_density / self._pressure_Torr,
            "temperature_K": self._by_density / self._temperature_K,
        }
        shifts, ends = np.zeros((len(self._ion), len(names))), np.cumsum(self._counts)
        for ion, start, end in zip(self._points, ends - self._counts, ends, strict=True):
            for each in ion.influences:
                moved = (getattr(each, quantity) * slopes[start:end] for quantity, slopes in per_unit.items())
                shifts[start:end, names.index(each.name)] += sum(moved)
        return names, shifts


def _lines_of_fit(model: MixedModel, posterior: Posterior) -> tuple[dict[str, Array], Array]:
    """The ions' covariance as independent lines of a budget, and what is each ion's own.

    The terms are correlated, so each line holds what the earlier ones leave unexplained.
    """
    leverage, left, lines = model.leverage, posterior.covariance, {}
    for term, name in enumerate(TERMS):
        if left[term, term] > 1e-12 * posterior.covariance[term, term]:
            column = left[:, term] / math.sqrt(left[term, term])
            lines[name], left = -leverage @ column, left - np.outer(column, column)
    shared = slice(len(TERMS), None)
    values, vectors = np.linalg.eigh(left[shared, shared])
    directions, sizes, _ = np.linalg.svd(leverage[:, shared] @ (vectors * np.sqrt(values.clip(0))), full_matrices=False)
    parts = (directions * sizes * np.where(directions.sum(axis=0) < 0, -1, 1)).T
    own = model.own_deviations(posterior) ** 2
    total, count = own + (parts**2).sum(axis=0), 0
    for part in parts:
        if count < _MOST_SHARED_LINES and np.any(part**2 > _SHARE_FOR_A_LINE * total):
            count += 1
            lines[f"{SHARED_SCATTER} {count}" if count > 1 else SHARED_SCATTER] = part
        else:
            own += part**2
    return lines, np.sqrt(own)
