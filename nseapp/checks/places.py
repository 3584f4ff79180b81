"""The checks of one channel's evenness over the sky."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..engine.diagnostics.evidence import Size
from ..engine.diagnostics.places import Unevenness, best_spot, unevenness
from ..engine.diagnostics.products import Product
from ..engine.instrument.instrument import Instrument
from ..engine.sphere.directions import lon_lat
from ..engine.sphere.healpy_calls import rotation
from ..files.runs import inline
from ..settings.masks import HoleMask
from .check import Remedy
from .measuring import tiling_of
from .outcome import UNKNOWN, Diagnosis, Inquiry, Outcome, p_of, why_rough, with_error

_GALAXY_HEIGHT = np.radians(15)  # Over which its power falls by a factor of e.
VISIBLE = 0.5  # The error of a tile's noise, as a share of it, under which a pattern can be seen.


def _where(inquiry: Inquiry, vector: np.ndarray, digits: int) -> str:
    lon, lat = lon_lat(vector)
    return f"{inquiry.frame} longitude {lon:.{digits}f}°, latitude {lat:.{digits}f}°".replace(
        "-", "−"
    )


def _hole_radius(instrument: Instrument, ell: float) -> float:
    """Two widths of the beam, and what a needlet at this multipole is unsure of, in radians."""
    beam = np.nan_to_num(instrument.unfiltered_beam, nan=1)
    half_power = np.argmax(beam < 0.5) or beam.size
    return 2 * 4 * np.log(2) / half_power + 2 / ell


def source_outcome(inquiry: Inquiry, e: int) -> Outcome:
    spots = [band.spots.get((e, field)) for band in inquiry.bands for field in inquiry.fields]
    spot, p_value = best_spot([spot for spot in spots if spot])
    size = Size(max(spot.sigmas for spot in spots if spot), 1.0)
    outcome = Outcome(
        name="source", experiments=(e,), fields=inquiry.fields, size=size, p_value=p_value
    )
    if p_value >= inquiry.least_p:
        return outcome
    radius = _hole_radius(inquiry.instrument(e), spot.ell)
    disc = tuple(round(float(angle), 2) for angle in (*lon_lat(spot.place), np.degrees(radius)))
    hole = HoleMask.from_table({"without": [disc], "frame": inquiry.frame})
    diagnosis = Diagnosis(
        words=f"there is a spot of {with_error(*size)} standard deviations at "
        f"{_where(inquiry, spot.place, 2)}, which is probably a source, a cloud or a glitch: add "
        f"{inline(hole)} to the 'mask'.",
        remedies=(Remedy(experiment=inquiry.name(e), key="mask", value=hole),),
        place=(*spot.place, radius),
    )
    return replace(outcome, diagnoses={(e,): diagnosis})


def spread(inquiry: Inquiry, uneven: Unevenness, *experiments: int) -> str:
    """How uneven a map or a difference is, and where."""
    worst = np.abs(uneven.pulls).argmax()
    centre = tiling_of(inquiry.scope, inquiry.fields, *experiments).centres(uneven.tiles)[worst]
    sense = "high" if uneven.pulls[worst] > 0 else "low"
    return (
        f"by {with_error(*np.multiply(100, uneven.rms))} % rms, and is most clearly {sense} "
        f"around {_where(inquiry, centre, 0)}"
    )


def _galaxy(inquiry: Inquiry, e: int, uneven: Unevenness) -> Outcome:
    centres = tiling_of(inquiry.scope, inquiry.fields, e).centres(uneven.tiles)
    latitudes = np.arcsin(np.abs(centres @ rotation(inquiry.frame, "galactic")[2]))
    brightness = np.exp((latitudes.min() - latitudes) / _GALAXY_HEIGHT)
    size = uneven.along(brightness)
    outcome = Outcome(
        name="Galaxy",
        experiments=(e,),
        fields=inquiry.fields,
        size=size or UNKNOWN,
        p_value=p_of(size),
        untested=why_rough(size, "The noise hides the sky, or the patch spans few latitudes."),
    )
    if not (size and size.value > 0 and outcome.p_value < inquiry.least_p):
        return outcome
    words = (
        f"the power rises towards the Galaxy, by {with_error(*np.multiply(100, size))} % at "
        f"latitude {np.degrees(latitudes.min()):.0f}°, which is probably dust or synchrotron, or "
        "else noise: widen the 'mask', or clean the map."
    )
    return replace(outcome, diagnoses={(e,): Diagnosis(words=words)})


def place_outcomes(inquiry: Inquiry, e: int, squares: Mapping[str, list[Product]]) -> list[Outcome]:
    def outcome(name: str, uneven: Unevenness | None, untested: str = "") -> Outcome:
        if uneven is None:
            reason = "The map has too few modes to be cut into tiles."
            return Outcome(name=name, experiments=(e,), fields=inquiry.fields, untested=reason)
        return Outcome(
            name=name,
            experiments=(e,),
            fields=inquiry.fields,
            size=uneven.rms,
            p_value=uneven.p_value,
            untested=untested,
        )

    of_noise = unevenness(squares, inquiry.spectra, of_noise=True)
    of_sky = unevenness(squares, inquiry.spectra, of_noise=False)
    if not (of_noise and of_sky):
        return [source_outcome(inquiry, e), outcome("evenness", None)]
    is_visible = np.median(of_noise.errors) < VISIBLE or of_noise.chi2 > 1.5 * of_sky.chi2
    pattern = outcome("noise pattern", of_noise, "" if is_visible else "The sky hides the noise.")
    evenness = outcome("evenness", of_sky)
    galaxy = _galaxy(inquiry, e, of_sky)
    # The trend with latitude is the cause if it is most of the unevenness.
    of_galaxy = (galaxy.size.value / galaxy.size.error) ** 2
    if of_galaxy < (max(of_noise.chi2, of_sky.chi2) - of_sky.pulls.size) / 2:
        is_uneven = min(pattern.p_value, evenness.p_value) < inquiry.least_p
        galaxy = replace(galaxy, diagnoses={}) if is_uneven else galaxy
    if is_visible and of_noise.chi2 >= of_sky.chi2 and pattern.p_value < inquiry.least_p:
        words = (
            f"the noise departs from its stated pattern {spread(inquiry, of_noise, e)}, as with "
            f"another survey's hit map, or one in another frame: check {inquiry.key('noise')}."
        )
        pattern = replace(pattern, diagnoses={(e,): Diagnosis(words=words)})
    elif min(pattern.p_value, evenness.p_value) < inquiry.least_p:
        words = (
            f"the power varies over the sky {spread(inquiry, of_sky, e)}, which may be a "
            "foreground, a wrong hit map, or a taper that is already in the map: check the 'mask', "
            "the 'noise' and 'premasked'."
        )
        evenness = replace(evenness, diagnoses={(e,): Diagnosis(words=words)})
    return [source_outcome(inquiry, e), pattern, evenness, galaxy]
