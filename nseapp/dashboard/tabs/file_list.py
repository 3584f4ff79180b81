"""A visitor's files: what each seems to be, and the short way from a map to an experiment."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
from rich.filesize import decimal

from ...engine.bands import BAND_SETS, ending_by
from ...engine.transforms import healpix
from ...errors import InputError
from ...files.describe import Description, describe
from ...files.stokes import usual_columns
from ...pipeline.analysis import Analysis
from ...plots.pictures import coloured, encoded
from ...plots.projection import Raster, View
from ...plots.scale import Scale
from ...settings import Experiment, File, Settings
from ...settings.sources import FRAME_NAMES
from ...settings.units import microkelvin
from ..visit import TEMPLATES
from .experiment_form import from_form

_FAINT_BEAM = 0.05  # Bands that end under this say more about the beam's errors than the sky.


def _thumbnail(found: Description) -> str:
    assert found.sky
    raster = Raster.of(View(), View().bounds, 240)
    values = found.sky.values[healpix(found.sky.nside).vec2pix(raster.vectors)].astype(float)
    signed = found.kind == "map"
    values -= np.nanmedian(values) if signed and np.isfinite(values).any() else 0
    scale = Scale.fitted("", values, "signed" if signed else "linear")
    if signed and np.isfinite(values).any():  # Or the Galaxy would leave the rest blank.
        high = 2 * float(np.nanpercentile(np.abs(values), 80)) or scale.high
        scale = replace(scale, low=-high, high=high)
    image = raster.image(values)
    opacity = np.uint8(255) * np.isfinite(image)
    return encoded(np.dstack([coloured(image, scale), opacity]), "png")


def summary(file: File) -> dict[str, Any]:
    """What the list shows of a file, and what the short form needs. It keeps none of its maps."""
    try:
        found = describe(file)
    except InputError as error:
        return {"problem": str(error).removeprefix(f"{file}: ")}
    sky = found.sky
    lines = [
        line.split(": ", 1)[-1] if len(found.contents) == 1 else line for line in found.contents[:4]
    ]
    if sky:
        lines = lines or [f"nside {sky.nside}"]
        unit = f"Unit {sky.unit}" if sky.unit else "No unit stated"
        lines.append(
            f"{unit}; {sky.frame or 'no frame stated'}."
            if found.kind != "mask"
            else found.reading.notes[-1].split(", ")[-1].capitalize() + " of the sky."
        )
    return {
        "kind": found.kind,
        "lines": [*lines, *found.reading.warnings],
        "picture": sky and _thumbnail(found),
        "unit": found.unit,
        "stated": sky and sky.unit,
        "frame": sky and sky.frame,
        "polarised": any(
            f" {name}" in line for line in found.contents for name in usual_columns("Q")[:4]
        ),
        "noise": found.noise or {"rms": 0.0},
    }


def listing(files: dict[str, File], known: dict[File, dict[str, Any]]) -> str:
    rows = [
        {"name": name, "size": decimal(file.stamp[-1]), **known.get(file, {})}
        for name, file in files.items()
    ]
    return TEMPLATES.get_template("file_list.html").render(files=rows)


def short_form(file: File, known: dict[File, dict[str, Any]], taken: set[str]) -> str:
    own, noise = known[file], known[file]["noise"]
    masks, beams = (
        {f.name: f.name for f, s in known.items() if s.get("kind") == kind}
        for kind in ("mask", "beam")
    )
    size = microkelvin(own["unit"] or own["stated"]) or 1
    level, about = None, "The noise is taken from the file's variance map."
    if "sigma0" in noise:
        level = "Noise of one hit (µK)", noise["sigma0"] * size
        about = (
            "The noise follows the file's hit counts. Its level is measured on the map's "
            "smallest scales."
        )
    elif "rms" in noise:
        level = "Noise (µK per pixel)", noise["rms"] * size
        about = "The noise is measured on the map's smallest scales."
    if level and not level[1]:
        about = "The sky hides any noise on the map's smallest scales, so none is suggested."
    return TEMPLATES.get_template("use_form.html").render(
        file=file.name,
        name=free_name(PurePath(file.name).name.split(".")[0][:40] or "Map", taken),
        masks=masks,
        beams=beams,
        unit=own["unit"],
        frame=own["frame"],
        frames=FRAME_NAMES,
        level=level,
        polarised=own["polarised"],
        about_noise=about,
    )


def free_name(name: str, taken: set[str]) -> str:
    return next(n for n in (name, *(f"{name[:74]} {i}" for i in range(2, 99))) if n not in taken)


def from_short_form(form: dict[str, str], noise: dict[str, Any]) -> Experiment:
    if not (form.get("beam.file") or form.get("beam.fwhm", "").strip()):
        raise InputError(
            "No file says how blurred a map is. Give the beam's FWHM in arcmin, or 0 for none."
        )
    kind = next(iter(noise))
    keys = {
        f"noise.{k}": form.get("level") or "0" if isinstance(v, float) else v
        for k, v in noise.items()
    }
    return from_form(
        form | keys | {"noise": kind, "mask": "file" * bool(form.get("mask.file"))}, True
    )


def fitted_to_data(settings: Settings) -> Settings:
    """With the simulated maps off, and the estimator and the bands that suit the real ones."""
    real = [e for e in settings.experiments if e.map and e.enabled]
    fields = settings.fields if any(e.polarisation for e in real) else "T"
    analysis = Analysis(Settings(experiments=real, fields=fields))
    instruments = map(analysis.instrument, analysis.experiments)
    reach = max(
        min(i.lmax, int(np.argmin(np.append(i.beam, 0) > _FAINT_BEAM))) for i in instruments
    )
    bands = ending_by(reach, BAND_SETS["paper"]) or ((2, max(reach, 2)),)
    experiments = [
        replace(
            e,
            enabled=e.enabled and bool(e.map),
            threshold=None if isinstance(e.threshold, tuple) else e.threshold,
        )
        for e in settings.experiments
    ]
    spectrum = "planck2018" if isinstance(settings.spectrum, str) else settings.spectrum
    return settings.replace(
        experiments=experiments,
        fields=fields,
        bands=bands,
        opening=1,
        threshold=0.5,
        method="decoupled",
        spectrum=spectrum,
    )
