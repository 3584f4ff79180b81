"""The tuner's error surface, as a table of buttons that fits any width."""

import numpy as np

from ..studies.tuning import ErrorSurface
from . import markup
from .pictures import coloured
from .scale import Scale

_MERIT = Scale("best error / error", 0.5, 1)


def error_label(error: float) -> str:
    """A relative error in percent, in at most five characters."""
    percent = 100 * error
    if not percent < 1e4:
        return "empty" if np.isnan(error) else "huge"
    return f"{percent:.{2 if percent < 9.995 else 1 if percent < 99.95 else 0}f}"


def _type_on(colour: np.ndarray) -> str:
    """Black or white, whichever stands out more on a colour of red, green and blue to 255."""
    luminance = (colour / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    return "#000" if luminance > 0.18 else "#fff"


def _cell(surface: ErrorSurface, place: tuple[int, int], best: tuple[int, int]) -> str:
    opening, threshold = surface.openings[place[0]], surface.thresholds[place[1]]
    error, bias = surface.error[place], surface.bias[place]
    parts = style = ""
    if np.isfinite(error):
        signed = "+−"[int(bias < 0)] + error_label(abs(bias)) if bias else "0"
        parts = f"<small>{signed}<br>±{error_label(surface.scatter[place])}</small>"
        (colour,) = coloured(np.array([surface.error[best] / error]), _MERIT)
        style = f"--shade:#{bytes(colour).hex()};--type:{_type_on(colour)}"
    label = f"Opening {opening:g}, threshold {threshold:g}: {error_label(error)}"
    return (
        f'<td><button data-action="pick" data-value="{opening} {threshold}" style="{style}" '
        f'class="{"best" * (place == best)}" aria-label="{label}" '
        f'aria-pressed="{str(place == surface.current).lower()}">'
        f"<b>{error_label(error)}</b>{parts}</button></td>"
    )


def error_surface(surface: ErrorSurface, blur: float) -> str:
    """Each cell's error in percent, over its bias and its scatter. The widest opening is on top."""
    best, columns = surface.best(blur), range(len(surface.thresholds))
    rows = [
        f'<tr class="{"" if is_allowed else "too-wide"}"><th>{surface.openings[row]:g}'
        f"<small>Δℓ\u00a0{surface.width[row]:.0f}</small></th>"
        f"{''.join(_cell(surface, (row, column), best) for column in columns)}</tr>"
        for row, is_allowed in enumerate(surface.allowed(blur))
    ]
    thresholds = "".join(f"<th>{threshold:g}</th>" for threshold in surface.thresholds)
    return (
        f"<span>opening</span><table>{''.join(reversed(rows))}<tr><td></td>{thresholds}</tr>"
        f"</table><span>threshold t</span><footer>{markup.colour_bar(_MERIT)}</footer>"
    )
