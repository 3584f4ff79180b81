"""One estimate's band powers, with what is needed to use them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..engine.covariance.sampled import Samples
from ..engine.needlets.windows import Window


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
