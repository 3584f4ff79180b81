"""Bad input that shows only once all of a run's files are read."""

from ..checks.check import Check
from ..checks.report import checks
from ..engine.needlets.bands import ending_by, last_multipole
from ..files.extensions import columns_of
from ..files.runs import inline
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.theories import spectrum
from ..settings import Channel, Settings
from ..settings.noise import HitsMap, VarianceMap
from ..support.errors import InputError, blame

_HOW_TO_STATE = {"beam": "'beam' in arcmin", "noise": "'noise' in µK a pixel"}
_HIGHEST_SUGGESTING = 2000  # The multipole beyond which a refusal would be slow in coming.
_AMPLITUDE_IN = {"mK": 1e-3, "K": 1e-6}  # Of a map in that unit, if it is read as µK.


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


def _suggested(field: Analysis, e: int, keys: list[str]) -> list[str]:
    """What a map says of the `keys` that it does not state, in its checks and in its columns."""
    channel = field.survey.channels[e]
    # A beam and noise show best on the map's smallest scales, which the run's bands may leave out.
    top = max(min(field.instrument(e).lmax, field.spectrum.size - 1, _HIGHEST_SUGGESTING), 2)
    alone = Settings(
        experiments=[field.settings.experiments[e].replace(enabled=True, threshold=None)],
        spectrum=field.settings.spectrum,
        fields="EB" if channel.polarised else "T",
        bands=[(2, top)],
    )
    remedies = (remedy for check in checks(Analysis(alone)) for remedy in check.remedies)
    values = [f"{one.key} = {inline(one.value)}" for one in remedies if one.key in keys]
    caveat = ", roughly" * (len(keys) > 1)  # Either can hide the other.
    sentences = [f"The map itself suggests {' and '.join(values)}{caveat}."] if values else []
    if "noise" in keys and channel.map:
        columns = columns_of(channel.map)
        for kind in (VarianceMap, HitsMap):
            if name := next((name for name in kind.usual if name in columns), None):
                sentences.append(f"Its column {name} can be the noise's '{kind.named_by}'.")
    return sentences


def _refuse_unstated(field: Analysis, e: int) -> None:
    """A real map has a beam and noise, which no default can stand for. Splits show their noise."""
    channel = field.survey.channels[e]
    keys = [key for key in channel.unstated if not (key == "noise" and channel.splits)]
    if not (channel.map and keys):
        return
    how = " and ".join(_HOW_TO_STATE[key] for key in keys)
    sentences = [
        f"a real map must state its {' and its '.join(keys)}.",
        *_suggested(field, e, keys),
        f"Set {how}, or give a table; 0 says that there is none.",
    ]
    raise InputError(f"{channel.place}: {' '.join(sentences)}")


def refuse_misfits(analysis: Analysis) -> None:
    """Refuse frames, beams and spectra that are missing, or do not fit the rest of the run."""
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
    for field, e in channels:
        _refuse_unstated(field, e)


def _switched_on(analysis: Analysis) -> list[Channel]:
    settings = analysis.settings
    experiments = (settings.experiments[e] for e in analysis.enabled)
    return [channel for one in experiments for channel in one.channels(settings.fields)]


def refuse_mixing(analysis: Analysis) -> None:
    """Real maps and simulated ones show different skies, so no spectrum can come of both."""
    channels = _switched_on(analysis)
    real = ", ".join(dict.fromkeys(channel.name for channel in channels if channel.map))
    simulated = ", ".join(dict.fromkeys(channel.name for channel in channels if not channel.map))
    if real and simulated:
        raise InputError(
            f"real maps ({real}) cannot be combined with simulated ones ({simulated}), which show "
            "another sky. Switch one kind off, with enabled = false. A forecast may have both."
        )


def assumptions(analysis: Analysis) -> dict[tuple[str, str], set[str]]:
    """The keys that had to be assumed of real maps, by a check's experiment and fields."""
    assumed = {}
    for field in analysis.each_field:
        for e in field.enabled:
            if keys := field.loaded(e).reading.assumed:
                fields = "EB" if field.survey.spin else "T"
                assumed[field.settings.experiments[e].name, fields] = keys
    return assumed


def _contradiction(check: Check, assumed: set[str]) -> str:
    """What a check that has failed shows to be wrong with the `assumed` keys, if anything."""
    if check.name == "convention" and "convention" in assumed and len(check.remedies) == 1:
        return (
            "nothing states its sign of U, and with that of HEALPix it has as much B as E, which "
            'the other sign undoes. Set the polarisation\'s convention = "iau", or "cosmo" if that '
            "is meant."
        )
    if check.name == "unit" and "unit" in assumed:
        for unit, amplitude in _AMPLITUDE_IN.items():
            if 1 / 3 < check.measured / amplitude < 3:
                return (
                    f"nothing states its unit, and in µK it is {check.measured:.1g} times as "
                    f'strong as the sky. Set unit = "{unit}", or "uK" if that is meant.'
                )
    return ""


def refuse_contradicted(analysis: Analysis) -> None:
    """Refuse an assumption of ours that the maps refute. What a user has stated gets a warning."""
    assumed = assumptions(analysis)
    for check in checks(analysis):
        name = check.experiments[0]
        keys = assumed.get((name, check.fields), set())
        if check.passed is False and (words := _contradiction(check, keys)):
            channel = "" if check.fields == "T" else ": polarisation"
            raise InputError(f"experiment '{name}'{channel}: {words}")
