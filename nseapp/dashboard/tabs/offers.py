"""Settings that suit a visitor's maps: made for the first real one, and offered after that."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engine.needlets.bands import BAND_SETS, Band, ending_by, last_multipole
from ...pipeline.analysis import Analysis
from ...settings import Experiment, Settings, limits
from ..state import State, with_experiments

_FAINT_BEAM = 0.05  # Bands that end under this say more about the beam's errors than the sky.
# The paper's bands, and then more like its last.
_BANDS = BAND_SETS["paper"] + tuple(
    (low + 1, low + 250) for low in range(1875, limits.MULTIPOLE - 249, 125)
)


def _reach(analysis: Analysis, e: int) -> int:
    """The last multipole at which experiment e is of use."""
    instrument = analysis.instrument(e)
    is_faint = np.append(instrument.unfiltered_beam, 0) <= _FAINT_BEAM
    return min(instrument.lmax, int(np.argmax(is_faint)))


def fitted_to_data(settings: Settings) -> Settings:
    """With the simulated maps off, and the estimator, bands and fields that suit the real ones."""
    real = [e for e in settings.experiments if e.source and e.enabled]
    fields = "TEB" if any(e.polarisation for e in real) else "T"
    analysis = Analysis(Settings(experiments=real, fields=fields))
    reach = max(_reach(analysis, e) for e in analysis.experiments)
    experiments = [
        replace(
            e,
            enabled=e.enabled and bool(e.source),
            threshold=None if isinstance(e.threshold, tuple) else e.threshold,
        )
        for e in settings.experiments
    ]
    return settings.replace(
        experiments=experiments,
        fields=fields,
        bands=ending_by(reach, BAND_SETS["paper"]) or ((2, max(reach, 2)),),
        opening=1,
        threshold=None,
        edges="weighted",
        method="decoupled",
        spectrum="planck2018" if isinstance(settings.spectrum, str) else settings.spectrum,
    )


def what_was_fitted(before: Settings, settings: Settings, polarised_files: set[object]) -> str:
    sentences = []
    if off := ", ".join(e.name for e in before.experiments if e.enabled and not e.source):
        sentences.append(
            f"The simulated maps ({off}) are switched off, since they show another sky."
        )
    sentences.append(
        f"The bands now end at ℓ = {settings.bands[-1][1]}, and the estimator is Weighted."
    )
    if settings.fields == "T" and polarised_files & {e.source for e in settings.experiments}:
        sentences.append("The file's Q and U are left out; Experiments offers them.")
    return " ".join(sentences)


@dataclass(frozen=True)
class Offer:
    words: str
    button: str
    take: Callable[[State], None]


def _more_bands(name: str, reach: int, bands: tuple[Band, ...]) -> list[Offer]:
    last = last_multipole(bands)
    higher = tuple(band for band in ending_by(reach, _BANDS) if band[1] > last)
    if not higher:
        return []
    words = f"{name} sees to ℓ = {reach}, and the bands end at {last}."
    button = f"Add bands to ℓ = {higher[-1][1]}"
    return [Offer(words, button, lambda state: state.set_bands(bands + higher))]


def _use_polarisation(experiment: Experiment) -> Offer:
    def take(state: State) -> None:
        polarised = replace(experiment, polarisation=True)  # type: ignore[arg-type]
        experiments = [polarised if e == experiment else e for e in state.settings.experiments]
        state.settings = with_experiments(state.settings, experiments).replace(fields="TEB")

    return Offer(
        f"The file of {experiment.name} has Q and U, which are left out.", "Use them", take
    )


def offers(settings: Settings, polarised_files: set[object]) -> list[Offer]:
    """What the experiments that are on could measure, and these settings leave out."""
    analysis = Analysis(settings)
    if not analysis.enabled:
        return []
    on = [settings.experiments[e] for e in analysis.enabled]
    reach, finest = max((_reach(analysis, e), e) for e in analysis.enabled)
    found = _more_bands(settings.experiments[finest].name, reach, settings.bands)
    if "E" not in settings.fields and (names := [e.name for e in on if e.polarisation]):
        words = f"The Q and U of {', '.join(names)} are not analysed."
        found.append(Offer(words, "Add E and B", lambda state: state.change(fields="TEB")))
    return found + [
        _use_polarisation(e) for e in on if e.source in polarised_files and not e.polarisation
    ]
