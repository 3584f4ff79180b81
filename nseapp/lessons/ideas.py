"""Scenes that need no estimator. Each function takes its lesson's controls, by their names."""

from functools import cache

import numpy as np

from ..engine.emulator import Universe
from ..engine.flat_sky import COLUMNS, ROWS, FlatSky
from ..engine.instrument.simulation import random_sky
from ..engine.needlets.bands import BAND_SETS
from ..engine.needlets.windows import Window, prolate_window, tophat_window
from ..engine.sphere.harmonics import filtered
from ..engine.sphere.multipoles import padded
from ..engine.sphere.transforms import synthesis_at
from ..files.theory import theory, to_dl
from ..plots import markup, pictures, svg
from ..plots.pictures import HEIGHT, WIDTH, coloured, picture
from ..plots.projection import Raster, View
from ..plots.scale import Scale
from ..studies.cosmology import spectra_of
from .scene import Panel, Scene, key, name_peaks, spectrum_plot

TEMPERATURE = Scale("temperature (µK)", -300, 300)
_RADIUS = np.hypot(*np.ogrid[0.5 - ROWS / 2 : ROWS / 2, 0.5 - COLUMNS / 2 : COLUMNS / 2]) / COLUMNS


def _sky() -> np.ndarray:
    return theory("planck2018")


def _in_band(window: Window, spectrum: np.ndarray) -> np.ndarray:
    return window.values**2 * spectrum[: window.values.size]


def temperature_patch(spectrum: np.ndarray, title: str) -> Panel:
    sky = FlatSky(1.5)
    pixels = coloured(sky.field(spectrum), TEMPERATURE)
    return Panel(title, picture(pixels, sky.degrees), markup.colour_bar(TEMPERATURE))


def polarised_patch(spectrum: np.ndarray, title: str, turn: float = 0, limit: float = 0) -> Panel:
    """Its polarisation angle is `turn` degrees from E's. It is blurred to the sticks' spacing."""
    sky, ell = FlatSky(0.75), np.arange(spectrum.size)
    spectrum = spectrum * np.exp(-((ell / 520) ** 4))
    values = sky.field(spectrum)
    scale = Scale("pattern (µK)", -(limit := limit or 4 * float(values.std())), limit)
    stokes = sky.polarisation(spectrum) * np.exp(2j * np.radians(turn))
    over = pictures.frame(pictures.sticks(stokes, 34, limit / 3))
    return Panel(
        title, picture(coloured(values, scale), sky.degrees), markup.colour_bar(scale), over
    )


def ripples(band: int) -> Scene:
    window, sky = prolate_window(BAND_SETS["paper"][band - 1]), FlatSky(1.75)
    dl, (first, last) = window.band_power(_sky()) * window.dl_factor, window.band
    values = sky.field(_in_band(window, _sky())) * np.sqrt(window.dl_factor)
    scale, plot = Scale("µK", -200, 200), spectrum_plot(1000)
    plot.shade(first, last)
    plot.curve(_sky())
    name_peaks(plot, _sky())
    plot.points(window.ell, dl, colour=svg.WARM, kind="large")
    panels = (
        Panel(
            "Only the ripples of this band",
            picture(coloured(values, scale), sky.degrees),
            key(warmer="#c0322b", colder="#2f5fd0"),
        ),
        Panel("The power spectrum", plot.markup(), key(this_band=svg.WARM, all_sizes=svg.MUTED)),
    )
    numbers = {
        "range": f"{first}–{last}",
        "angle": f"{180 / window.ell:.2g}°",
        "dl": markup.short(dl),
    }
    return Scene(panels, numbers)


