"""Bad input that shows only once all of a run's files are read."""

from ..engine.bands import ending_by, last_multipole
from ..errors import InputError, blame
from ..settings import Table
from . import stages
from .analysis import Analysis


def check_together(analysis: Analysis) -> None:
    """Refuse frames, beams and spectra that do not fit the rest of the run."""
    settings, loaded = analysis.settings, [analysis.loaded(e) for e in analysis.experiments]
    mixed = any(item.instrument.footprint.frame != "galactic" for item in loaded)
    for experiment, item in zip(settings.experiments, loaded, strict=True):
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
        for theory in (analysis.theory, analysis.prior):
            name, given, values = theory.key, theory.source, stages.spectrum(theory)
            short = [band for band in bands if band[1] >= values.size or not values[band[1]]]
            if short:
                raise InputError(
                    f"{name}: {getattr(given, 'file', given)} ends, or turns negative, before "
                    f"ℓ = {short[0][1]}, and the bands reach {top}. Give a longer TT spectrum, "
                    "or fewer 'bands'."
                )
