"""Scenes that run the estimator. Each function takes its lesson's controls, by their names."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from PIL import ImageColor

from ..engine.covariance.bound import least_error
from ..engine.emulator import Universe
from ..engine.instrument.instrument import Instrument
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.healpy_calls import gaussian_beam
from ..estimation import run
from ..estimation.quality import chi_squared, noise_on_sky
from ..estimation.result import Result
from ..files.archives import is_fetched
from ..files.runs import load_run, preset
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps
from ..plots import markup, pictures, svg
from ..plots.layers import experiment_layer
from ..plots.pictures import DROPPED, MASKED, coloured, picture
from ..plots.projection import Raster, View
from ..plots.scale import Scale
from ..plots.style import Look, Pen, compared, pen, pens
from ..settings import Experiment, Settings
from ..studies.cosmology import Likelihood, spectra_of
from .scene import Panel, Scene, key, name_peaks, spectrum_plot

_BANDS = ((21, 50), (51, 80), (81, 110), (111, 140), (141, 170), (171, 200), (201, 230))
_SPARSE = 7  # One in so many of the bound's points is enough for a curve.
_BLANKS = {"masked": Look().masked, "dropped": Look().dropped}
_HOLES = Look(dark=True).masked  # A small grey hole would be lost among the pale parts of a map.
_CAMERA_DEGREES = 64


@lru_cache(64)
def estimated(settings: Settings, pair: str | None = None) -> Result:
    """On the caller's thread, which is a visitor's share of the server."""
    analysis = Analysis(settings, only_pair=pair)
    for _, steps in run.phases(analysis):
        for step in steps:
            step()
    return run.result(analysis)


@cache
def _whole_sky() -> Raster:
    return Raster.of(View(), (-2, 2, -1, 1), 900)


def _map(settings: Settings, quantity: str, raster: Raster) -> np.ndarray:
    """Each experiment's."""
    layer = experiment_layer(Analysis(settings), View(), raster, quantity)
    return np.array([raster.image(row) for row in layer.rows])


def _masked_camera(threshold: float) -> Settings:
    """With the published estimator, whose bias these lessons show."""
    camera = {"name": "Camera", "nside": 128, "beam": 20, "mask": {"galaxy": 0.7, "holes": 900}}
    return Settings(experiments=[camera], bands=_BANDS, method="paper", threshold=threshold)


def _against_truth(result: Result, before: Result, axis: svg.Axis) -> str:
    plot = svg.Plot(svg.Axis.multipoles(20, result.settings.bands[-1][1]), axis)
    plot.level(1)
    for own, shift, style in ((before, -0.15, "ghost"), (result, 0, "large")):
        s = own["aggregate"]
        x = (np.sqrt(s.ell) + shift) ** 2
        plot.points(
            x, s.dl / own.theory, s.dl_error / own.theory, svg.INK if shift else svg.WARM, style
        )
    return plot.markup()


_RATIO = svg.Axis.linear("measured / true", 0.8, 1.2, count=9)


def _mean_ratio(result: Result) -> float:
    spectrum = result["aggregate"]
    full = np.isfinite(spectrum.dl)
    weights = (result.theory / spectrum.dl_error)[full] ** 2
    return float(np.average((spectrum.dl / result.theory)[full], weights=weights))


@cache
def _camera_picture() -> tuple[Raster, np.ndarray, np.ndarray]:
    """A patch at the Galaxy's edge, near enough to show each hole; its values; and its pixels."""
    half = np.radians(_CAMERA_DEGREES / 2)
    raster = Raster.of(View((100, 28)), (-half, half, -0.75 * half, 0.75 * half), 720)
    sky = _map(_masked_camera(0.3), "map", raster)[0]
    pixels = coloured(sky, Scale("", -260, 260))
    pixels[np.isnan(sky)] = ImageColor.getrgb(_HOLES)
    return raster, sky, pixels


