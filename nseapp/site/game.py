"""What game.js needs for Guess the universe: the emulator, and some simulated rounds."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL import ImageColor

from ..dashboard.templates import universe_dials
from ..engine.covariance.sampled import root
from ..engine.emulator import LMAX, NODES, Universe
from ..engine.sphere.multipoles import stacked
from ..estimation.result import Result
from ..files.theory import to_dl
from ..lessons import game
from ..lessons.ideas import TEMPERATURE
from ..plots import markup
from ..plots.cosmology import frame_of_bands, theory_and_bands
from ..studies.cosmology import HIDDEN, Likelihood, emulator, hidden_universe, spectra_of

_ROUNDS = 30
_DEGREES = 12  # The width of the patch of sky.


def _short(values: np.ndarray) -> list[Any]:
    """To six digits, with what is under a millionth of the largest in its row as zero."""
    rows = np.where(np.abs(values) > 1e-6 * np.abs(values).max(1, keepdims=True), values, 0)
    return [[float(f"{value:.6g}") or 0 for value in np.trim_zeros(row, "b")] for row in rows]


def _round(number: int, result: Result, likelihood: Likelihood) -> dict[str, Any]:
    """The served game's hidden universe, with band powers drawn from the result's covariance."""
    hidden = hidden_universe(number)
    sky = spectra_of(hidden)
    aggregate = result["aggregate"]
    draws = np.random.default_rng(number).normal(size=aggregate.ell.size)
    power = likelihood.expected(sky) + root(aggregate.covariance) @ draws
    bands = replace(aggregate, power=power, dl=power * aggregate.dl_error / aggregate.error)
    drawn = replace(result, by_pair={"TT": {"aggregate": bands}})
    blanks = ["{}"] * (len(HIDDEN) + 1)
    return {
        "power": power.tolist(),
        "charts": [
            theory_and_bands(sky["TT"] * 0, "TT", drawn, true) for true in (None, sky["TT"])
        ],
        "answer": game.answer(replace(likelihood, power=power), hidden, blanks),
    }


def game_part(result: Result) -> dict[str, Any]:
    """The rounds are observed with the windows and the error bars of a `result` in TT."""
    likelihood = Likelihood.of(result)
    model = emulator()
    plot = frame_of_bands("TT", result)
    ell = plot.multipoles()
    windows = stacked(list(likelihood.windows["TT"]), LMAX + 1)[:, : LMAX + 1]
    colours = [[*ImageColor.getrgb(colour), 255] for colour in TEMPERATURE.palette]
    return {
        "emulator": {
            "points": model.points.tolist(),
            "lengths": model.lengths[1].tolist(),
            "stretch": model.stretch.tolist(),
            "weights": model.weights.T.tolist(),
            "components": model.components[:, : NODES.size].T.tolist(),
            "nodes": NODES.tolist(),
            "lmax": LMAX,
        },
        "windows": _short(windows / np.maximum(to_dl(np.ones(LMAX + 1)), 1e-30)),  # They take D_ℓ.
        "whiten": likelihood.whiten.tolist(),
        "hidden": HIDDEN,
        "rounds": [_round(number, result, likelihood) for number in range(1, _ROUNDS + 1)],
        "curve": list(zip(ell.tolist(), plot.x.percent(ell).round(2).tolist(), strict=True)),
        "highest": plot.y.high,
        "sky": {"degrees": _DEGREES, "limit": TEMPERATURE.high, "palette": colours},
        "sentence": game.chi_squared_words(likelihood, "{}"),
        "legends": [game.legend(is_revealed) for is_revealed in (False, True)],
        "slots": {
            "universe_dials": universe_dials(Universe()),
            "universe_title": f"Its sky, {_DEGREES}° across",
            "universe_picture": "<canvas></canvas>",
            "universe_key": markup.colour_bar(TEMPERATURE),
        },
    }
