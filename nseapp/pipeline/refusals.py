"""Bad input that shows only once all of a run's files are read."""

from ..engine.needlets.bands import ending_by, last_multipole
from ..errors import InputError, blame
from . import stages
from .analysis import Analysis
from .theories import spectrum


def _refuse_frame(field: Analysis, e: int, all_galactic: bool) -> None:
    channel = field.survey.channels[e]
    if not (all_galactic or field.loaded(e).frame_stated):
        raise InputError(
            f"{channel.map} does not state its frame, and not all the others are galactic. Set "
            '\'frame\' to "galactic", "equatorial" or "ecliptic".'
        )
    lead = field.survey.leading[e]
    is_unplaced = any(getattr(mask, "frame", "galactic") is None for mask in channel.masks)
    if "mask" in channel.borrowed and is_unplaced and lead.present:
        frames = {stages.loaded(one).instrument.footprint.frame for one in (lead, channel)}
        if len(frames) > 1:
            raise InputError(
                "its Q and U are in another frame than its T, and they share a mask. Set that "
                "mask's 'frame', or give the polarisation its own 'mask'."
            )


def _refuse_tables(field: Analysis, e: int, top: int) -> None:
    for key, end in field.loaded(e).table_ends.items():
        if end < top:
            raise InputError(
                f"{key}: {getattr(field.survey.channels[e], key).file} ends at ℓ = {end}, but the "
                f"bands reach {top}. Give a longer table, or set lmax = {end}."
            )


def refuse_misfits(analysis: Analysis) -> None:
    """Refuse frames, beams and spectra that do not fit the rest of the run."""
    channels = [(field, e) for field in analysis.each_field for e in analysis.experiments]
    all_galactic = all(field.instrument(e).footprint.frame == "galactic" for field, e in channels)
    for field, e in channels:
        bands = ending_by(field.instrument(e).lmax, analysis.settings.bands)
        top = last_multipole(bands)
        with blame(f"experiment '{field.survey.channels[e].name}'"):
            _refuse_frame(field, e, all_galactic)
            _refuse_tables(field, e, top)
        for theory in (field.theory, field.prior):
            if short := [band for band in bands if band[1] >= spectrum(theory).size]:
                raise InputError(
                    f"{theory.key}: {getattr(theory.source, 'file', theory.source)} ends, or turns "
                    f"negative, before ℓ = {short[0][1]}, and the bands reach {top}. Give a longer "
                    f"{theory.pair} spectrum, or fewer 'bands'."
                )
