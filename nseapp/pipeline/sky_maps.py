"""A band's weights and coefficients at any points of the sky."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.transforms import filtered, synthesis_at
from ..engine.weights import Weights, pair_sum, weights_at
from ..errors import InputError
from . import stages
from .analysis import Analysis
from .needlet_spectra import why_empty


def why_unmapped(analysis: Analysis, j: int) -> str:
    """Why the aggregate has no weights in band j, if it has none."""
    kept = analysis.band(j).kept[0]
    return "" if kept else why_empty(analysis, j, analysis.enabled)


def require_band(analysis: Analysis, j: int) -> None:
    """Refuse a band in which the aggregate has no weights."""
    if reason := why_unmapped(analysis, j):
        raise InputError(f"band {j + 1} is empty, so it has no weights. {reason}")


@dataclass(frozen=True, eq=False)
class BandMaps:
    """The aggregate of band j at colatitudes `theta` and longitudes `phi`, in radians.

    Maps of single experiments have a row for each one that is switched on. NaN marks the sky
    that is not kept.
    """

    analysis: Analysis
    j: int
    theta: np.ndarray
    phi: np.ndarray

    @property
    def experiments(self) -> list[int]:
        return self.analysis.enabled

    @cached_property
    def weights(self) -> Weights:
        analysis, j = self.analysis, self.j
        weighting = stages.weighting(analysis.choice(j))
        prior = analysis.band(j).prior[0] if weighting.iterate else weighting.prior
        fields, prior = analysis.fields(j), float(np.nan_to_num(prior, nan=1))
        return weights_at(fields, weighting, self.experiments, prior, self.theta, self.phi)

    def _where_kept(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.weights.density > 0, values, np.nan)

    @property
    def omega(self) -> np.ndarray:
        return np.where(self.weights.omega > 0, self.weights.omega, np.nan)

    @property
    def w(self) -> np.ndarray:
        """w per steradian: its integral over the sky is one."""
        band = self.analysis.band(self.j)
        return self._where_kept(self.weights.density / (band.total_weight[0] or np.nan))

    @property
    def noise(self) -> np.ndarray:
        """ñ, in µK."""
        return self._where_kept(np.sqrt(self.weights.noise))

    @property
    def kept(self) -> np.ndarray:
        """How many experiments pass their threshold."""
        count = np.count_nonzero(self.weights.omega, axis=0)
        return np.where(count > 0, count, np.nan)

    @cached_property
    def _terms(self) -> np.ndarray:
        """ω_e γ_e / B_e."""
        fields, terms = self.analysis.fields(self.j), np.zeros(self.weights.omega.shape)
        for row, e in enumerate(self.experiments):
            if (kept := self.weights.omega[row] > 0).any():
                alm = filtered(
                    self.analysis.harmonics(e)[0], fields.window.values / fields.beams[e]
                )
                gamma = synthesis_at(alm, self.theta[kept], self.phi[kept])
                terms[row, kept] = self.weights.omega[row, kept] * gamma
        return terms

    @property
    def coefficients(self) -> np.ndarray:
        """γ̃, in µK."""
        return self._where_kept(self._terms.sum(0))

    @property
    def squares(self) -> np.ndarray:
        """What w averages: γ̃² − ñ², or the mean cross product, in µK²."""
        with np.errstate(invalid="ignore"):
            if self.analysis.method.cross:
                return self._where_kept(pair_sum(self._terms) / pair_sum(self.weights.omega))
            return self.coefficients**2 - self.weights.noise
