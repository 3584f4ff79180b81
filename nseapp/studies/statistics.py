"""What a set of simulated estimates says about an estimator."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.transforms import pixel_centres
from ..engine.windows import padded
from ..errors import suggest
from ..pipeline.analysis import Analysis
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Band powers of many simulated skies. Statistics have shape (estimates, bands)."""

    settings: Settings
    names: tuple[str, ...]
    ell: np.ndarray
    truth: np.ndarray  # Σ T_ℓ C_ℓ for each band.
    sample_variance: np.ndarray  # Cosmic variance (eq. 15) over f_sky (eq. 27).
    powers: np.ndarray  # (simulations, estimates, bands)
    errors: np.ndarray  # The error bars quoted with them.
    pair: str = "TT"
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
        """The mean-square error over `sample_variance` (eq. 28)."""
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
    analysis = Analysis(settings, pair=pair)
    parts = zip(
        analysis.pairs, np.split(np.array(samples), len(analysis.pairs), axis=2), strict=True
    )
    by_pair = {name: _summary(analysis.of(name), own) for name, own in parts}
    return replace(by_pair[analysis.pair], by_pair=by_pair)


def _summary(analysis: Analysis, samples: np.ndarray) -> MonteCarlo:
    windows = [analysis.window(j) for j in analysis.bands]
    truth = np.array([window.band_power(analysis.spectrum) for window in windows])
    cosmic = np.array([
        np.sum(w.shares**2 * padded(analysis.spectrum**2 + analysis.envelope**2, w.shares.size)
                   / (2 * np.arange(w.shares.size) + 1))
        for w in windows
    ])  # fmt: skip
    points = pixel_centres(64)
    footprints = [analysis.instrument(e).footprint for e in analysis.experiments]
    seen = np.array([f.look_up(f.mask, points, analysis.frame) > 0 for f in footprints])
    # The union of the masks, which a coarse count can never put below the largest of them.
    present = (
        [e for e in own if analysis.survey.experiments[e].enabled]
        for own in analysis.estimates.values()
    )
    fsky = [
        max([seen[own].any(0).mean() * (len(own) > 1), 1e-9, *(footprints[e].fsky for e in own)])
        for own in present
    ]
    ell = np.array([window.ell for window in windows])
    powers, errors = np.swapaxes(samples, 0, 1)
    settings, names = analysis.settings, tuple(analysis.estimates)
    return MonteCarlo(
        settings,
        names,
        ell,
        truth,
        np.outer(1 / np.array(fsky), cosmic),
        powers,
        errors,
        analysis.pair,
    )
