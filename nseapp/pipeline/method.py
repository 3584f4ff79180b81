"""What the commands, the tuner and the page ask of an estimator."""

from collections.abc import Callable

from .analysis import Analysis
from .spectrum import Spectrum

Step = Callable[[], object]
Phase = tuple[str, list[Step]]  # What is being done, and steps that may run in any order.


class Method:
    """An estimator. `settings.registry.register` makes one known, and nothing else needs to."""

    name: str  # As `method` takes it.
    label: str  # As the page shows it.
    rank = 100  # Its place among the others.
    needlets = True  # It starts from the needlet sums, so it has thresholds and weight maps.
    cross = False  # Its sums are over products of different maps, so it needs two.
    unbiased = False  # Masks and beams do not move its mean.
    counterpart = "decoupled"  # What the page's Published / Unbiased switch turns it into.
    beside = ""  # The method whose aggregate is drawn beside its own, in place of single maps.
    band_by_band = False  # Its points are those sums as they stand, so no band affects another.
    single_pass = False  # It uses each band's maps once, so a command need not keep them.
    source_threshold = 0.5  # For its `sources`. The decoupled estimator does best at this one.

    def sources(self, analysis: Analysis) -> tuple[str, ...]:
        """The pair whose leak is taken off the analysis's, if any, and then the source of that."""
        return ()

    def refinement(self, analysis: Analysis) -> Phase:
        """Its slow steps, which follow the needlet sums if it has any."""
        return "", []

    def finish(self, analysis: Analysis, j: int) -> None:
        """Any quick step of band j that follows the slow ones."""

    def simulating(self, analysis: Analysis) -> Phase:
        """Its last steps, which change only error bars."""
        return "", []

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        """Each estimate's spectrum of a pair of fields, such as "TT"."""
        raise NotImplementedError
