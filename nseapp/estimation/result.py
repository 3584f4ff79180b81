"""What a run gives: a spectrum for each estimate, and what is needed to use it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..checks.check import Check
from ..engine.covariance.between_pairs import PairErrors, joint_covariance
from ..engine.needlets.windows import Window
from ..pipeline.spectrum import Spectrum
from ..settings import Settings
from ..support.errors import shown, suggest
from ..support.words import counted


@dataclass(frozen=True, eq=False)
class Result(Mapping[str, Spectrum]):
    """What `estimate` gives: a mapping from names to spectra, in one pair of fields.

    The names are "aggregate", then each group's, then each experiment's.

    Attributes
    ----------
    settings : Settings
        Those of the run.
    warnings : tuple of str
        All that looks wrong, each with its remedy, and the worst first. `estimate` also issues
        each as a `ResultWarning`.
    inputs : tuple of str
        How each file or array was read.
    checks : tuple of Check
        Every test of its maps, passed or not. Maps that are simulated as stated have none.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, noise=1, polarisation=True)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(31, 60)], fields="EB")
    >>> result = nseapp.estimate(settings)
    >>> result.pairs, list(result.of("BB"))
    (('EE', 'BB', 'EB'), ['aggregate', 'A'])
    >>> result.joint_covariance().shape
    (3, 3)
    """

    settings: Settings
    pair: str
    by_pair: dict[str, dict[str, Spectrum]]
    skies: dict[str, np.ndarray]  # Each pair's assumed C_ℓ from ℓ = 0, in µK² sr.
    bands: tuple[Window, ...]
    warnings: tuple[str, ...]
    autos: dict[str, Spectrum]
    inputs: tuple[str, ...]
    checks: tuple[Check, ...] = ()

    @property
    def pairs(self) -> tuple[str, ...]:
        """Those that `of` takes."""
        return tuple(self.by_pair)

    @property
    def auto(self) -> Spectrum | None:
        """The aggregate's auto-spectrum, to set beside a cross-spectrum."""
        return self.autos.get(self.pair)

    def joint_covariance(self, name: str = "aggregate") -> np.ndarray:
        """Of an estimate's `power` in all `pairs`, end to end, in (µK² sr)²; NaN if empty."""
        errors = {}
        for pair in self.pairs:
            spectrum = self.of(pair)[name]
            sky = np.array([window.band_power(self.skies[pair]) for window in self.bands])
            errors[pair] = PairErrors(
                covariance=spectrum.covariance,
                modes=spectrum.modes,
                sky=sky,
                samples=spectrum.samples,
            )
        return joint_covariance(errors)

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
        summary = f"Result of {', '.join(self)} in {counted(len(self.settings.bands), 'band')}"
        return shown(summary, self.warnings)