def masks(threshold: float, weighted: int = 0) -> Scene:
    settings, j = _masked_camera(threshold), 2
    if weighted:
        settings = settings.replace(method="decoupled", errors="analytic")
    result = estimated(settings)
    raster, sky, whole = _camera_picture()
    pixels = whole.copy()
    w = raster.image(BandMaps(Analysis(settings), j, *raster.angles).w)
    # A place fades into the colour of dropped sky as its weight falls.
    strength = np.nan_to_num(w / np.nanmax(w))[np.isfinite(sky), None]
    faded = strength * pixels[np.isfinite(sky)] + (1 - strength) * DROPPED
    pixels[np.isfinite(sky)] = np.rint(faded)
    chart = _against_truth(result, estimated(_masked_camera(0.3)), _RATIO)
    panels = (
        Panel(
            "Part of the sky that is used",
            picture(pixels, _CAMERA_DEGREES),
            key(**_BLANKS | {"masked": _HOLES}),
        ),
        Panel(
            "The spectrum, over the true one",
            chart,
            key(now=svg.WARM, **{"cut at 0.3": "var(--masked)"}),
        ),
    )
    spectrum = result["aggregate"]
    numbers = {
        "kept": markup.percent(spectrum.kept[j]),
        "ratio": markup.percent(_mean_ratio(result)),
        "error": markup.percent(spectrum.dl_error[j] / result.theory[j]),
    }
    return Scene(panels, numbers)


def bias(unbiased: int, sky: int) -> Scene:
    published = _masked_camera(0.3).replace(seed=sky - 1)
    decoupled = published.replace(method="decoupled", edges="threshold")
    result = estimated(decoupled if unbiased else published)
    chart = _against_truth(result, estimated(published), _RATIO)
    chi2, count = chi_squared(result)
    panel = Panel(
        "The spectrum, over the true one", chart, key(now=svg.WARM, as_published="var(--masked)")
    )
    numbers = {
        "ratio": markup.percent(_mean_ratio(result)),
        "chi2": f"{chi2:,.0f}",
        "count": str(count),
    }
    return Scene((panel,), numbers)


def _papers_weights() -> Settings:
    """The paper's ω and w follow the noise alone, so a lesson on them has one idea."""
    return preset("quick").replace(method="paper", threshold=0.5)


def noise(band: int) -> Scene:
    satellite = {"name": "Satellite", "nside": 256, "beam": 20, "mask": {"galaxy": 0.786}}
    satellite["noise"] = {"rms": 150, "pattern": "scan"}
    settings, raster = _papers_weights().replace(experiments=[satellite]), _whole_sky()
    clean = _map(settings, "noise", raster)[0] ** -2
    w = raster.image(BandMaps(Analysis(settings), band - 1, *raster.angles).w)
    panels = []
    for title, label, values in (
        ("How clean the map is", "1 / noise², over its median", clean),
        ("How much each place counts", "w, over its median", w),
    ):
        scale = Scale(label, 0.3, 6, log=True)
        pixels = coloured(values / np.nanmedian(values), scale)
        panels.append(Panel(title, picture(pixels), markup.colour_bar(scale)))
    first, last = settings.bands[band - 1]
    analysis = Analysis(settings)
    window, instrument = analysis.window(band - 1), analysis.instrument(0)
    size = window.values.size
    sky = window.band_power(analysis.spectrum[:size] * instrument.beam[:size] ** 2)
    numbers = {
        "range": f"{first}–{last}",
        "noise": markup.percent(instrument.noise_level / sky),
        "ratio": f"{np.nanmax(w) / np.nanmin(w):.1f}",
    }
    return Scene(tuple(panels), numbers)


def _teams() -> dict[str, Pen]:
    """The two satellites count as one, in their group's colour."""
    pen = pens(preset("quick"), Look())
    return {name: pen[name] for name in compared(preset("quick"), groups=True)}


def _by_team(rows: np.ndarray) -> np.ndarray:
    """The sums of each experiment's values."""
    return np.array([np.nansum(rows[preset("quick").estimates[name]], axis=0) for name in _teams()])


@cache
def _shares() -> np.ndarray:
    """(teams, bands): Σ w ω, in percent."""
    analysis, raster, rows = Analysis(_papers_weights()), Raster.of(View(), View().bounds, 300), []
    for j in analysis.bands:
        maps = BandMaps(analysis, j, *raster.angles)
        rows.append(100 * maps.field.omega @ maps.weights.density / maps.weights.density.sum())
    return _by_team(np.transpose(rows))


def blend(shares: np.ndarray, colours: list[str]) -> np.ndarray:
    """Each experiment's colour, by its share of each pixel."""
    shares = np.nan_to_num(shares)
    pixels = np.tensordot(shares, [ImageColor.getrgb(colour) for colour in colours], (0, 0))
    return np.where(shares.any(0)[..., None], pixels, MASKED).astype(np.uint8)


