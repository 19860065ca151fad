"""What a tube does to K0, from a run with one thing changed between two runs as usual."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array

BEFORE, CHANGED, AFTER = range(3)
# What a thermometer's last digit of 0.1 K hides. It may flip between two visits, or hold through a whole run.
_LEAST_SHARED_SCATTER = 1e-4
_SHARED_SCATTERS = np.geomspace(_LEAST_SHARED_SCATTER, 1e-2, 24)
_OWN_SCATTERS = np.geomspace(1e-5, 1e-2, 12)


@dataclass(frozen=True)
class Found:
    value: float
    uncertainty: float

    @property
    def limit(self) -> float:
        return abs(self.value) + 2 * self.uncertainty


@dataclass(frozen=True)
class ComparedTimes:
    """Arrays by run (before, changed, after), ion and field, with NaN for what was not seen."""

    length_cm: float
    time_s: Array
    u_time_s: Array
    density_per_V: Array

    @property
    def slowness(self) -> Array:
        """The logarithm of each time at one gas density and voltage. A rise of 0.001 is a K0 that is 0.1 % lower."""
        return np.asarray(np.log(self.time_s / self.density_per_V))

    @property
    def midway_s(self) -> Array:
        """Between the usual times and the changed ones, which makes a small shift's logarithm right to second order."""
        return np.asarray(np.sqrt(self.time_s[BEFORE] * self.time_s[CHANGED]))

    @property
    def whole(self) -> NDArray[np.bool_]:
        """By ion and field: whether all three runs have it."""
        return np.asarray(np.isfinite(self.slowness).all(axis=0))

    def shift(self, run: int) -> float:
        """How much slower the ions were in this run than before, on average and as a share."""
        return float((self.slowness[run] - self.slowness[BEFORE])[self.whole].mean())


def gas_speed_and_vapour(times: ComparedTimes, flow_ratio: Found) -> tuple[Found, Found]:
    """At the usual flow: the gas's speed in cm/s, and the share by which vapours that it flushes out lower K0.

    The gas takes the same from every ion's speed at every field. Vapours slow each ion by a share of its own, the same
    at every field, and are taken to be diluted in proportion to the flow.
    """
    ratio = flow_ratio.value
    speed, *by_ion = _fitted(times, [times.midway_s / times.length_cm, *_each_ion(times)])
    dilution = Found(1 / ratio - 1, flow_ratio.uncertainty / ratio**2)
    return _divided(speed, Found(ratio - 1, flow_ratio.uncertainty)), _worst([_divided(x, dilution) for x in by_ion])


def space_charge(times: ComparedTimes, current_ratio: Found) -> Found:
    """The share by which the usual current slows the ion that it moves most, along a straight line to no current."""
    change = Found(current_ratio.value - 1, current_ratio.uncertainty)
    return _worst([_divided(each, change) for each in _fitted(times, _each_ion(times))])


def gate_delay_s(times: ComparedTimes) -> Found:
    """How much later gate 1's usual pulser acts than gate 2's. Swapping them takes twice that from each drift time."""
    (delay_s,) = _fitted(times, [-2 / times.midway_s])
    return delay_s


def area_ratio(areas: Array) -> Found:
    """Of the changed run to the usual ones. `areas` are by run first. What the usual two differ by is its doubt."""
    whole = np.isfinite(areas).all(axis=0)
    if not whole.any():
        raise DataError("no peak was seen in all three runs")
    before, changed, after = areas[:, whole].sum(axis=1).tolist()
    ratio = 2 * changed / (before + after)
    return Found(ratio, ratio * abs(after - before) / (before + after))