def needlets(opening: float) -> Scene:
    degrees, band, panels = 72, (71, 130), []
    windows = {"Top-hat": tophat_window(band, opening), "Prolate": prolate_window(band, opening)}
    for name, window in windows.items():
        theta = np.linspace(0, _RADIUS.max(), 1500)
        profile = window.profile(np.radians(degrees * theta))
        psi = np.interp(_RADIUS, theta, np.arcsinh(200 * profile / profile[0]))
        ring = pictures.ring(WIDTH / 2, HEIGHT / 2, WIDTH * np.degrees(window.cap) / degrees)
        shape = np.append(window.values[band[0] - 1 :] / window.values.max(), 0)
        points = " ".join(f"{322 + i},{42 - 28 * b:.1f}" for i, b in enumerate(shape))
        inset = (
            '<g class="bar"><rect x="310" y="6" width="84" height="54" rx="4"/>'
            f'<polyline points="{points}"/><text x="319" y="55">window in ℓ</text></g>'
        )
        words = f"Outside the ring: {markup.leakage(window)}. Faint rings are brightened."
        pixels = coloured(psi, Scale("ψ", -4, 4))
        panels.append(
            Panel(f"{name} needlet", picture(pixels, degrees), words, pictures.frame(ring + inset))
        )
    numbers = {name[:3].lower(): markup.leakage(window) for name, window in windows.items()}
    return Scene(tuple(panels), numbers | {"cap": f"{np.degrees(window.cap):.2g}°"})


_PATCH, _HALF = View((0, 0)), 0.16  # The chain's view, and half its width in radians.


