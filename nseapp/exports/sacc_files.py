"""Spectra in SACC's format, for a result and for a comparison alike."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..engine.sphere.multipoles import stacked
from ..files.records import encoded_lines
from ..pipeline.spectrum import Spectrum
from ..settings import Settings
from ..support.errors import InputError
from .tables import recorded


class Traced(NamedTuple):
    """A spectrum, with the names of the maps that its two fields are from."""

    spectrum: Spectrum
    pair: str
    names: tuple[str, str]

    @property
    def is_full(self) -> np.ndarray:
        """Whether each band has a value. The others are left out of the file."""
        return np.isfinite(self.spectrum.power)

    @property
    def tracers(self) -> list[tuple[str, int]]:
        """The name and the spin of each field's."""
        both = zip(self.names, self.pair, strict=True)
        return [(name, 0) if field == "T" else (f"{name}_pol", 2) for name, field in both]


def write_sacc(
    path: Path,
    settings: Settings,
    warnings: Sequence[str],
    spectra: Sequence[Traced],
    covariance: np.ndarray | list[np.ndarray],
    /,
    **metadata: str,
) -> None:
    """The `covariance` is that of the bands that are not empty, whole or as a list of blocks."""
    import sacc  # Slow to import.

    if not any(one.is_full.any() for one in spectra):
        raise InputError(f"{path.name}: every band is empty. {spectra[0].spectrum.notes[0]}")
    ell = np.arange(max(one.spectrum.windows.shape[1] for one in spectra))
    data = sacc.Sacc()
    for name, spin in dict.fromkeys(tracer for one in spectra for tracer in one.tracers):
        quantity = "cmb_polarization" if spin else "cmb_temperature"
        beam = np.ones(ell.size)
        data.add_tracer(
            "Map", name, quantity=quantity, spin=spin, ell=ell, beam=beam, map_unit="uK_CMB"
        )
    for one in (one for one in spectra if one.is_full.any()):
        spectrum = one.spectrum
        use = one.is_full
        windows = sacc.BandpowerWindow(ell, stacked(list(spectrum.windows[use]), ell.size).T)
        kind = f"cl_{one.pair.lower().replace('t', '0')}"
        x, y = (name for name, _ in one.tracers)
        data.add_ell_cl(kind, x, y, spectrum.ell[use], spectrum.power[use], window=windows)
    is_blocks = isinstance(covariance, list)
    data.add_covariance(
        sacc.covariance.BlockDiagonalCovariance(covariance) if is_blocks else covariance
    )
    data.metadata.update(
        nseapp_version=__version__,
        settings=recorded(settings),
        warnings=encoded_lines(warnings),
        unit="uK^2",
        values="C_ell in uK^2 sr, not D_ell, with the beam and pixel window divided out",
        **metadata,
    )
    data.save_fits(str(path))