def gate_depletion(areas: Array, usual_width_s: float, changed_width_s: float, time_s: Array) -> Found:
    """The share by which the gates' losses lengthen the drift time of the ion that they move most.

    `areas` are by run, ion, field and gate, and `time_s` by ion and field. A peak's area is proportional to the pulse's
    width less the time that the ion loses at the gate, and its centre is late by half of that time. With two gates,
    gate 2's loss is taken from gate 1's, as their arrival times are.
    """
    ratios = areas[CHANGED] / areas[[BEFORE, AFTER]]
    lost_s = (changed_width_s - ratios * usual_width_s) / np.where(ratios < 1, 1 - ratios, np.nan)
    shares = (lost_s[..., 0] - lost_s[..., 1:].sum(axis=-1)) / (2 * time_s)
    by_ion = [each[:, np.isfinite(each).all(axis=0)] for each in shares.swapaxes(0, 1)]
    by_ion = [each for each in by_ion if each.size]
    if (freedom := sum(each.shape[1] - 1 for each in by_ion)) < 2:
        raise DataError("too few peaks were seen in all three runs")
    variance = sum(each.shape[1] * each.mean(axis=0).var() for each in by_ion) / freedom
    found = []
    for each in by_ion:
        against_before, against_after = each.mean(axis=1).tolist()
        drift = (against_after - against_before) / 2
        found.append(Found(against_before + drift, math.sqrt(variance / each.shape[1] + drift**2)))
    return _worst(found)


def _each_ion(times: ComparedTimes) -> list[Array]:
    seen = np.asarray(times.whole.any(axis=1))
    return list(np.eye(len(seen))[seen, :, None] * np.ones(times.whole.shape))


def _divided(top: Found, bottom: Found) -> Found:
    value = top.value / bottom.value
    return Found(value, math.hypot(top.uncertainty, value * bottom.uncertainty) / abs(bottom.value))


def _worst(by_ion: list[Found]) -> Found:
    return max(by_ion, key=lambda each: each.limit)


def _fitted(times: ComparedTimes, patterns: list[Array]) -> list[Found]:
    """How much of each pattern, by ion and field, the changed run's slowness has beyond that of the usual runs.

    Besides its peaks' noise, a time has scatter of its own, and scatter that it shares with its visit and with its run.
    Three runs tell little of how large these are, so the fit is averaged over all sizes by their restricted likelihood.
    """
    used = np.broadcast_to(times.whole, times.time_s.shape)
    if not used.any():
        raise DataError("no ion was seen at the same field in all three runs")
    run, ion, field = np.nonzero(used)
    cell = ion * used.shape[2] + field
    changes = [pattern[ion, field] * (run == CHANGED) for pattern in patterns]
    design = np.column_stack([*changes, *(cell == each for each in np.unique(cell))])
    scales = np.abs(design).max(axis=0)
    if np.linalg.matrix_rank(design := design / scales) < design.shape[1]:
        raise DataError("too few fields were seen in all three runs")
    same_run = run[:, None] == run
    sharing = same_run * (1.0 + (field[:, None] == field))
    noise, slowness = np.nan_to_num(times.u_time_s / times.time_s)[used], times.slowness[used]
    values, variances, misfits = [], [], []
    for shared, own in product(_SHARED_SCATTERS, _OWN_SCATTERS):
        root = np.linalg.cholesky(shared**2 * sharing + np.diag(noise**2 + own**2))
        whitened = solve_triangular(root, np.column_stack([design, slowness]), lower=True, check_finite=False)
        triangle = np.asarray(np.linalg.qr(whitened, mode="r"))
        inverse = np.linalg.inv(triangle[:-1, :-1])
        values.append(inverse @ triangle[:-1, -1])
        variances.append((inverse**2).sum(axis=1))
        sizes = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(triangle)[:-1])).sum()
        misfits.append(triangle[-1, -1] ** 2 / 2 + sizes)
    weights = np.exp(min(misfits) - np.array(misfits))
    mean = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average(variances + (values - mean) ** 2, axis=0, weights=weights))
    return list(map(Found, (mean / scales).tolist(), (spread / scales).tolist()))[: len(patterns)]
