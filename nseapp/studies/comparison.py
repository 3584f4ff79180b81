"""Every two experiments against each other: their cross-spectrum, and their null spectrum."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations

from .. import methods
from ..checks.measuring import checking
from ..checks.report import checks, failures, needs_checks
from ..estimation import run
from ..pipeline.analysis import Analysis
from ..pipeline.null_spectra import (
    APART,
    Differences,
    NullSpectrum,
    TwoMaps,
    common_masks,
    differences,
    null_spectrum,
)
from ..pipeline.spectrum import Spectrum
from ..pipeline.warnings import warnings
from ..settings import Settings
from ..settings.run import pair_named
from ..support.errors import InputError, shown, suggest, warn
from ..support.words import counted


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` gives. All its spectra of one kind are made when one is asked for.

    Attributes
    ----------
    settings : Settings
        Those of the run.
    couples : tuple of (str, str)
        The names of every two experiments that are switched on.
    pairs : tuple of str
        The pairs of fields, such as "TT".
    warnings : tuple of str
        Doubts about the run's inputs, and the checks that its maps have failed.

    Examples
    --------
    >>> twins = [{"name": name, "nside": 16, "noise": 5} for name in "AB"]
    >>> comparison = nseapp.compare(nseapp.Settings(experiments=twins, bands=[(11, 30)]))
    >>> comparison.couples, comparison.pairs
    ((('A', 'B'),), ('TT',))
    """

    settings: Settings
    warnings: tuple[str, ...]
    _analysis: Analysis = field(repr=False)
    _progress: run.Progress | None = field(repr=False)
    _nulls: dict[tuple[TwoMaps, str], NullSpectrum] = field(default_factory=dict, repr=False)

    @property
    def pairs(self) -> tuple[str, ...]:
        return self.settings.pairs

    @cached_property
    def _indices(self) -> dict[tuple[str, str], TwoMaps]:
        names = [experiment.name for experiment in self.settings.experiments]
        return {(names[a], names[b]): (a, b) for a, b in combinations(self._analysis.enabled, 2)}

    @property
    def couples(self) -> tuple[tuple[str, str], ...]:
        return tuple(self._indices)

    def _two_maps(self, a: str, b: str) -> TwoMaps:
        names = dict.fromkeys(name for two_maps in self.couples for name in two_maps)
        for name in (a, b):
            if name not in names:
                raise InputError(f"no experiment {name!r} is switched on. {suggest(name, names)}")
        if a == b:
            raise InputError(f"{a!r} cannot be compared with itself. Name two experiments.")
        return self._indices.get((a, b)) or self._indices[b, a]

    @cached_property
    def _crosses(self) -> dict[str, dict[str, Spectrum]]:
        """One run, whose estimates are the pairs of maps."""
        groups = {str(two_maps): list(two_maps) for two_maps in self._indices.values()}
        analysis = Analysis(self.settings.replace(method="cross-decoupled"), groups=groups)
        run.work(run.phases(analysis), self._progress)
        return {pair: methods.spectra(analysis, pair) for pair in self.pairs}

    @cached_property
    def _differences(self) -> Differences:
        return differences(self._analysis, partial(run.work, progress=self._progress))

    def cross(self, a: str, b: str, pair: str | None = None) -> Spectrum:
        """The sky's spectrum from the product of two maps, as `cross-decoupled` has it.

        The `pair` of fields is the run's first, which is TT if it has T, unless another is named.
        """
        two_maps = self._two_maps(a, b)
        pair = pair_named(self.settings, pair)
        spectrum = self._crosses[pair][str(two_maps)]
        is_present = all(
            s.channels[e].present for s in self._analysis.of(pair).surveys for e in two_maps
        )
        if any(spectrum.kept) or not is_present or common_masks(self._analysis, pair[0], two_maps):
            return spectrum
        return replace(spectrum, notes=(APART,) * len(spectrum.notes))

    def difference(self, a: str, b: str, pair: str | None = None) -> NullSpectrum:
        """The spectrum of one map less the other, beyond what their stated noise gives."""
        two_maps = self._two_maps(a, b)
        pair = pair_named(self.settings, pair)
        if (two_maps, pair) not in self._nulls:
            analysis = self._analysis.of(pair)
            self._nulls[two_maps, pair] = null_spectrum(analysis, self._differences, two_maps)
        return self._nulls[two_maps, pair]

    def __repr__(self) -> str:
        names = ", ".join(self.settings.experiments[e].name for e in self._analysis.enabled)
        bands = counted(len(self.settings.bands), "band")
        return shown(f"Comparison of {names} in {bands}", self.warnings)


def compare(settings: Settings, *, progress: run.Progress | None = None) -> Comparison:
    """Set every two experiments of a run against each other.

    Parameters
    ----------
    settings : Settings
        The run. Its `method` does not matter.
    progress : callable, optional
        It is called after every step, as `progress(label, done, total)`.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If a file cannot be read, or fewer than two experiments are switched on.

    Examples
    --------
    >>> twins = [{"name": name, "nside": 16, "noise": 5} for name in "AB"]
    >>> twins[1]["actual"] = {"gain": 1.2}
    >>> comparison = nseapp.compare(nseapp.Settings(experiments=twins, bands=[(11, 30)]))
    >>> comparison.difference("A", "B").p_value < 1e-6
    True
    """
    analysis = run.checked(settings, progress=progress)
    if len(analysis.enabled) < 2:
        raise InputError(
            "there is nothing to compare: that takes two experiments. Add one, or switch one on."
        )
    run.work(run.vetting(analysis), progress)
    failed: tuple[str, ...] = ()
    if needs_checks(analysis):
        run.work([checking(analysis)], progress)
        failed = failures(checks(analysis))
    comparison = Comparison(analysis.settings, warnings(analysis, failed), analysis, progress)
    warn(comparison.warnings)
    return comparison
