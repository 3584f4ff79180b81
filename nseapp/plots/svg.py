"""Line charts as plain markup, for pages that must be light. They take the page's colours.

A Bokeh figure costs the server's event loop some 30 ms to build, and one of these nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape

import numpy as np

from ..files.theory import to_dl
from .style import ELL_LABEL, angle_ticks, round_ticks

INK, MUTED, ACCENT, WARM = (f"var(--{name})" for name in ("ink", "muted", "accent", "spot"))


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Mapping[float, str]
    scale: Callable[[np.ndarray], np.ndarray] = np.asarray

    @classmethod
    def linear(cls, label: str, low: float, high: float, unit: str = "", count: int = 5) -> "Axis":
        rough = (high - low) / count
        step = next(
            s
            for s in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
            if s >= 0.75 * rough
        )
        ticks = step * np.arange(np.ceil(low / step), np.floor(high / step + 1e-9) + 1) + 0.0
        return cls(label, low, high, {t: f"{t:g}{unit}".replace("-", "−") for t in ticks})

    @classmethod
    def log(cls, label: str, low: float, high: float, unit: str = "") -> "Axis":
        steps = [1] if high > 3000 * low else [1, 3]
        ladder = np.outer(10.0 ** np.arange(-6, 8), steps).ravel()
        ticks = {t: f"{t:g}{unit}" for t in ladder if 0.999 * low <= t <= 1.001 * high}
        return cls(label, low, high, ticks, lambda y: np.log(np.maximum(y, 1e-30)))

    @classmethod
    def multipoles(cls, first: float, last: float) -> "Axis":
        ticks = {float(t): str(t) for t in round_ticks(last, 4) if t >= first}
        return cls(ELL_LABEL, first, last, ticks, np.sqrt)

    def percent(self, values: np.ndarray | float) -> np.ndarray:
        low, high = self.scale(np.array([self.low, self.high]))
        return 100 * (self.scale(np.asarray(values, float)) - low) / (high - low)


@dataclass
class Plot:
    x: Axis
    y: Axis
    _paths: list[str] = field(default_factory=list)
    _marks: list[str] = field(default_factory=list)

    def _place(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(self.x.percent(x), 100 - self.y.percent(y)))

    def line(
        self, x: Iterable[float], y: Iterable[float], colour: str = MUTED, kind: str = ""
    ) -> None:
        """`kind` is "dashed", "bold" or "filled"."""
        points = self._place(np.array(x), np.array(y)).clip(-1e3, 1e3)
        words = " ".join(f"{a:.2f},{b:.2f}" for a, b in points[np.isfinite(points).all(1)].tolist())
        self._paths.append(f'<polyline class="{kind}" style="color:{colour}" points="{words}"/>')

    def multipoles(self) -> np.ndarray:
        """Those at which a `curve` is drawn."""
        return np.unique(np.rint(np.linspace(2**0.5, self.x.high**0.5, 300) ** 2)).astype(int)

    def curve(self, spectrum: np.ndarray, colour: str = MUTED, kind: str = "") -> None:
        """The D_ℓ of a C_ℓ."""
        ell = self.multipoles()
        self.line(ell, to_dl(spectrum[: ell[-1] + 1])[ell], colour, kind)

    def level(self, y: float) -> None:
        self.line([self.x.low, self.x.high], [y, y])

    def shade(self, first: float, last: float) -> None:
        low, high = self.y.low, self.y.high
        self.line([first, first, last, last], [low, high, high, low], ACCENT, "shade")

    def points(
        self, x: np.ndarray | float, y: np.ndarray | float, error: np.ndarray | float = 0,
        colour: str = INK, kind: str = "", symbol: str = "●",
    ) -> None:  # fmt: skip
        """`kind` is "ghost" or "large". A point beyond the axis is an arrow."""
        ends = (self._place(x, y + sign * error)[:, 1].clip(0, 100) for sign in (1, -1))
        marks = []
        for (a, b), top, bottom in zip(self._place(x, y), *ends, strict=True):
            if np.isfinite(b) and 0 <= a <= 100:
                mark, b = ("↑", 2) if b < 0 else ("↓", 98) if b > 100 else (symbol, b)
                marks.append(
                    f'<line x1="{a:.2f}%" x2="{a:.2f}%" y1="{top:.2f}%" y2="{bottom:.2f}%"/>'
                    + (
                        f'<circle cx="{a:.2f}%" cy="{b:.2f}%"/>'
                        if mark == "●"
                        else _text(a, b, mark)
                    )
                )
        self._marks.append(f'<g class="points {kind}" style="color:{colour}">{"".join(marks)}</g>')

    def note(self, x: float, y: float, words: str, colour: str = MUTED) -> None:
        """Just above a point."""
        a, b = self._place(x, y)[0]
        self._marks.append(f'<g class="note" style="color:{colour}">{_text(a, b, words)}</g>')

    def markup(self) -> str:
        """An axis of multipoles gets another in degrees."""
        angles = {}
        if self.x.label == ELL_LABEL:
            angles = angle_ticks(self.x.low**0.5, self.x.high**0.5, 5)
        rows = {100 - float(self.y.percent(y)): words for y, words in self.y.ticks.items()}
        groups = {
            "grid": [f'<line x2="100%" y1="{y:.2f}%" y2="{y:.2f}%"/>' for y in rows],
            "left": [_text(0, y, words) for y, words in rows.items()],
            "below": [_text(self.x.percent(x), 100, words) for x, words in self.x.ticks.items()],
            "above": [_text(self.x.percent(x**2), 0, words) for x, words in angles.items()],
        }
        axes = "".join(f'<g class="{name}">{"".join(own)}</g>' for name, own in groups.items())
        x, y = escape(self.x.label), escape(self.y.label)
        return (
            f'<div class="chart" role="img" aria-label="{y} against {x}"><span>{y}</span>'
            f'<svg>{axes}<svg viewBox="0 0 100 100" preserveAspectRatio="none">'
            f"{''.join(self._paths)}</svg>{''.join(self._marks)}</svg><span>{x}</span></div>"
        )


def _text(x: np.ndarray | float, y: float, words: str) -> str:
    return f'<text x="{x:.2f}%" y="{y:.2f}%">{escape(words)}</text>'