def sharing(band: int) -> Scene:
    settings, raster, shares = _papers_weights(), _whole_sky(), _shares()
    analysis, own = Analysis(settings), _teams()
    omega = np.array(
        [raster.image(row) for row in BandMaps(analysis, band - 1, *raster.angles).omega]
    )
    plot = svg.Plot(svg.Axis.multipoles(2, 500), svg.Axis.linear("share", -3, 103, "%"))
    plot.shade(first := settings.bands[band - 1][0], last := settings.bands[band - 1][1])
    ell = np.array([analysis.window(j).ell for j in analysis.bands])
    for row, one in zip(shares, own.values(), strict=True):
        plot.line(ell, row, one.colour, "bold")
        plot.points(ell[band - 1], row[band - 1], 0, one.colour, "large", one.symbol)
    pixels = blend(_by_team(omega), [one.colour for one in own.values()])
    panels = (
        Panel(
            "Which experiment has the most weight at each place",
            picture(pixels),
            markup.legend(own) + key(nobody=Look().masked),
        ),
        Panel("Their shares of the estimate", plot.markup(), markup.legend(own)),
    )
    leader = int(shares[:, band - 1].argmax())
    share = markup.percent(shares[leader, band - 1] / 100)
    return Scene(panels, {"range": f"{first}–{last}", "leader": list(own)[leader], "share": share})


def _errors(result: Result, name: str = "aggregate") -> np.ndarray:
    return 100 * result[name].dl_error / result.theory


def aggregate(without: int) -> Scene:
    every, left_out = preset("quick"), ("", "Satellite", "Balloon", "Telescope")[without]
    on = [replace(e, enabled=(e.group or e.name) != left_out) for e in every.experiments]
    result, whole = estimated(every.replace(experiments=on)), estimated(every)
    ell = whole["aggregate"].ell
    own = {name: one for name, one in _teams().items() if name in result}
    plot = svg.Plot(svg.Axis.multipoles(8, 500), svg.Axis.log("error bar", 1, 100, "%"))
    for name, one in own.items():
        errors = _errors(result, name)
        plot.line(ell, errors, one.colour)
        plot.points(ell, np.where(errors < 100, errors, np.nan), 0, one.colour, symbol=one.symbol)
    plot.line(ell, _errors(whole), svg.INK, "dashed")
    plot.line(ell, _errors(result), svg.INK, "bold")
    legend = markup.legend(own, "━ the aggregate", *["╌ with all of them"] * bool(without))
    growth = np.nan_to_num(_errors(result) / _errors(whole))
    numbers = {"growth": f"{growth.max():.1f}"}
    return Scene(
        (Panel("Each band's error, in percent of the sky's power", plot.markup(), legend),), numbers
    )


def _with_yours(radius: float) -> Settings:
    mask: list[dict[str, object]] = [{"galaxy": 0.786}, {"discs": [[70, 45, radius]]}]
    yours = Experiment(name="Yours", nside=256, mask=mask, noise=20)
    return preset("quick").replace(experiments=[*preset("quick").experiments, yours])


def _design_pens() -> dict[str, Pen]:
    return _teams() | {"Yours": pen(len(pens(preset("quick"), Look())) - 1)}  # The next unused one.


@cache
def _who_sees_what(radius: float) -> Panel:
    is_observed = _map(_with_yours(radius), "mask", _whole_sky()) > 0
    count = len(is_observed)
    last = np.where(is_observed.any(0), count - 1 - is_observed[::-1].argmax(0), -1)
    colours = [one.colour for one in _design_pens().values()]
    pixels = blend(np.array([last == e for e in range(1, count)], float), colours)
    legend = markup.legend(_design_pens()) + key(the_Galaxy=Look().masked)
    return Panel("Who sees what", picture(pixels), legend)


def _least_errors(
    analysis: Analysis, instruments: list[Instrument], noises: list[np.ndarray]
) -> np.ndarray:
    """Each band's, in percent. The bound is far cheaper than the estimator's error bar."""
    errors = []
    for window in map(analysis.window, analysis.bands):
        reaching = [e for e, one in enumerate(instruments) if band_beam(window, one)]
        chosen = [instruments[e] for e in reaching], [noises[e] for e in reaching]
        error = least_error(window, analysis.spectrum, *chosen)
        errors.append(100 * error / window.band_power(analysis.spectrum))
    return np.array(errors)


