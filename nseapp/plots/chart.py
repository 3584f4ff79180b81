"""The spectrum plot, as the notebook and the export draw it.

The screen places points that are interpolated in the browser, in static/spectrum.js. A test holds
the two together.
"""

from dataclasses import dataclass

import numpy as np

from ..engine.needlets.bands import Band, last_measured
from ..estimation.result import Result
from ..files.theory import theory, to_dl
from ..settings import Settings
from .style import DL_LABEL, Look, Pen, compared, pens

AUTO = "aggregate, auto-spectrum"  # Shown beside a cross-spectrum.
# By the kind of axis: single points with a larger relative error would only hide the others.
WORST_SHOWN = {"linear": 0.5, "log": 3.0, "signed": 0.2, "ratio": 0.06}
LIMIT = 2  # On a logarithmic axis, a point within this many error bars of zero is an upper limit.
PULL = 4.6  # Residuals beyond this many error bars are arrows on the edge of their axis.


@dataclass(frozen=True, eq=False)
class Points:
    """A result's numbers in one pair of fields."""

    sky: np.ndarray  # The theory's C_ℓ.
    ell: np.ndarray
    theory: np.ndarray  # Its D_ℓ in each band.
    values: dict[str, np.ndarray]  # For each estimate, rows of D_ℓ, its error and the sky kept.
    pair: str
    envelope: np.ndarray  # √(C_XX C_YY), the scale of a pair of two fields.

    @classmethod
    def of(cls, result: Result) -> "Points":
        spectra = {**result, **({AUTO: result.auto} if result.auto else {})}
        values = {name: np.array([s.dl, s.dl_error, s.kept]) for name, s in spectra.items()}
        ell, pair = result["aggregate"].ell, result.pair
        envelope = np.sqrt(result.skies[2 * pair[0]] * result.skies[2 * pair[1]])
        return cls(result.skies[pair], ell, result.theory, values, pair, envelope)

    def top(self, bands: tuple[Band, ...]) -> int:
        """Where the bands with values end."""
        return last_measured(bands, np.isfinite(self.values["aggregate"][0]))

    @property
    def size(self) -> np.ndarray:
        """What each band's error bar is large or small beside."""
        if self.pair[0] == self.pair[1]:
            return np.abs(self.theory)
        return np.interp(self.ell, np.arange(self.envelope.size), to_dl(self.envelope))


@dataclass(frozen=True, eq=False)
class Series:
    """One estimate, by band. `x` is √ℓ, set a little aside so that no error bar hides another."""

    name: str
    pen: Pen
    x: np.ndarray
    dl: np.ndarray
    error: np.ndarray
    y: np.ndarray  # What is drawn: `dl`, or its upper limit; or NaN.
    is_limit: np.ndarray
    pull: np.ndarray  # The residual, in error bars.
    ratio: np.ndarray  # The error, as the bottom strip shows it.
    size: float


@dataclass(frozen=True)
class Strip:
    """The axis of the relative errors."""

    label: str
    span: tuple[float, float]
    ticks: dict[float, str]


