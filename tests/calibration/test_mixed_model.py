"""The fit of many ions at once, against the same model written out as one large covariance matrix."""

import numpy as np
import pytest

from imsdaq_calibration.mixed_model import Design, MixedModel

IONS, VISITS, DEVIATIONS = 3, 5, np.array([0.004, 0.002])


def written_out(design, y, repeating_shares):
    """Mean and covariance of (each ion's terms, the common terms), summed over a fine grid of both scatters."""
    own = np.hstack([np.eye(IONS)[design.ion] * column[:, None] for column in design.own.T])
    x, visits = np.hstack([own, design.common]), np.eye(VISITS)[design.visit] * design.shared[:, None]
    prior = np.diag(np.append(np.zeros(own.shape[1]), DEVIATIONS**-2))
    grid = np.meshgrid(np.geomspace(1e-4, 0.03, 45) ** 2, np.geomspace(1e-4, 0.1, 45) ** 2, repeating_shares)
    a, b, share = (each.reshape(-1, 1, 1) for each in grid)
    between = (1 - share) * np.eye(VISITS) + share * (design.field[:, None] == design.field)
    weights = np.linalg.inv(a * np.diag(design.scatter**2) + b * visits @ between @ visits.T)
    covariances = np.linalg.inv(x.T @ weights @ x + prior)
    means = covariances @ x.T @ weights @ y
    misfits = weights @ y @ y - np.sum(means * (x.T @ weights @ y), axis=1)
    logs = (np.linalg.slogdet(weights)[1] + np.linalg.slogdet(covariances)[1] - misfits) / 2
    chances = np.exp(logs - logs.max()) * (b / (b + a / IONS) / ((1 + a / 1e-4) * (1 + b / 1e-4)) ** 2).ravel()
    covariance = np.average(covariances, 0, chances) + np.cov(means.T, aweights=chances, ddof=0)
    return np.average(means, 0, chances), covariance


@pytest.mark.parametrize(
    ("own_terms", "field", "shares"),
    [(1, range(5), [0]), (2, range(5), [0]), (1, [0, 1, 2, 0, 1], [0, 0.5, 0.9, 0.99, 0.9999])],
)
def test_estimates_and_their_covariance(own_terms, field, shares):
    random = np.random.default_rng(own_terms)
    ion, visit = np.divmod(np.arange(IONS * VISITS), VISITS)
    own, shared, scatter = (random.uniform(0.5, 1.5, shape) for shape in ((15, own_terms), 15, 15))
    design = Design(ion, visit, np.array(field), own, random.normal(size=(15, 2)), shared, scatter)
    y = design.common @ DEVIATIONS + 0.001 * scatter * random.normal(size=15) + 0.002 * random.normal(size=5)[visit]
    mean, covariance = written_out(design, y, shares)

    model = MixedModel(design)
    posterior = model.posterior(y, [(1.0, DEVIATIONS)])
    terms, wanted, _ = model.solve(posterior, y[:, None])
    of_ions = model.leverage @ posterior.covariance @ model.leverage.T + np.diag(model.own_deviations(posterior) ** 2)
    assert np.append(wanted, terms[:2]) == pytest.approx(mean[-5:], abs=5e-6)
    assert of_ions == pytest.approx(covariance[-5:-2, -5:-2], rel=0.02, abs=2e-9)
    assert posterior.covariance[:2, :2] == pytest.approx(covariance[-2:, -2:], rel=0.02, abs=2e-10)