def design(radius: float, beam: float) -> Scene:
    analysis = Analysis(_with_yours(radius))
    *others, sharp = map(analysis.instrument, analysis.experiments)
    yours = replace(sharp, beam=sharp.beam * gaussian_beam(beam, sharp.beam.size - 1))
    noises = [noise_on_sky(one, analysis.frame)[::_SPARSE] for one in (*others, sharp)]
    before = _least_errors(analysis, others, noises)
    now = _least_errors(analysis, [*others, yours], noises)
    ell = [analysis.window(j).ell for j in analysis.bands]
    colour = _design_pens()["Yours"].colour
    plot = svg.Plot(svg.Axis.multipoles(30, 500), svg.Axis.linear("error bar", 0, 8, "%"))
    plot.line(ell, before, svg.MUTED, "dashed")
    plot.line(ell, now, colour, "bold")
    errors = Panel(
        "The least error that each band could have",
        plot.markup(),
        key(with_yours=colour, without=svg.MUTED),
    )
    numbers = {"now": markup.percent(now[-1] / 100), "before": markup.percent(before[-1] / 100)}
    return Scene((_who_sees_what(radius), errors), numbers)


def false_b(threshold: float, pure: int) -> Scene:
    patch = {"name": "Patch", "nside": 128, "beam": 30, "apodize": 4, "polarisation": True}
    patch["mask"] = {"discs": [[0, -40, 36]]}
    plain = Settings(
        experiments=[patch], bands=_BANDS[:5], method="paper", threshold=0.3, fields="EB"
    )
    settings = plain.replace(threshold=threshold, purify_b=bool(pure))
    result, analysis, j = estimated(settings, "BB"), Analysis(settings, only_pair="BB"), 1
    raster = Raster.of(View((0, -40)), (-0.88, 0.88, -0.66, 0.66), 720)
    gamma = raster.image(BandMaps(analysis, j, *raster.angles).coefficients)
    limit = 7 * np.sqrt(analysis.window(j).band_power(analysis.spectrum))
    pixels = coloured(gamma, Scale("", -limit, limit))
    pixels[np.isnan(gamma) & (_map(plain, "mask", raster)[0] > 0)] = DROPPED
    chart = _against_truth(
        result, estimated(plain, "BB"), svg.Axis.linear("measured / true", 0, 5, "×")
    )
    panels = (
        Panel("B, as the needlets see it", picture(pixels, 100), key(**_BLANKS)),
        Panel(
            "The B spectrum, over the true one",
            chart,
            key(now=svg.WARM, **{"plain, at 0.3": "var(--masked)"}),
        ),
    )
    return Scene(panels, {"ratio": f"{result['aggregate'].dl[j] / result.theory[j]:.1f}"})


@cache
def _measured(real: bool) -> tuple[Result, Likelihood, str]:
    stand_in = {
        "name": "Satellite",
        "nside": 256,
        "beam": 20,
        "mask": {"galaxy": 0.786},
        "noise": 30,
    }
    settings = load_run("wmap9") if real else preset("quick").replace(experiments=[stand_in])
    lat, lon = np.meshgrid(np.arange(-89.875, 90, 0.25), np.arange(0.125, 360, 0.25), indexing="ij")
    raster = Raster((0, 360, -90, 90), np.ones(lon.shape, bool), lon.ravel(), lat.ravel())
    pixels, result = (
        coloured(_map(settings, "map", raster)[0], Scale("", -260, 260)),
        estimated(settings),
    )
    return result, Likelihood.of(result), pictures.globe(pixels)


def real_sky(dark_matter: float) -> Scene:
    result, likelihood, globe = _measured(real := is_fetched("wmap9"))
    universe, spectrum = Universe(dark_matter=dark_matter), result["aggregate"]
    plot = spectrum_plot(result.settings.bands[-1][1], 8000)
    plot.curve(spectra_of(universe)["TT"], svg.WARM, "bold")
    plot.points(spectrum.ell, spectrum.dl, spectrum.dl_error)
    name_peaks(plot, spectra_of(universe)["TT"])
    title, credit = (
        "A simulated stand-in",
        "For WMAP's real sky, run <code>nseapp fetch wmap9</code> once.",
    )
    if real:
        title, credit = (
            "The real sky",
            "Nine years of WMAP (NASA/WMAP Science Team). Drag to turn it.",
        )
    panels = (
        Panel(title, globe, credit),
        Panel(
            "Its spectrum, by needlets",
            plot.markup(),
            key(measured=svg.INK, your_universe=svg.WARM),
        ),
    )
    chi2 = likelihood.chi_squared(universe)
    return Scene(panels, {"chi2": f"{chi2:,.0f}", "count": str(len(likelihood.whiten))})
