"""A band's weights and coefficients at any points of the sky."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..engine.transforms import filtered, synthesis_at
from ..engine.weights import Weights, mixed_weights, pair_sum, weights_at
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
    that is not kept. For a pair of two fields, ω, ñ and γ̃ are those of the second.
    """

    analysis: Analysis
    j: int
    theta: np.ndarray
    phi: np.ndarray

    @property
    def experiments(self) -> list[int]:
        return self.analysis.enabled

    @cached_property
    def _sides(self) -> list[Weights]:
        analysis, j, found = self.analysis, self.j, []
        weighting = stages.weighting(analysis.choice(j))
        for survey, own in zip(analysis.surveys, weighting.priors, strict=True):
            prior = (
                float(np.nan_to_num(analysis.band(j).prior[0], nan=1)) if weighting.iterate else own
            )
            fields, alone = (
                stages.band_fields(survey, analysis.needlet(j)),
                replace(weighting, priors=(own,)),
            )
            found.append(weights_at(fields, alone, self.experiments, prior, self.theta, self.phi))
        return found

    @cached_property
    def weights(self) -> Weights:
        first, *second = self._sides
        if second:
            return mixed_weights(first, second[0], stages.weighting(self.analysis.choice(self.j)))
        return first

    def _where_kept(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.weights.density > 0, values, np.nan)

    @property
    def omega(self) -> np.ndarray:
        """ω (eq. 23) as (experiments, points). At each point they sum to one."""
        return np.where(self.weights.omega > 0, self.weights.omega, np.nan)

    @property
    def w(self) -> np.ndarray:
        """w (eq. 24) per steradian: its integral over the sky is one."""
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

    def _terms(self, side: int) -> np.ndarray:
        """ω_e γ_e / B_e."""
        analysis, omega = self.analysis.of(2 * self.analysis.pair[side]), self._sides[side].omega
        fields, terms = analysis.fields(self.j), np.zeros(omega.shape)
        for row, e in enumerate(self.experiments):
            if (kept := omega[row] > 0).any():
                alm = filtered(analysis.harmonics(e), fields.window.values / fields.beams[e])
                terms[row, kept] = omega[row, kept] * synthesis_at(
                    alm, self.theta[kept], self.phi[kept]
                )
        return terms

    @property
    def coefficients(self) -> np.ndarray:
        """γ̃, in µK."""
        return self._where_kept(self._terms(-1).sum(0))

    @property
    def squares(self) -> np.ndarray:
        """What w averages: γ̃² − ñ², γ̃_X γ̃_Y, or the mean cross product, in µK²."""
        with np.errstate(invalid="ignore"):
            if len(self._sides) == 2:
                cross = self.analysis.method.cross
                product, norm = (
                    np.sum(y * (x.sum(0) - cross * x), axis=0)
                    for x, y in (map(self._terms, (0, 1)), (side.omega for side in self._sides))
                )
                return self._where_kept(product / norm)
            if self.analysis.method.cross:
                return self._where_kept(pair_sum(self._terms(0)) / pair_sum(self.weights.omega))
            return self.coefficients**2 - self.weights.noise
