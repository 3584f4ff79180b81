"""Guess the universe: its sliders, and the table that ends a round."""

from collections.abc import Sequence

import numpy as np

from ..engine.emulator import HIGHEST, LOWEST, Universe
from ..plots import markup, svg
from ..plots.cosmology import SYMBOLS
from ..studies.cosmology import HIDDEN, Likelihood

_WORDS = (
    ("Atoms", 0.00001, "They lift the first and third peaks above the second."),
    ("Dark matter", 0.0001, "More of it lowers the peaks."),
    ("Expansion rate", 0.01, "In km/s/Mpc. A faster one moves the peaks to the left."),
    ("Tilt", 0.0001, "Above 1, small ripples began stronger than large ones."),
    ("Amplitude", 0.001, "The strength of all the first ripples."),
    ("Optical depth", 0.0001, "The share of the light that later gas scattered."),
)
DIALS = {
    key: {"label": f"{label}, {symbol}", "range": (low, high, step), "hint": hint}
    for key, symbol, low, high, (label, step, hint) in zip(
        Universe._fields, SYMBOLS, LOWEST, HIGHEST, _WORDS, strict=True
    )
}


def chi_squared_words(likelihood: Likelihood, shown: str) -> str:
    """Around a χ² as it is `shown`."""
    pairs = ", ".join(likelihood.windows)
    return f"<span>χ² = <b>{shown}</b></span> for {len(likelihood.whiten)} bands of {pairs}"


def legend(is_revealed: bool) -> str:
    keys = markup.swatch(svg.WARM, "your universe") + markup.swatch(svg.INK, "measured")
    return keys + (markup.swatch(svg.ACCENT, "the hidden one") if is_revealed else "")


def answer(likelihood: Likelihood, hidden: Universe, guessed: Sequence[str]) -> str:
    """`guessed` is the player's column: the hidden parameters, and then χ²."""
    best = likelihood.best_of(HIDDEN)
    errors = np.sqrt(np.diag(likelihood.covariance(best, HIDDEN)))
    rows = [
        [SYMBOLS[i], guess, f"{hidden[i]:.3g}", markup.measurement(best[i], error)]
        for i, guess, error in zip(HIDDEN, guessed, errors, strict=False)
    ]
    chi2 = [f"{likelihood.chi_squared(universe):,.0f}" for universe in (hidden, best)]
    header = ["parameter", "your guess", "true", "best fit"]
    return markup.table([header, *rows, ["χ²", guessed[-1], *chi2]])