@dataclass(frozen=True, eq=False)
class Chart:
    """D_ℓ in µK² over its residuals and its relative errors, on an axis of √ℓ."""

    series: list[Series]  # The aggregate last, and so on top.
    curve: tuple[np.ndarray, np.ndarray]  # The theory's √ℓ and D_ℓ.
    parts: dict[str, np.ndarray]  # Of BB: lensing and tensors, at the same ℓ.
    label: str
    log: bool
    y_span: tuple[float, float]
    strip: Strip

    def placed(self, series: Series) -> list[tuple[np.ndarray, np.ndarray]]:
        """`on_axis` for the spectrum and for the residuals, with room left for an arrow."""
        low, high = self.y_span
        room = (
            (1.15 * low, high / 1.15)
            if self.log
            else np.add(self.y_span, 0.03 * (high - low) * np.array([1, -1]))
        )
        place, way = on_axis(series.y, (room[0], room[1]))
        return [
            (place, np.where(series.is_limit & np.isfinite(place), -1, way)),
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
    if settings.is_cross:
        others = {AUTO: Pen("#D55E00", "square", "s", "■")}
    return others | {"aggregate": pen["aggregate"]}


def _round_up(value: float) -> float:
    """Axes change in steps, so that they hold still while the points move."""
    return float(1.5 ** np.ceil(np.log(max(value, 1e-12)) / np.log(1.5)))


def _y_span(kind: str, curve: np.ndarray, y: np.ndarray, bar: np.ndarray) -> tuple[float, float]:
    """Room for the theory, and for the points `y` that say something."""
    peak = np.abs(curve).max(initial=0)
    if kind == "log":
        high = _round_up(2 * y.max(initial=peak or 1e-3))
        return max(np.median(curve if peak else high) / 100, high * 1e-5), high
    if kind == "signed" and not peak:
        reach = _round_up(1.3 * np.percentile(np.abs(y) + bar, 85)) if y.size else 1
        return -reach, reach
    step = 0.3 * (peak or y.max(initial=0) or 1)
    high = step * max(np.ceil(np.abs(y).max(initial=0) / step + 0.15), 4)
    return (-high if kind == "signed" else -0.04 * high), high


def _strip(series: list[Series], rivals: bool, signed: bool) -> Strip:
    if not rivals:
        return Strip("σ/√DD" if signed else "σ/Dℓ", (0.2, 150), {1: "1%", 10: "10%", 100: "100%"})
    # With a plain threshold the weights ignore the leak, so one experiment can beat the aggregate.
    if any((one.ratio < 0.85).any() for one in series):
        return Strip("σ/σ agg.", (0.1, 30), {0.2: "0.2×", 1: "1×", 10: "10×"})
    return Strip("σ/σ agg.", (0.75, 30), {1: "1×", 3: "3×", 10: "10×"})


def kind_of(pair: str) -> str:
    """Of the vertical axis."""
    return "signed" if pair[0] != pair[1] else "log" if pair == "BB" else "linear"


def axis_label(settings: Settings, pair: str, quantity: str = DL_LABEL) -> str:
    return f"{pair} " * (settings.fields != "T") + quantity


def theory_curves(
    settings: Settings, pair: str, sky: np.ndarray, top: int
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Multipoles up to `top`; the `sky`'s D_ℓ at those; and for BB, its lensing and its tensors."""
    ell = np.unique(np.linspace(2**0.5, top**0.5, 400) ** 2 // 1).astype(int)
    ell = ell[ell < sky.size]
    parts = {}
    if pair == "BB" and settings.r and isinstance(settings.spectrum, str):
        for name, amplitude in (("lensing", settings.lensing), ("tensors", settings.r)):
            part = to_dl(theory(settings.spectrum, pair, name == "tensors"))[ell]
            parts[name] = np.maximum(amplitude * part, 1e-30)
    return ell, to_dl(sky)[ell], parts


def chart(settings: Settings, points: Points, look: Look, groups: bool = False) -> Chart:
    """Rivals of the aggregate have their errors measured against its own, and may run off the top.

    Without them, errors are in percent.
    """
    shown, top, pair = drawn(settings, look, groups), points.top(settings.bands), points.pair
    kind = kind_of(pair)
    rivals, size = len(shown) > 1 and AUTO not in shown, points.size
    unit = points.values["aggregate"][1] if rivals else size / 100
    series, telling = [], []
    for i, (name, pen) in enumerate(shown.items()):
        (dl, error, _), lead = points.values[name], name == "aggregate"
        x = np.sqrt(points.ell) + (not lead) * (i - len(shown) / 2 + 1) * x_span(top)[1] / 560
        y = np.where(error < (np.inf if lead else WORST_SHOWN[kind]) * size, dl, np.nan)
        pull, is_limit = (y - points.theory) / error, (kind == "log") & (y < LIMIT * error)
        y = np.where(is_limit, np.maximum(y, 0) + LIMIT * error, y)
        if lead or not rivals:
            use = (error < np.fmax(size, np.abs(dl) / 3)) | (is_limit & (error < 30 * size))
            telling.append(np.array([y, error])[:, use & np.isfinite(y)])
        mark = look.scale * (5 if rivals and not lead else 6)
        series.append(Series(name, pen, x, dl, error, y, is_limit, pull, error / unit, mark))

    ell, curve, parts = theory_curves(settings, pair, points.sky, top)
    y_span = _y_span(kind, curve, *np.hstack(telling))
    strip = _strip(series, rivals, kind == "signed")
    label = axis_label(settings, pair)
    return Chart(series, (np.sqrt(ell), curve), parts, label, kind == "log", y_span, strip)
