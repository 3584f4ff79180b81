"""The one description of the spectrum plot, which the screen, the notebook and the export draw."""

from dataclasses import dataclass

import numpy as np

from ..engine.bands import last_multipole
from ..files.spectra import to_dl
from ..pipeline.result import Result
from ..settings import Settings
from ..settings.registry import methods
from .style import Look, Pen, compared, pens

AUTO = "aggregate, auto-spectrum"  # Shown beside a cross-spectrum.
WORST_SHOWN = 0.5  # Single points with a larger relative error would only hide the others.
PULL = 4.6  # Residuals beyond this many error bars are arrows on the edge of their axis.


@dataclass(frozen=True, eq=False)
class Points:
    """What is known of a spectrum so far. Bands that are not `fresh` show earlier settings."""

    sky: np.ndarray  # The theory's C_ℓ.
    ell: np.ndarray
    theory: np.ndarray  # Its D_ℓ in each band.
    fresh: np.ndarray
    values: dict[str, np.ndarray]  # For each estimate, rows of D_ℓ, its error and the sky kept.
    bias: np.ndarray | None = None  # What the aggregate's D_ℓ is expected to be off by.

    @classmethod
    def of(cls, result: Result) -> "Points":
        spectra = {**result, **({AUTO: result.auto} if result.auto else {})}
        values = {name: np.array([s.dl, s.dl_error, s.kept]) for name, s in spectra.items()}
        ell = result["aggregate"].ell
        return cls(result.skies[result.pair], ell, result.theory, np.ones(ell.size, bool), values)


@dataclass(frozen=True, eq=False)
class Series:
    """One estimate, by band. `x` is √ℓ, set a little aside so that no error bar hides another."""

    name: str
    pen: Pen
    x: np.ndarray
    dl: np.ndarray
    error: np.ndarray
    y: np.ndarray  # `dl`, or NaN where it says nothing.
    pull: np.ndarray  # The residual, in error bars.
    ratio: np.ndarray  # The error, as the bottom strip shows it.
    size: float


@dataclass(frozen=True)
class Strip:
    """The axis of the relative errors."""

    label: str
    span: tuple[float, float]
    ticks: dict[int, str]


@dataclass(frozen=True, eq=False)
class Chart:
    """D_ℓ in µK² over its residuals and its relative errors, on an axis of √ℓ."""

    series: list[Series]  # The aggregate last, and so on top.
    curve: tuple[np.ndarray, np.ndarray]  # The theory's √ℓ and D_ℓ.
    y_span: tuple[float, float]
    strip: Strip
    bias: np.ndarray  # The aggregate's expected residual, or NaN.

    def placed(self, series: Series) -> list[tuple[np.ndarray, np.ndarray]]:
        """`on_axis` for the spectrum and for the residuals, with room left for an arrow."""
        low, high = self.y_span
        return [
            on_axis(series.y, (low / 4, 0.96 * high)),
            on_axis(series.pull, (-PULL + 0.4, PULL - 0.4)),
        ]


def on_axis(values: np.ndarray, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Where to draw each value; and 1 or −1 for one beyond `span`, which is an arrow that way."""
    return np.clip(values, *span), (values > span[1]).astype(int) - (values < span[0])


def x_span(top: int) -> tuple[float, float]:
    """The √ℓ axis of bands that end at `top`."""
    return 0.6, np.sqrt(top + 1) * 1.01


def drawn(settings: Settings, look: Look, groups: bool) -> dict[str, Pen]:
    """The estimates on the plot: the aggregate's rivals, or its auto-spectrum; then itself."""
    pen, names = pens(settings, look), compared(settings, groups)
    others = {name: pen[name] for name in names if len(names) > 1}
    if methods()[settings.method].beside:
        others = {AUTO: Pen("#D55E00", "square", "s", "■")}
    return others | {"aggregate": pen["aggregate"]}


def chart(settings: Settings, points: Points, look: Look, groups: bool = False) -> Chart:
    """Rivals of the aggregate have their errors measured against its own, and may run off the top.

    Without them, errors are in percent.
    """
    shown, top = drawn(settings, look, groups), last_multipole(settings.bands)
    rivals = len(shown) > 1 and AUTO not in shown
    unknown = np.full((3, points.ell.size), np.nan)
    unit = points.values.get("aggregate", unknown)[1] if rivals else points.theory / 100
    series, highest = [], 0.0
    for i, (name, pen) in enumerate(shown.items()):
        (dl, error, _), lead = points.values.get(name, unknown), name == "aggregate"
        x = np.sqrt(points.ell) + (not lead) * (i - len(shown) / 2 + 1) * x_span(top)[1] / 560
        y = np.where(error < (np.inf if lead else WORST_SHOWN) * np.abs(points.theory), dl, np.nan)
        if lead or not rivals:
            highest = dl[error < np.fmax(points.theory, np.abs(dl) / 3)].max(initial=highest)
        pull = (y - points.theory) / error
        size = look.scale * (5 if rivals and not lead else 6)
        series.append(Series(name, pen, x, dl, error, y, pull, error / unit, size))

    ell = np.unique(np.linspace(2**0.5, top**0.5, 400) ** 2 // 1).astype(int)
    ell = ell[ell < points.sky.size]
    curve = to_dl(points.sky)[ell]
    # In steps, so that the axis holds still while the points move.
    step = 0.3 * (curve.max(initial=0) or highest or 1)
    ceiling = step * max(np.ceil(highest / step + 0.15), 4)
    strip = (
        Strip("σ/σ agg.", (0.75, 30), {1: "1×", 3: "3×", 10: "10×"})
        if rivals
        else Strip("σ/Dℓ", (0.2, 150), {1: "1%", 10: "10%", 100: "100%"})
    )
    bias = (np.nan if points.bias is None else points.bias) / series[-1].error
    return Chart(series, (np.sqrt(ell), curve), (-0.04 * ceiling, ceiling), strip, bias)
