"""What is believed of a calibration before its calibrants are seen. docs/twim.md gives the reasons."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.models import INERTIA, OFFSET, RADIAL, Model

EXPECTED_T0_MS = 0.6
RADIAL_MEAN, RADIAL_DEVIATION = 0.1, 0.2
_T0_DEVIATION_MS = 0.5
_LOG_G_DEVIATION = 0.2
_LOG_A_DEVIATION = 0.1
"""How far the paper's empirical a lies from 1, as a root mean square over 300 to 1000 m/s."""
_UNCHARACTERISED_WIDENING = 2.0
_FLAT = 100.0

# The hypotheses that compete: all is as usual; a is unusual; a setting is wrong. Each widens the usual prior.
HYPOTHESIS_CHANCES = np.array([0.9, 0.09, 0.01])
_WIDENINGS = np.array([[1.0, 1.0, 1.0, 1.0], [1.0, 5.0, 1.0, 1.0], [10.0, 15.0, 1.0, 10.0]])

USUAL_DEVIATIONS = np.array([1.5, 5.0, 3.0, 3.0])
"""Of each prior. That for g is narrow enough to notice a wave velocity that is wrong by a factor of two."""

LEAST_OWN_ERROR = 0.002
"""No reference CCS is better than this against its neighbours: Stow's laboratories agree to 0.29 %."""

# The misfit, a relative standard deviation in CCS, is log-normal about 0.5 %, with a factor of 4.5 as its spread.
_USUAL_MISFIT = 0.005
MISFITS = np.geomspace(1e-4, 0.5, 28)
MISFIT_LOG_PRIOR = -0.5 * (np.log(MISFITS / _USUAL_MISFIT) / 1.5) ** 2


@dataclass(frozen=True)
class Prior:
    """Normal in each coordinate. A deviation of zero fixes it."""

    mean: Array
    deviation: Array

    @property
    def free(self) -> int:
        return int(np.count_nonzero(self.deviation))

    def holding(self, index: int, value: float) -> "Prior":
        chosen = np.arange(len(self.mean)) == index
        return Prior(np.where(chosen, value, self.mean), np.where(chosen, 0.0, self.deviation))

    def hypotheses(self) -> list["Prior"]:
        return [Prior(self.mean, self.deviation * widening) for widening in _WIDENINGS]


def scaled_a(cell: Cell) -> float:
    """The paper's eq. 3, at the middle of a ramp."""
    assert cell.velocity_m_per_s is not None
    return 0.77 + 0.0004 * (cell.velocity_m_per_s.start + cell.velocity_m_per_s.end) / 2


def prior_for(model: Model, fixed: Mapping[str, float]) -> Prior:
    """Of `fixed`, the parameters that the model has are held."""
    if model.family == "power":
        mean, deviation = [math.log(50.0), 2.0], [_FLAT, _FLAT]
    else:
        mean, deviation = [0.0, 0.0], [_LOG_G_DEVIATION, _LOG_A_DEVIATION]
    prior = Prior(np.array([*mean, RADIAL_MEAN, EXPECTED_T0_MS]), np.array([*deviation, 0.0, _T0_DEVIATION_MS]))
    if not model.cell.characterised:
        prior.deviation[[0, INERTIA, OFFSET]] *= _UNCHARACTERISED_WIDENING
    prior.deviation[RADIAL] = RADIAL_DEVIATION
    held = {**fixed, **({} if model.radial else {"d": 0.0})}
    for index, name in enumerate(model.names):
        if name in held:
            prior.mean[index] = math.log(held[name]) if model.logarithmic[index] else held[name]
            prior.deviation[index] = 0.0
    return prior
