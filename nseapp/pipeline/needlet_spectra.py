"""From the bands' needlet sums to spectra."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..engine.covariance.between_bands import published_covariance
from ..engine.covariance.sampled import Samples
from ..engine.needlets.coverage import band_beam, is_filtered_out
from ..engine.sphere.multipoles import stacked
from ..support.words import counted
from .analysis import Analysis
from .sky_fractions import sky_in_bands
from .spectrum import Spectrum, spectrum_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Linear:
    """In the bands that are not empty, the band powers are `matrix` @ (the sums − `offset`)."""

    matrix: np.ndarray
    offset: np.ndarray
    covariance: np.ndarray  # Of the band powers.
    responses: np.ndarray  # Their F_ℓ.
    simulated: tuple[int, ...] = ()  # The bands whose error bars are.
    samples: Samples = field(default_factory=dict)  # By band, for the covariance between pairs.


def _out_of_reach(analysis: Analysis, last: int, members: list[int]) -> str:
    """Why none of these experiments reaches the multipole `last`."""
    start = f"The band ends above ℓ = {analysis.reach(members)}"
    plain = (analysis.loaded(e).instrument for e in members)
    if not (stopped_by_purity := [one for one in plain if last <= one.lmax]):
        return f"{start}: no map here has pixels fine enough for it."
    places, remedy = "the mask's edges", "a wider apodization"
    if holes := min(one.footprint.holes for one in stopped_by_purity):
        places += f" and its {counted(holes, 'small hole')}"
        remedy += " of the edges or of the holes"
    return (
        f"{start}, where E starts to leak into pure B at {places}. Finer pixels reach higher, and "
        f"so may {remedy}. Or state the experiment's ℓmax, to go on all the same."
    )


def why_empty(analysis: Analysis, j: int, members: list[int]) -> str:
    """The reason, and the remedy, for a band in which these experiments give nothing.

    It names no key of a run file, since the page and the static site show it as it is.
    """
    if not members:
        return "No experiment is switched on."
    for survey in analysis.surveys:
        if not any(survey.channels[e].present for e in members):
            return f"There is no {'polarisation' if survey.spin else 'temperature'} here."
    window = analysis.window(j)
    if window.band[1] > analysis.reach(members):
        return _out_of_reach(analysis, window.band[1], members)
    instruments = [analysis.instrument(e) for e in members]
    taking_part = sum(band_beam(window, instrument) > 0 for instrument in instruments)
    if not taking_part and any(is_filtered_out(window, instrument) for instrument in instruments):
        return "The filter leaves nothing of this band: under 0.0001 of its power comes through."
    if not taking_part:
        return "The beam has died before this band."
    if analysis.settings.is_cross and taking_part < 2:
        hint = " Splits are crossed by every other method." if analysis.with_splits else ""
        return f"A cross-spectrum needs two experiments that reach this band.{hint}"
    if analysis.settings.is_cross:
        return "No point passes the threshold in two experiments at once. Try a lower threshold."
    return "No needlet is unmasked enough to pass the threshold. Try a lower threshold."


def published(analysis: Analysis, k: int) -> Linear:
    """Estimate k's sums as they stand, with the nominal T_ℓ as their response."""
    full = analysis.full_bands(k)
    return Linear(
        matrix=np.eye(len(full)),
        offset=np.zeros(len(full)),
        covariance=published_covariance([analysis.band(j) for j in full], k, analysis.envelope),
        responses=stacked([analysis.window(j).weights for j in analysis.bands])[full],
    )


def needlet_spectra(
    analysis: Analysis, linear: Callable[[Analysis, int], Linear] = published
) -> dict[str, Spectrum]:
    """Every estimate's spectrum: its sums, through `linear`."""
    bands = [analysis.band(j) for j in analysis.bands]
    observed = sky_in_bands(analysis, list(analysis.bands))
    spectra = {}
    for k, (name, members) in enumerate(analysis.estimates.items()):
        full = analysis.full_bands(k)
        step = linear(analysis, k) if full else published(analysis, k)
        power = np.array([band.power[k] for band in bands])
        power[full] = step.matrix @ (power[full] - step.offset)
        spectra[name] = spectrum_of(
            [band.window for band in bands],
            power=power,
            covariance=step.covariance,
            responses=step.responses,
            kept=np.minimum([band.kept[k] for band in bands], observed[k]),
            modes=np.array([band.modes[k] for band in bands]),
            notes=["" if j in full else why_empty(analysis, j, members) for j in analysis.bands],
            simulated=step.simulated,
            samples=step.samples,
        )
    return spectra
