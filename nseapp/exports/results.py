"""Save a result in the format that a file's name asks for."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._version import __version__
from ..engine.decoupling import stacked
from ..errors import InputError
from ..files.disk import atomic
from ..pipeline.result import Result
from .tables import recorded, recorded_inputs, write_csv

_POLARISED = "aggregate_pol", "cmb_polarization", 2
_TRACERS = {"T": ("aggregate", "cmb_temperature", 0), "E": _POLARISED, "B": _POLARISED}


def _write_sacc(result: Result, path: Path) -> None:
    """The aggregate alone: the other estimates share its data, with a covariance not computed."""
    import sacc

    spectra = {pair: result.of(pair)["aggregate"] for pair in result.pairs}
    full = np.isfinite([spectrum.power for spectrum in spectra.values()])
    if not full.any():
        raise InputError(f"{path.name}: every band is empty. {result['aggregate'].notes[0]}")
    ell = np.arange(max(spectrum.windows.shape[1] for spectrum in spectra.values()))
    data = sacc.Sacc()
    for name, quantity, spin in dict.fromkeys(_TRACERS[f] for f in result.settings.fields):
        data.add_tracer("Map", name, quantity=quantity, spin=spin, ell=ell, beam=np.ones(ell.size))
    for (pair, s), use in zip(spectra.items(), full, strict=True):
        if use.any():
            windows = sacc.BandpowerWindow(ell, stacked(list(s.windows[use]), ell.size).T)
            kind, (x, y) = f"cl_{pair.lower().replace('t', '0')}", (_TRACERS[f][0] for f in pair)
            data.add_ell_cl(kind, x, y, s.ell[use], s.power[use], window=windows)
    data.add_covariance(result.joint_covariance()[np.ix_(full.ravel(), full.ravel())])
    data.metadata.update(
        nseapp_version=__version__,
        settings=recorded(result.settings),
        unit="uK^2",
        tracer="aggregate",
        inputs=recorded_inputs(result.inputs),
        values="C_ell in uK^2 sr, not D_ell, with the beam and pixel window divided out",
        windows="The mean of the values is weight.T @ C_ell. Do not renormalise the windows.",
    )
    data.save_fits(str(path))


def write_figure(result: Result, path: Path, groups: bool = False) -> None:
    """The screen's plot, with the settings in its metadata."""
    from ..plots.figure import spectrum_figure

    about = f"nseapp {__version__}: {recorded(result.settings)}"
    key = "Subject" if path.suffix.lower() == ".pdf" else "Description"
    spectrum_figure(result, groups).savefig(
        path, dpi=220, bbox_inches="tight", metadata={key: about}
    )


def writer_for(path: str | os.PathLike[str]) -> Callable[[Result, Path], None]:
    """What writes the format that the suffix of `path` names."""
    suffix = Path(path).suffix.lower()
    if suffix in (".png", ".pdf", ".svg"):
        return write_figure
    if suffix in (".sacc", ".fits"):
        return _write_sacc
    if suffix in (".csv", ".txt", ""):
        return write_csv
    raise InputError(f"{path}: '{suffix}' is no known format. Use .csv, .sacc, .png, .pdf or .svg.")


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write CSV (.csv), SACC (.sacc or .fits) or a figure (.png, .pdf or .svg)."""
    write = writer_for(path)
    with atomic(Path(path)) as scratch:
        write(result, scratch)
