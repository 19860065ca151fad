"""The drift length at which measured ions agree with reference values (Stow et al. 2017)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from imsdaq_calibration.influences import Budget, Influence
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.stepped_field import DriftTimes

LENGTH_FIT = "length fit"


@dataclass(frozen=True)
class Anchor:
    """An ion that was measured and has a reference value: two K0, or two CCS."""

    measured: float
    measured_budget: Budget
    reference: float
    reference_budget: Budget
    is_ccs: bool


@dataclass(frozen=True)
class LengthScale:
    factor: float
    """The effective length over the one that was used."""
    budget: Budget
    residuals: Array
    """Of each anchor after scaling, relative to its reference value."""

    def applied_to(self, points: DriftTimes) -> DriftTimes:
        """The length now carries the anchors' errors, so that those which an ion shares with them cancel."""
        length_cm = points.length_cm * self.factor
        shifts = {name: part * length_cm for name, part in self.budget.common.items()}
        if self.budget.independent is not None:
            shifts[LENGTH_FIT] = self.budget.independent * length_cm
        own = [
            replace(each, length_cm=each.length_cm * self.factor + shifts.pop(each.name, 0.0))
            for each in points.influences
        ]
        others = [Influence(name, length_cm=shift) for name, shift in shifts.items()]
        return replace(points, length_cm=length_cm, influences=(*own, *others))


def fit_length(anchors: Sequence[Anchor]) -> LengthScale:
    """With the voltages held, K0 goes with the square of the length and CCS with its inverse. Ions count alike."""
    powers = np.array([-2.0 if anchor.is_ccs else 2.0 for anchor in anchors])
    logs = np.log([anchor.reference / anchor.measured for anchor in anchors]) / powers
    common: dict[str, float] = {}
    own_variances = []
    for anchor, power in zip(anchors, powers.tolist(), strict=True):
        for budget, sign in ((anchor.reference_budget, 1), (anchor.measured_budget, -1)):
            weight = sign / power / len(anchors)
            for name, part in budget.common.items():
                common[name] = common.get(name, 0.0) + weight * part
            if budget.independent is not None:
                own_variances.append((weight * budget.independent) ** 2)
    views = [math.sqrt(sum(own_variances))] if own_variances else []
    views += [float(logs.std(ddof=1)) / math.sqrt(len(logs))] if len(logs) > 1 else []
    residuals = np.expm1(powers * (logs.mean() - logs))
    return LengthScale(math.exp(logs.mean()), Budget(common, max(views, default=None)), residuals)
