"""The checks of one channel's evenness over the sky."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..engine.diagnostics.evidence import Size
from ..engine.diagnostics.galaxy import emission, profile
from ..engine.diagnostics.places import Unevenness, best_spot, unevenness
from ..engine.diagnostics.products import Product
from ..engine.instrument.instrument import Instrument
from ..engine.sphere.directions import direction, lon_lat
from ..engine.sphere.healpy_calls import rotation
from ..engine.sphere.multipoles import padded
from ..pipeline import stages
from ..settings.masks import HoleMask
from .check import Remedy
from .measuring import tiling_of
from .outcome import UNKNOWN, Finding, Inquiry, Outcome, Place, p_of, why_rough

_FIRST_BIN = 20  # About the last multipole in the first bin of the noise that splits measure.
VISIBLE = 0.5  # The error of a tile's noise, as a share of it, under which a pattern can be seen.


def _place(inquiry: Inquiry, vector: np.ndarray) -> Place:
    return Place(inquiry.frame, *map(float, lon_lat(vector)))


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
    finding = Finding(
        "source",
        {"sigmas": size, "place": _place(inquiry, spot.place)},
        (Remedy(experiment=inquiry.name(e), key="mask", value=hole),),
        disc=(*spot.place, radius),
    )
    return replace(outcome, findings={(e,): finding})


def spread(inquiry: Inquiry, uneven: Unevenness, *experiments: int) -> dict[str, object]:
    """How uneven a map or a difference is, and where, as facts."""
    worst = np.abs(uneven.pulls).argmax()
    centre = tiling_of(inquiry.scope, inquiry.fields, *experiments).centres(uneven.tiles)[worst]
    return {"rms": uneven.rms, "sign": uneven.pulls[worst], "place": _place(inquiry, centre)}


def _of_galaxy(
    inquiry: Inquiry, e: int, name: str, size: Size | None, is_tested: bool, **facts: object
) -> Outcome:
    """The Galaxy can only add to a map."""
    is_failed = size and size.value > 0 and p_of(size) < inquiry.least_p
    return Outcome(
        name=name,
        experiments=(e,),
        fields=inquiry.fields,
        size=size or UNKNOWN,
        p_value=p_of(size),
        untested="" if is_tested else "few latitudes",
        findings={(e,): Finding(name, {"rise": size, **facts})} if is_failed else {},
    )


def _galaxy(inquiry: Inquiry, e: int, uneven: Unevenness) -> Outcome:
    centres = tiling_of(inquiry.scope, inquiry.fields, e).centres(uneven.tiles)
    brightness = profile(centres, inquiry.frame)
    size = uneven.along(brightness / brightness.max())
    nearest = rotation(inquiry.frame, "galactic") @ centres[brightness.argmax()]
    is_tested = not why_rough(size, "few latitudes")
    return _of_galaxy(inquiry, e, "Galaxy", size, is_tested, latitude=abs(lon_lat(nearest)[1]))


def _emission(inquiry: Inquiry, e: int, squares: list[Product]) -> Outcome:
    """Of T, at 15° from the plane. A filter is left out, since what it spares varies with m."""
    instrument, scope = inquiry.instrument(e), inquiry.scope
    ell = np.arange(instrument.beam.size)
    sky = inquiry.spectra["TT"]
    noise = instrument.noise_level * scope.noise_scale**2 * instrument.noise_colour(ell.size)
    if inquiry.channel(e).splits:  # They have few modes with which to measure a red noise.
        noise = noise * np.maximum(_FIRST_BIN / np.maximum(ell, 1), 1) ** 4
    spectrum = padded(sky, ell.size) * np.nan_to_num(instrument.unfiltered_beam, nan=1) ** 2 + noise
    # A map with more power than stated scatters more, whatever the cause.
    growth = max(
        one.whole.product
        / (one.window.band_power(sky) + one.whole.noise_x + one.whole.systematic_x)
        for one in squares
    )
    alm = stages.map_harmonics(scope.survey("T"), scope.sky, e)
    on_plane = emission(instrument, alm, inquiry.frame, max(growth, 1) * spectrum)
    size = on_plane and Size(*np.multiply(on_plane, profile(direction(0, 15), "galactic")))
    return _of_galaxy(inquiry, e, "Galactic emission", size, bool(size))


def _evenness(inquiry: Inquiry, e: int, squares: Mapping[str, list[Product]]) -> list[Outcome]:
    def outcome(name: str, uneven: Unevenness, untested: str = "") -> Outcome:
        return Outcome(
            name=name,
            experiments=(e,),
            fields=inquiry.fields,
            size=uneven.rms,
            p_value=uneven.p_value,
            untested=untested,
        )

    def blamed(one: Outcome, uneven: Unevenness) -> Outcome:
        return replace(one, findings={(e,): Finding(one.name, spread(inquiry, uneven, e))})

    of_noise = unevenness(squares, inquiry.spectra, of_noise=True)
    of_sky = unevenness(squares, inquiry.spectra, of_noise=False)
    if not (of_noise and of_sky):
        return [
            Outcome(name="evenness", experiments=(e,), fields=inquiry.fields, untested="few modes")
        ]
    is_visible = np.median(of_noise.errors) < VISIBLE or of_noise.chi2 > 1.5 * of_sky.chi2
    pattern = outcome("noise pattern", of_noise, "" if is_visible else "sky hides noise")
    if not inquiry.instrument(e).variance:
        pattern = replace(pattern, size=UNKNOWN, p_value=1.0, untested="no noise")
    evenness = outcome("evenness", of_sky)
    galaxy = _galaxy(inquiry, e, of_sky)
    is_uneven = min(pattern.p_value, evenness.p_value) < inquiry.least_p
    # The trend with latitude is the cause if it is most of the unevenness.
    of_galaxy = (galaxy.size.value / galaxy.size.error) ** 2
    if is_uneven and of_galaxy < (max(of_noise.chi2, of_sky.chi2) - of_sky.pulls.size) / 2:
        galaxy = replace(galaxy, findings={})
    if is_visible and of_noise.chi2 >= of_sky.chi2 and pattern.p_value < inquiry.least_p:
        pattern = blamed(pattern, of_noise)
    elif is_uneven:
        evenness = blamed(evenness, of_sky)
    return [pattern, evenness, galaxy]


def place_outcomes(inquiry: Inquiry, e: int, squares: Mapping[str, list[Product]]) -> list[Outcome]:
    of_t = [_emission(inquiry, e, squares["TT"])] if "TT" in squares else []
    return [source_outcome(inquiry, e), *_evenness(inquiry, e, squares), *of_t]
