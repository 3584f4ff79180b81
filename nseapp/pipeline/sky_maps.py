"""A band's weights and coefficients at any points of the sky."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..engine.needlets.weight_maps import FieldWeights, WeightMaps, partners, weights_at
from ..engine.sphere.harmonics import filtered
from ..engine.sphere.transforms import synthesis_at
from ..support.errors import InputError
from . import band_sums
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
    thresholds: np.ndarray | None = None  # (all experiments, points), in place of the settings'.

    @property
    def experiments(self) -> list[int]:
        return self.analysis.enabled

    @cached_property
    def weights(self) -> WeightMaps:
        analysis = self.analysis
        weighting = analysis.weighting(self.j)
        priors = (analysis.band(self.j).prior[0],) if weighting.iterate else weighting.priors
        if self.thresholds is not None:
            weighting = replace(weighting, thresholds=self.thresholds)
        coverages = band_sums.coverages(analysis.choice(self.j))
        return weights_at(coverages, weighting, self.experiments, priors, (self.theta, self.phi))

    @property
    def field(self) -> FieldWeights:
        """The weights in the one field, or of the second."""
        return self.weights.fields[-1]

    def _where_kept(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.weights.density > 0, values, np.nan)

    @property
    def omega(self) -> np.ndarray:
        """ω (method, eq. 13) as (experiments, points). At each point they sum to one."""
        return np.where(self.field.omega != 0, self.field.omega, np.nan)

    @property
    def density(self) -> np.ndarray:
        """w before it is scaled, which is all that owes nothing to the rest of the sky."""
        return self._where_kept(self.weights.density)

    @property
    def w(self) -> np.ndarray:
        """w (method, eq. 7) per steradian: its integral over the sky is one."""
        return self.density / (self.analysis.band(self.j).total_weight[0] or np.nan)

    @property
    def noise(self) -> np.ndarray:
        """ñ, in µK."""
        return self._where_kept(np.sqrt(self.field.noise))

    @property
    def kept(self) -> np.ndarray:
        """How many experiments pass their threshold."""
        count = np.count_nonzero(self.field.omega, axis=0)
        return np.where(count > 0, count, np.nan)

    def _terms(self, field: int) -> np.ndarray:
        """Each experiment's part of γ̃, in the first field (0) or in the last (−1)."""
        analysis = self.analysis.of(2 * self.analysis.pair[field])
        coverage = analysis.coverage(self.j)
        factors = self.weights.fields[field].factors
        terms = np.zeros(factors.shape)
        for row, e in enumerate(self.experiments):
            if (kept := factors[row] != 0).any():
                alm = filtered(analysis.harmonics(e), coverage.window.values / coverage.beams[e])
                gamma = synthesis_at(alm, self.theta[kept], self.phi[kept])
                terms[row, kept] = factors[row, kept] * gamma
        return terms

    @property
    def coefficients(self) -> np.ndarray:
        """γ̃, in µK."""
        return self._where_kept(self._terms(-1).sum(0))

    @property
    def squares(self) -> np.ndarray:
        """What w averages: γ̃² − ñ², γ̃_X γ̃_Y, or the mean cross product, in µK²."""
        is_mixed = self.analysis.is_mixed
        cross = self.analysis.settings.is_cross
        x = self._terms(0)
        y = self._terms(-1) if is_mixed else x
        noise = 0 if is_mixed or cross else self.field.noise
        with np.errstate(invalid="ignore"):
            return self._where_kept(np.sum(x * partners(y, cross), 0) / self.weights.norm - noise)