def _read(alm: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At places on the chain's picture."""
    lon, lat = _PATCH.to_sky(*(np.array([x - WIDTH / 2, y - HEIGHT / 2]) * 2 * _HALF / WIDTH))
    return synthesis_at(alm, np.radians(90 - lat), np.radians(lon))


@cache
def _chain_sky() -> tuple[Window, np.ndarray, str, np.ndarray, np.ndarray]:
    """Its window, its a_ℓm of γ and its picture; the places of other needlets, and their γ."""
    window, (alm,) = prolate_window((161, 280)), random_sky(_sky(), 700, (0,))
    raster = Raster.of(_PATCH, (-_HALF, _HALF, -0.75 * _HALF, 0.75 * _HALF), 640)
    pixels = coloured(raster.image(synthesis_at(alm, *raster.angles)), TEMPERATURE)
    gamma, random = (
        filtered(alm, window.values * np.sqrt(window.dl_factor)),
        np.random.default_rng(0),
    )
    x, y = places = random.uniform(0, [WIDTH, HEIGHT], (99, 2)).T
    anywhere = np.arccos(random.uniform(-1, 1, 9900)), random.uniform(0, 2 * np.pi, 9900)
    others = np.append(_read(gamma, x, y), synthesis_at(gamma, *anywhere))
    return window, gamma, picture(pixels, np.degrees(2 * _HALF)), places, others


def chain(count: int, x: float, y: float) -> Scene:
    window, alm, patch, places, others = _chain_sky()
    x, y, count = x * WIDTH / 100, y * HEIGHT / 100, (1, 3, 10, 30, 100, 1000, 10_000)[count]
    # It is rounded as it is shown, so that a student who squares it gets the same.
    gamma = round(_read(alm, np.array([x]), np.array([y]))[0])
    squares = np.append(gamma, others[: count - 1]) ** 2
    radius = np.arange(0.5, 50)
    psi = window.profile(radius * 2 * _HALF / WIDTH)
    over = "".join(pictures.ring(a, b, 4, "other") for a, b in places.T[: count - 1])
    lens = pictures.ring(0, HEIGHT, 50, "lens") + "".join(
        pictures.ring(0, HEIGHT, r, "plus" if p > 0 else "minus", abs(p / psi[0]) ** 0.5)
        for r, p in zip(radius, psi, strict=True)
    )
    over += f'<g transform="translate({x:.1f} {HEIGHT - y:.1f})"><g>{lens}</g></g>'
    reading = f"{gamma:+d}".replace("-", "−")
    above = HEIGHT - y + (-56 if y < 0.72 * HEIGHT else 68)
    middle = np.clip(x, 45, WIDTH - 45)
    over += f'<text class="reading" x="{middle:.0f}" y="{above:.0f}">{reading} µK</text>'
    plot, shown = spectrum_plot(700, 20_000), squares[1:100]
    plot.shade(*window.band)
    plot.curve(_sky())
    plot.points(np.linspace(*window.band, 99)[np.arange(shown.size) * 37 % 99], shown, kind="ghost")
    plot.points(window.ell, squares.mean(), kind="large", colour=svg.WARM)
    panels = (
        Panel(
            "Drag the needlet over the sky",
            patch,
            markup.colour_bar(TEMPERATURE),
            pictures.frame(over),
        ),
        Panel(
            "The average of the squares",
            plot.markup(),
            key(average=svg.WARM, single_squares="var(--masked)"),
        ),
    )
    values = {
        "square": gamma**2,
        "mean": squares.mean(),
        "true": window.band_power(_sky()) * window.dl_factor,
    }
    return Scene(
        panels,
        {k: f"{v:,.0f}" for k, v in values.items()} | {"gamma": reading, "count": f"{count:,}"},
    )


def blur(beam: float, noise: float) -> Scene:
    ell, sky = np.arange(_sky().size), FlatSky(1.5)
    gain = np.exp(-ell * (ell + 1) * np.radians(beam / 60) ** 2 / (8 * np.log(2)))
    level = np.radians(noise / 60) ** 2
    values = sky.field((_sky() * gain)[:4000]) + FlatSky(1.5, 2).field(np.full(4000, level))
    effective = level / np.maximum(gain, 1e-30)
    reach = int(np.argmax(effective[2:] > _sky()[2:])) + 2
    plot = svg.Plot(svg.Axis.multipoles(2, 4000), svg.Axis.log("power Dℓ (µK²)", 3, 30_000))
    plot.shade(2, reach)
    plot.curve(_sky(), svg.INK)
    plot.curve(effective, svg.WARM, "bold")
    panels = (
        Panel(
            "What the telescope records",
            picture(coloured(values, TEMPERATURE), sky.degrees),
            markup.colour_bar(TEMPERATURE),
        ),
        Panel(
            "The sky against the noise",
            plot.markup(),
            key(sky=svg.INK, **{"noise, once the blur is undone": svg.WARM}),
        ),
    )
    return Scene(panels, {"reach": f"{reach:,}", "angle": f"{180 / reach:.2g}°"})


def e_and_b(turn: float) -> Scene:
    y, x = np.mgrid[0.5 - ROWS / 2 : ROWS / 2, 0.5 - COLUMNS / 2 : COLUMNS / 2]
    values, stokes = 0 * x, 0j * x
    for sign in (1, -1):
        z = (x + sign * COLUMNS / 4 + 1j * y) / 44
        envelope = sign * np.exp(-(np.abs(z) ** 2) / 2)
        values += envelope * (1 - np.abs(z) ** 2 / 2)
        stokes -= envelope * z**2 * np.exp(2j * np.radians(turn))
    pixels, over = coloured(values, Scale("", -1.2, 1.2)), pictures.sticks(stokes, 24, 0.5)
    share = np.sin(np.radians(2 * turn)) ** 2
    kind = "E" if share < 0.01 else "B" if share > 0.99 else "E and B"
    words = {"E": "A ring and a star", "B": "Two swirls, which a mirror exchanges"}.get(kind, "")
    panels = (
        Panel(f"A peak and a trough of {kind}", picture(pixels, 3), words, pictures.frame(over)),
        polarised_patch(theory("planck2018", "EE"), f"A sky of {kind}", turn),
    )
    return Scene(panels, {"e": f"{100 * (1 - share):.0f}\u00a0%", "b": f"{100 * share:.0f}\u00a0%"})


def universe(baryons: float, dark_matter: float) -> Scene:
    spectrum = spectra_of(Universe(baryons, dark_matter))["TT"]
    plot, dl = spectrum_plot(1500, 9500), to_dl(padded(spectrum, 800))
    plot.curve(_sky(), kind="dashed")
    plot.curve(spectrum, svg.WARM, "bold")
    name_peaks(plot, spectrum)
    panels = (
        temperature_patch(spectrum, "The sky of your universe"),
        Panel("Its power spectrum", plot.markup(), key(yours=svg.WARM, ours=svg.MUTED)),
    )
    first = int(dl[:400].argmax())
    second = dl[int(2.2 * first) : int(2.7 * first)].max()
    return Scene(panels, {"peak": str(first), "ratio": f"{dl[first] / second:.1f}"})
