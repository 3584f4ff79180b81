"""Bad input that shows only once all of a run's files are read."""

from ..engine.bands import ending_by, last_multipole
from ..errors import InputError, blame
from ..settings import Table
from . import stages
from .analysis import Analysis
from .theories import spectrum


def check_together(analysis: Analysis) -> None:
    """Refuse frames, beams and spectra that do not fit the rest of the run."""
    settings = analysis.settings
    parts = [(side, e) for side in analysis.sides for e in analysis.experiments]
    mixed = any(side.instrument(e).footprint.frame != "galactic" for side, e in parts)
    for side, e in parts:
        experiment, item = side.survey.experiments[e], side.loaded(e)
        bands = ending_by(item.instrument.lmax, settings.bands)
        top = last_multipole(bands)
        with blame(f"experiment '{experiment.name}'"):
            if mixed and not item.frame_stated:
                raise InputError(
                    f"{experiment.map} does not state its frame, and not all the others are "
                    'galactic. Set \'frame\' to "galactic", "equatorial" or "ecliptic".'
                )
            if isinstance(experiment.beam, Table) and top > (item.beam_end or top):
                raise InputError(
                    f"beam: {experiment.beam.file} ends at ℓ = {item.beam_end}, but the bands "
                    f"reach {top}. Give a longer table, or set lmax = {item.beam_end}."
                )
            own, lead = experiment.polarisation, side.survey.leading[e]
            borrowed = (
                own and not own.mask and not all(getattr(m, "frame", 1) for m in experiment.masks)
            )
            if (
                borrowed
                and lead.enabled
                and stages.loaded(lead).instrument.footprint.frame
                != item.instrument.footprint.frame
            ):
                raise InputError(
                    "its Q and U are in another frame than its T, and they share a mask. Set that "
                    "mask's 'frame', or give the polarisation its own 'mask'."
                )
        for theory in (side.theory, side.prior):
            name, given, values = theory.key, theory.source, spectrum(theory)
            short = [band for band in bands if band[1] >= values.size or not values[band[1]]]
            if short:
                raise InputError(
                    f"{name}: {getattr(given, 'file', given)} ends, or turns negative, before "
                    f"ℓ = {short[0][1]}, and the bands reach {top}. "
                    f"Give a longer {theory.pair} spectrum, "
                    "or fewer 'bands'."
                )
