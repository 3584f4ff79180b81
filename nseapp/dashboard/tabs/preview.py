"""What an experiment would see: its mask, its depth, and its noise against the sky's spectrum."""

from functools import lru_cache

import numpy as np

from ...engine.instrument.instrument import Instrument
from ...files.channels import load_channel
from ...files.theory import to_dl
from ...pipeline import stages
from ...pipeline.theories import Theory, spectrum
from ...plots import markup, svg
from ...plots.pictures import coloured, picture
from ...plots.projection import Raster, View
from ...plots.scale import Scale
from ...plots.style import DL_LABEL
from ...settings import Channel, Experiment
from ...support.errors import InputError, blame

_WIDTH = 360  # Of a picture, in pixels.
_ARCMIN = 60 * np.degrees(1)


def _instrument(channel: Channel) -> Instrument:
    """A draft is not put in the shared cache, where it would push out maps that are in use."""
    if stages.is_loaded(channel):
        return stages.loaded(channel).instrument
    with blame(channel.place):
        return load_channel(channel).instrument


def _figure(title: str, drawing: str, key: str) -> str:
    return f"<figure><h3>{title}</h3><div>{drawing}</div><footer>{key}</footer></figure>"


def _mask(instrument: Instrument) -> str:
    footprint, scale = instrument.footprint, Scale("W", 0, 1)
    raster = Raster.of(View(), (-2, 2, -1, 1), _WIDTH)
    mask = footprint.look_up(footprint.mask, raster.vectors, footprint.frame)
    title = f"Mask: {markup.percent(footprint.fsky)} of the sky"
    return _figure(title, picture(coloured(raster.image(mask), scale)), markup.colour_bar(scale, 1))


def _depth(instrument: Instrument) -> str:
    if not instrument.variance:
        return _figure("Depth: no noise is stated", "", "")
    footprint = instrument.footprint
    lon, lat, radius = footprint.enclosing_disc(footprint.frame)
    if radius < 60:
        top = 2.3 * np.sin(np.radians(radius) / 2)
        raster = Raster.of(View((lon, lat)), (-top / 0.75, top / 0.75, -top, top), _WIDTH)
        degrees = np.degrees(2 * top / 0.75)
    else:
        raster = Raster.of(View(), (-2, 2, -1, 1), _WIDTH)
        degrees = None
    depth = footprint.look_up(instrument.depths, raster.vectors, footprint.frame)
    mean = float(_ARCMIN * np.sqrt(instrument.noise_level))
    scale = Scale("µK·arcmin", mean / 3, 3 * mean, log=True)
    title = f"Depth: {markup.short(mean)} µK·arcmin"
    drawing = picture(coloured(raster.image(depth), scale), degrees)
    return _figure(title, drawing, markup.colour_bar(scale))


def _noise_against_sky(instruments: dict[str, Instrument], theory: Theory) -> str:
    skies = {pair: spectrum(theory.of(pair)) for pair in instruments}
    last = max(instrument.lmax for instrument in instruments.values())
    last = int(np.clip(last, 30, min(sky.size for sky in skies.values()) - 1))
    lowest = 0.01 if "EE" in instruments else 10
    plot = svg.Plot(svg.Axis.multipoles(2, last), svg.Axis.log(DL_LABEL, lowest, 30_000))
    for pair, instrument in instruments.items():
        kind = "dashed" if pair == "EE" else ""
        size = min(instrument.lmax, last) + 1
        noise = instrument.noise_level * instrument.noise_colour(size)
        deconvolved = to_dl(noise / np.maximum(instrument.beam[:size].astype(float) ** 2, 1e-30))
        plot.curve(skies[pair], svg.INK, kind)
        plot.line(np.arange(2, size), deconvolved[2:], svg.WARM, kind or "bold")
    key = markup.swatch(svg.INK, "sky") + markup.swatch(svg.WARM, "noise over the beam²")
    key += "<span>╌ EE</span>" if "EE" in instruments else ""
    return _figure("Noise against the sky", plot.markup(), key)


@lru_cache(64)
def _preview(channels: tuple[Channel, ...], theory: Theory) -> str:
    instruments = {"EE" if c.polarised else "TT": _instrument(c) for c in channels}
    first = next(iter(instruments.values()))
    try:
        chart = _noise_against_sky(instruments, theory)
    except InputError as error:  # The run's spectrum may have no EE, which is not the form's fault.
        chart = f"<p class='caption'>{markup.text(str(error))}</p>"
    return _mask(first) + _depth(first) + chart


def preview(experiment: Experiment, theory: Theory) -> str:
    """As markup. It refuses whatever loading the experiment would."""
    return _preview(tuple(experiment.channels("TEB")), theory)
