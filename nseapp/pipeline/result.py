"""What a run gives: a spectrum for each estimate, and what is needed to use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.covariance.between_pairs import PairErrors, joint_covariance
from ..engine.covariance.sampled import Samples
from ..engine.needlets.windows import Window
from ..errors import shown, suggest
from ..settings import Settings
from .checks.check import Check


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One estimate in one pair of fields, with a value for each band. An empty band has NaN.

    Attributes
    ----------
    ell : ndarray
        The effective multipole.
    power, error : ndarray
        The band power Ĉ and its error bar, in µK² sr.
    dl, dl_error : ndarray
        The same as D_ℓ = ℓ(ℓ+1) C_ℓ / 2π, in µK².
    kept : ndarray
        The fraction of the sky that is used. It is never more than the masks leave.
    modes : ndarray
        The number of independent modes.
    covariance : ndarray
        (bands, bands): that of `power`, in (µK² sr)².
    windows : ndarray
        (bands, ℓ): the mean of `power` is `windows @ C_ℓ`. For "paper" and "cross" these are the
        nominal T_ℓ, which leave out the bias of masks and beams.
    notes : tuple of str
        Why each empty band is empty.
    simulated : ndarray
        Whether each error bar comes from simulated skies. The others are analytic.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> spectrum = nseapp.estimate(settings)["aggregate"]
    >>> spectrum.covariance.shape, spectrum.notes
    ((2, 2), ('', ''))
    """

    ell: np.ndarray
    power: np.ndarray
    error: np.ndarray
    dl: np.ndarray
    dl_error: np.ndarray
    kept: np.ndarray
    modes: np.ndarray
    covariance: np.ndarray
    windows: np.ndarray
    notes: tuple[str, ...]
    simulated: np.ndarray = field(default_factory=lambda: np.zeros(0, bool), kw_only=True)
    # For the covariance between pairs of fields.
    samples: Samples = field(default_factory=dict, repr=False, kw_only=True)


def spectrum_of(
    windows: Sequence[Window],
    *,
    power: np.ndarray,
    covariance: np.ndarray,
    responses: np.ndarray,
    kept: np.ndarray,
    modes: np.ndarray,
    notes: Sequence[str],
    simulated: Sequence[int] = (),
    samples: Samples | None = None,
) -> Spectrum:
    """`covariance` and `responses` cover only the bands whose `power` is not NaN."""
    is_full = np.isfinite(power)
    whole_covariance = np.full((power.size, power.size), np.nan)
    whole_covariance[np.ix_(is_full, is_full)] = covariance
    whole_responses = np.zeros((power.size, responses.shape[1]))
    whole_responses[is_full] = responses
    error = np.sqrt(np.diag(whole_covariance))
    dl_factors = np.array([window.dl_factor for window in windows])
    return Spectrum(
        ell=np.array([window.ell for window in windows]),
        power=power,
        error=error,
        dl=power * dl_factors,
        dl_error=error * dl_factors,
        kept=kept,
        modes=modes,
        covariance=whole_covariance,
        windows=whole_responses,
        notes=tuple(notes),
        simulated=np.isin(np.arange(power.size), simulated),
        samples=samples or {},
    )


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
        summary = f"Result of {', '.join(self)} in {len(self.settings.bands)} bands"
        return shown(summary, self.warnings)
