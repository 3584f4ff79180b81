"""The errors that a run's estimates would give the cosmological parameters."""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.emulator import Universe
from ..estimation import run
from ..estimation.result import Result
from ..files.runs import located
from ..pipeline.advice import advice
from ..pipeline.analysis import Analysis
from ..settings import Settings
from ..support.errors import warn
from .cosmology import RANGES, Likelihood
from .tensors import fit_tensors


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """All but the `centre` are by estimate."""

    centre: Universe  # The nearest to the settings' sky.
    covariances: dict[str, np.ndarray]  # About it, for those that have a band to fit.
    errors: dict[str, dict[str, float]]  # By parameter. Infinite where nothing is learnt.


def tells_r(settings: Settings) -> bool:
    """The error bars of a biased method leave out the scatter of false B."""
    return "BB" in settings.pairs and settings.is_unbiased


def lensing_note(settings: Settings) -> str:
    """What σ(r) assumes."""
    return (
        f"σ(r) has the lensing amplitude free, with {100 * settings.lensing:g}\u00a0% of lensing "
        "left in the maps. It has no foregrounds."
    )


def forecast_of(result: Result) -> Forecast:
    """From the inverse of Fisher's matrix."""
    every = {name: Likelihood.of(result, name) for name in result}
    centre = replace(every["aggregate"], power=every["aggregate"].expected(result.skies)).best
    covariances = {name: one.covariance(centre) for name, one in every.items() if one.windows}
    errors = {}
    for name in result:
        sigmas = np.sqrt(np.diag(covariances[name])) if name in covariances else RANGES
        sigmas = np.where(sigmas < RANGES, sigmas, np.inf)
        errors[name] = dict(zip(Universe._fields, sigmas.tolist(), strict=True))
        if tells_r(result.settings):
            errors[name]["r"] = fit_tensors(result, name).error
    return Forecast(centre=centre, covariances=covariances, errors=errors)


def forecast(
    settings: Settings, *, progress: run.Progress | None = None
) -> dict[str, dict[str, float]]:
    """The error of each cosmological parameter, from each estimate. There are no foregrounds.

    A published method gives way to its unbiased counterpart, since its bias would spoil any fit.
    Real and simulated experiments may be mixed, since only their error bars count.

    Parameters
    ----------
    settings : Settings
        The run. Its `lensing` is the share of the lensing BB that delensing leaves.
    progress : callable, optional
        It is called after every step, as `progress(label, done, total)`.

    Returns
    -------
    dict
        For each estimate, one σ of "baryons" (Ω_b h²), "dark_matter" (Ω_c h²), "hubble" (H₀ in
        km/s/Mpc), "tilt" (n_s), "amplitude" (10⁹ A_s) and "tau"; and of "r" where BB is
        estimated, with the lensing amplitude free. It is infinite where the bands cannot tell.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, noise=0.02, polarisation=True)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)], fields="EB")
    >>> delensed = nseapp.forecast(settings.replace(lensing=0.3))
    >>> delensed["aggregate"]["r"] < nseapp.forecast(settings)["aggregate"]["r"]
    True
    """
    unbiased = settings if settings.is_unbiased else settings.replace(method=settings.counterpart)
    analysis = Analysis(located(unbiased))
    run.work(run.phases(analysis, is_forecast=True), progress)
    result = run.result(analysis)
    warn([*result.warnings, *advice(analysis)])
    return forecast_of(result).errors
