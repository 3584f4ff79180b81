"""What a plain Monte Carlo of a polarised run must show."""

import numpy as np
from scipy import stats

import nseapp


def assert_unbiased_with_true_covariance(settings, count):
    """Each cell may be off by chance, and its error bar by 5 % more. Means are held far closer."""
    study, result = nseapp.monte_carlo(settings, count), nseapp.estimate(settings)
    cells = len(result.pairs) * len(result) * len(settings.bands)
    chance = stats.norm.isf(0.005 / (2 * cells)) / np.sqrt(count)
    squares = []
    for pair in result.pairs:
        one, use = study.of(pair), np.array([s.modes >= 50 for s in result.of(pair).values()])
        pulls = ((one.powers - one.truth) / one.error)[:, use]
        ratio = (one.sd / one.error)[use]
        assert np.abs(pulls.mean(0)).max() < chance, (pair, pulls.mean(0))
        assert abs(pulls.mean()) < 0.05 + 3 * stats.sem(pulls.mean(1)), (pair, pulls.mean())
        assert np.abs(ratio - 1).max() < 0.05 + chance / np.sqrt(2), (pair, ratio)
        assert abs(ratio.mean() - 1) < 0.1, (pair, ratio)
        squares += list(pulls.mean(0) ** 2 - stats.sem(pulls) ** 2)
    assert np.mean(squares) < 0.08**2  # That of the true bias, over all cells.
    powers = np.hstack([study.of(pair).powers[:, 0] for pair in result.pairs])
    error = np.sqrt(np.diag(joint := result.joint_covariance()))
    residual = np.corrcoef(powers.T) - joint / np.outer(error, error)
    assert residual[np.triu_indices(error.size, 1)].std() < 1.25 / np.sqrt(count)
    return study
