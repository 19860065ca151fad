"""Textbook formulas that the tests of uncertainty hold the product against. Nothing here imports the product."""

import csv
import math

import numpy as np
from scipy import constants

N2_DA = 28.0134
UNSEEN_EFFECTS = ("temperature gradient", "uneven field", "gate depletion", "space charge", "clustering")
ROOT_3 = math.sqrt(3)
"""Limits of ±a are a standard uncertainty of a/√3 (GUM 4.3.7)."""


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(heading for row in rows for heading in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def read_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def lines_in(row, quantity):
    """The signed lines of a reference table's row, relative to its value."""
    prefix, value = f"u_{quantity} from ", float(row[quantity])
    return {name[len(prefix) :]: float(cell) / value for name, cell in row.items() if name.startswith(prefix) and cell}


def mason_schamp(k0_or_ccs, mz, temperature_K, charge=1):
    """CCS in Å² from K0 in cm²/(V s), or the other way round, in nitrogen."""
    reduced_kg = constants.atomic_mass / (1 / (mz * charge) + 1 / N2_DA)
    per_m3 = constants.atm / (constants.k * 273.15)
    root = np.sqrt(2 * np.pi / (reduced_kg * constants.k * temperature_K))
    return 1e24 * 3 * charge * constants.e / (16 * per_m3) * root / k0_or_ccs


def relative_line(measure, inputs, **shifts):
    """How far the result moves, relative to itself, when the inputs move by one standard uncertainty (GUM 5.1.4)."""
    up, down = (
        measure(**inputs | {name: inputs[name] + step * shift for name, shift in shifts.items()})
        for step in (1e-3, -1e-3)
    )
    return np.log(up / down) / 2e-3


def line_weights(x, at):
    """A least-squares line through (x, y) has the value `weights @ y` at `at`."""
    return 1 / len(x) + (at - x.mean()) * (x - x.mean()) / np.sum((x - x.mean()) ** 2)


class LinearPosterior:
    """Bayes for y = design @ parameters + errors, with the errors and the misfit's prior of docs/twim.md.

    The parameters are normal about zero with the widths `priors`. The misfit is integrated over a fine grid.
    """

    def __init__(self, design, y, own, priors):
        misfits = np.geomspace(1e-4, 0.5, 120)
        weights = 1 / (misfits[:, None] ** 2 + own**2)
        covariances = np.linalg.inv(design.T * weights[:, None, :] @ design + np.diag(1 / np.square(priors)))
        means = np.array([each @ design.T @ (w * y) for each, w in zip(covariances, weights, strict=True)])
        squares = np.sum(weights * (y - means @ design.T) ** 2, axis=1) + np.sum((means / priors) ** 2, axis=1)
        logs = np.log(weights).sum(axis=1) + np.linalg.slogdet(covariances)[1] - squares
        logs -= (np.log(misfits / 0.005) / math.log(4.5)) ** 2
        chances = np.exp((logs - logs.max()) / 2)
        chances /= chances.sum()
        self.covariance = np.average(covariances, 0, chances) + np.cov(means.T, aweights=chances, ddof=0)
        self.misfit = math.sqrt(chances @ misfits**2)
        weighted = design.T * (chances @ weights)
        self.response = np.linalg.solve(weighted @ design + np.diag(1 / np.square(priors)), weighted)
        """How the parameters follow each y, at the weights that the misfit is expected to give."""
        self.mode = self.response @ y
