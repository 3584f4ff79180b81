"""What a set of simulated estimates says about an estimator."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.sphere.multipoles import mode_counts, padded
from ..pipeline.analysis import Analysis
from ..pipeline.sky_fractions import observed_fraction
from ..pipeline.warnings import warnings
from ..settings import Settings
from ..support.errors import suggest


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The band powers of many simulated skies, from `monte_carlo`.

    Powers are in µK² sr, and its statistics have the shape (estimates, bands).

    Attributes
    ----------
    names : tuple of str
        Those of the estimates.
    ell : ndarray
        Each band's effective multipole.
    truth : ndarray
        Each band's Σ T_ℓ C_ℓ.
    powers, errors : ndarray
        (skies, estimates, bands): each sky's band powers, and their quoted error bars.
    warnings : tuple of str
        Doubts about the run's inputs.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> study = nseapp.monte_carlo(settings, 5)
    >>> study.names, study.sd.shape
    (('aggregate', 'A'), (2, 2))
    """

    settings: Settings
    names: tuple[str, ...]
    ell: np.ndarray
    truth: np.ndarray
    sample_variance: np.ndarray  # Cosmic variance over f_sky (the paper's eq. 15 and 27).
    powers: np.ndarray
    errors: np.ndarray
    pair: str = "TT"
    warnings: tuple[str, ...] = ()
    by_pair: dict[str, "MonteCarlo"] = field(default_factory=dict, repr=False)

    def of(self, pair: str) -> "MonteCarlo":
        """The same skies' statistics for another pair of fields."""
        if pair not in self.by_pair:
            raise KeyError(f"The pair {pair!r} was not estimated. {suggest(pair, self.by_pair)}")
        return replace(self.by_pair[pair], by_pair=self.by_pair)

    @property
    def mean(self) -> np.ndarray:
        """The mean band power, in µK² sr."""
        return self.powers.mean(0)

    @property
    def sd(self) -> np.ndarray:
        """The scatter of the band powers, in µK² sr."""
        return self.powers.std(0, ddof=1)

    @property
    def error(self) -> np.ndarray:
        """The mean quoted error bar."""
        return self.errors.mean(0)

    @property
    def mse(self) -> np.ndarray:
        """The mean-square error about `truth`, in (µK² sr)²."""
        return np.mean((self.powers - self.truth) ** 2, axis=0)

    @property
    def normalised_mse(self) -> np.ndarray:
        """The mean-square error over `sample_variance` (the paper's eq. 28)."""
        return self.mse / self.sample_variance

    def band_correlation(self, name: str = "aggregate") -> np.ndarray:
        """The correlation between one estimate's bands, as (bands, bands)."""
        scores = self._scores()[:, self.names.index(name)]
        return scores.T @ scores / (len(scores) - 1)

    def aggregate_correlation(self) -> np.ndarray:
        """The correlation of each estimate with the aggregate, band by band."""
        scores = self._scores()
        return np.sum(scores * scores[:, :1], axis=0) / (len(scores) - 1)

    def _scores(self) -> np.ndarray:
        return (self.powers - self.mean) / self.sd


def summarise(settings: Settings, samples: list[np.ndarray], pair: str | None = None) -> MonteCarlo:
    """Each is a `sample` of one sky, for all the run's pairs or for the one that is named."""
    analysis = Analysis(settings, only_pair=pair)
    parts = zip(
        analysis.pairs, np.split(np.array(samples), len(analysis.pairs), axis=2), strict=True
    )
    by_pair = {name: _summary(analysis.of(name), part) for name, part in parts}
    return replace(by_pair[analysis.pair], by_pair=by_pair)


def _summary(analysis: Analysis, samples: np.ndarray) -> MonteCarlo:
    windows = [analysis.window(j) for j in analysis.bands]
    squared_sky = analysis.spectrum**2 + analysis.envelope**2
    whole_sky_variances = [
        np.sum(w.weights**2 * padded(squared_sky, w.weights.size) / mode_counts(w.weights.size))
        for w in windows
    ]
    fractions = [observed_fraction(analysis, members) for members in analysis.estimates.values()]
    return MonteCarlo(
        settings=analysis.settings,
        names=tuple(analysis.estimates),
        ell=np.array([window.ell for window in windows]),
        truth=np.array([window.band_power(analysis.spectrum) for window in windows]),
        sample_variance=np.outer(1 / np.maximum(fractions, 1e-9), whole_sky_variances),
        powers=samples[:, 0],
        errors=samples[:, 1],
        pair=analysis.pair,
        warnings=warnings(analysis),
    )
