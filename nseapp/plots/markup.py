"""The page's small pieces of HTML. Every text that goes in is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from ..engine.needlets.windows import LEAST_LEAKAGE, Window
from .scale import Scale
from .style import Pen

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Safe(str):
    """Markup that is escaped already."""


def _html(text: object) -> str:
    return text if isinstance(text, Safe) else escape(str(text))


def text(words: str) -> str:
    return escape(words)


def named(name: str, pen: Pen) -> Safe:
    """A name behind its marker, so that colour is never the only cue."""
    mark = f'<i class="mark" style="color:{pen.colour}" aria-hidden="true">{pen.symbol}</i>'
    return Safe(f'<span class="named">{mark}{escape(name)}</span>')


def legend(pens: Mapping[str, Pen], *extras: str) -> str:
    items = [named(name, pen) for name, pen in pens.items()]
    return "".join([*items, *(f'<span class="named">{escape(extra)}</span>' for extra in extras)])


def switches(pens: Mapping[str, Pen], enabled: Iterable[bool]) -> str:
    return "".join(
        f'<label><input type="checkbox" data-action="switch" data-value="{i}"'
        f"{' checked' * on}>{named(name, pen)}</label>"
        for i, ((name, pen), on) in enumerate(zip(pens.items(), enabled, strict=True))
    )


def options(choices: Mapping[str, str], chosen: str) -> str:
    return "".join(
        f'<option value="{escape(value)}"{" selected" * (value == chosen)}>{escape(label)}</option>'
        for value, label in choices.items()
    )


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the header."""
    head, *body = (
        "".join(f"<{tag}>{_html(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    )
    lines = "".join(f"<tr>{line}</tr>" for line in body)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"


def short(value: float) -> str:
    """Two or three digits, with no exponent where one can be avoided."""
    return (
        f"{value:,.0f}"
        if 100 <= abs(value) < 1e6
        else f"{value:.2g}"
        if abs(value) < 10
        else f"{value:.3g}"
    )


def decimals(error: float) -> int:
    """Enough for its second digit."""
    return int(np.clip(1 - np.floor(np.log10(max(error, 1e-9))), 0, 9))


def measurement(value: float, error: float) -> str:
    digits = decimals(error)
    return f"{value:,.{digits}f} ± {error:,.{digits}f}".replace("-", "−")


def percent(share: float) -> str:
    value = 100 * share + 0.0  # Which has no sign if it is zero.
    if 0 < value < 1e-3:
        digits, exponent = f"{value:.0e}".split("e")
        return f"{digits}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}\u00a0%"
    return f"{short(value)}\u00a0%"


def leakage(window: Window) -> str:
    return percent(window.leakage) if window.leakage > 10 * LEAST_LEAKAGE else "under 10⁻²³ %"


def swatch(colour: str, label: object) -> str:
    return f"<span class='named'><i class='swatch' style='background:{colour}'></i>{label}</span>"


def colour_bar(scale: Scale, blanks: int = 0) -> str:
    """`blanks` counts the kinds of sky with no value: masked, then dropped."""
    if scale.count:
        bar = "".join(swatch(colour, i) for i, colour in enumerate(scale.palette, 1))
    else:
        stops = ",".join(scale.palette[:: len(scale.palette) // 16] + scale.palette[-1:])
        middle = np.sqrt(scale.low * scale.high) if scale.log else (scale.low + scale.high) / 2
        ticks = "".join(f"<span>{short(value)}</span>" for value in (scale.low, middle, scale.high))
        ramp = f"<i style='background:linear-gradient(90deg,{stops})'></i>"
        bar = f"<span class='ramp'>{ramp}{ticks}</span>"
    label = f"<span>{escape(scale.label)}{', log' * scale.log}</span>"
    names = ("masked", "dropped")[:blanks]
    return label + bar + "".join(swatch(f"var(--{name})", name) for name in names)


def progress(label: str, done: int = 0, total: int = 1) -> str:
    bar = f'<progress value="{done}" max="{total}" aria-label="{escape(label)}"></progress>'
    return f"{bar}<span>{escape(label)}</span>"


def notices(messages: Sequence[str]) -> str:
    lines = "".join(f"<p>{escape(message)}</p>" for message in messages)
    return f'<div>{lines}</div><button data-action="dismiss" aria-label="Dismiss">✕</button>'


def warnings(messages: Sequence[str]) -> str:
    if not messages:
        return ""
    lines = "".join(f"<p>⚠ {escape(message)}</p>" for message in messages[1:])
    more = f" (and {len(messages) - 1} more)" * bool(lines)
    return f"<details><summary>⚠ {escape(messages[0])}{more}</summary>{lines}</details>"
