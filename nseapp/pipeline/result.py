"""What a run gives: a spectrum for each estimate, and what is needed to use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.joint import joint_covariance
from ..engine.windows import Window
from ..errors import suggest
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One estimate, with one value for each band. An empty band has NaN, and a note says why."""

    ell: np.ndarray  # The effective multipole.
    power: np.ndarray  # Ĉ, in µK² sr.
    error: np.ndarray
    dl: np.ndarray  # The plotted D_ℓ, in µK².
    dl_error: np.ndarray
    kept: np.ndarray  # Sky fraction.
    modes: np.ndarray  # Independent modes.
    covariance: np.ndarray  # Of `power`.
    windows: np.ndarray  # (bands, ℓ): the mean of `power` is windows @ C_ℓ.
    notes: tuple[str, ...]


def spectrum_of(
    bands: Sequence[Window],
    power: np.ndarray,
    covariance: np.ndarray,
    windows: np.ndarray,
    kept: np.ndarray,
    modes: np.ndarray,
    notes: Sequence[str],
) -> Spectrum:
    """`covariance` and `windows` cover only the bands whose `power` is not NaN."""
    full = np.isfinite(power)
    square, rows = np.full((full.size, full.size), np.nan), np.zeros((full.size, windows.shape[1]))
    square[np.ix_(full, full)], rows[full] = covariance, windows
    error = np.sqrt(np.diag(square))
    ell, factor = np.array([(band.ell, band.dl_factor) for band in bands]).T
    return Spectrum(
        ell, power, error, power * factor, error * factor, kept, modes, square, rows, tuple(notes)
    )


@dataclass(frozen=True, eq=False)
class NoiseTest:
    """Auto minus cross spectrum of the aggregate, against simulations of the stated noise."""

    p_value: float
    excess: float  # True over stated noise variance, less one.
    excess_error: float
    band_p_values: np.ndarray
    mismatches: tuple[str, ...] = ()  # Of gain or beam between maps, which the test allowed for.

    def __str__(self) -> str:
        verdict = "rejected" if self.p_value < 0.05 else "not rejected"
        return "".join(f"{sentence} " for sentence in self.mismatches) + (
            f"The noise model is {verdict} at the 5 % level (p = {self.p_value:.2g}): the noise "
            f"variance is {100 * self.excess:+.1f} ± {100 * self.excess_error:.1f}\u00a0% "
            "off the stated."
        )


@dataclass(frozen=True, eq=False)
class Result(Mapping[str, Spectrum]):
    """One pair of fields' spectra by name: "aggregate", then each group, then each experiment."""

    settings: Settings
    pair: str
    by_pair: dict[str, dict[str, Spectrum]]
    skies: dict[str, np.ndarray]  # Each pair's assumed C_ℓ from ℓ = 0, in µK² sr.
    bands: tuple[Window, ...]
    warnings: tuple[str, ...]
    noise_tests: dict[str, NoiseTest]
    autos: dict[str, Spectrum]
    inputs: tuple[str, ...]  # How each file or array was read.

    @property
    def pairs(self) -> tuple[str, ...]:
        """Those that `of` takes."""
        return tuple(self.by_pair)

    @property
    def noise_test(self) -> NoiseTest | None:
        """For the cross-spectra alone, and their first pair of fields."""
        return self.noise_tests.get(self.pair)

    @property
    def auto(self) -> Spectrum | None:
        """The aggregate's auto-spectrum, to set beside a cross-spectrum."""
        return self.autos.get(self.pair)

    def joint_covariance(self, name: str = "aggregate") -> np.ndarray:
        """Of an estimate's `power` in all `pairs`, end to end, in (µK² sr)²; NaN if empty."""
        spectra = {pair: self.of(pair)[name] for pair in self.pairs}
        return joint_covariance(
            {pair: s.covariance for pair, s in spectra.items()},
            {pair: s.modes for pair, s in spectra.items()},
            {
                pair: np.array([w.band_power(self.skies[pair]) for w in self.bands])
                for pair in spectra
            },
        )

    def of(self, pair: str) -> "Result":
        """The same run's spectra of another pair of fields."""
        if pair not in self.by_pair:
            raise KeyError(f"The pair {pair!r} was not estimated. {suggest(pair, self.by_pair)}")
        return replace(self, pair=pair)

    @property
    def spectra(self) -> dict[str, Spectrum]:
        """Those of this pair."""
        return self.by_pair[self.pair]

    @property
    def theory(self) -> np.ndarray:
        """The sky's spectrum in each band, binned as `dl` is, in µK²."""
        return np.array([w.band_power(self.skies[self.pair]) * w.dl_factor for w in self.bands])

    def __getitem__(self, name: str) -> Spectrum:
        if name not in self.spectra:
            raise KeyError(f"There is no estimate {name!r}. {suggest(name, self.spectra)}")
        return self.spectra[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.spectra)

    def __len__(self) -> int:
        return len(self.spectra)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<Result of {', '.join(self)} in {len(self.settings.bands)} bands>"
