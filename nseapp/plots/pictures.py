"""Maps as pictures in plain markup, with what is drawn over them. Row 0 is at the bottom."""

import base64
import io
from functools import cache

import numpy as np
from PIL import Image, ImageColor

from .scale import Scale
from .style import Look

WIDTH, HEIGHT = 400, 300  # Of a patch, in the units of what is drawn over it.
MASKED, DROPPED = (ImageColor.getrgb(c) for c in (Look().masked, Look().dropped))


@cache
def colours_of(palette: tuple[str, ...]) -> np.ndarray:
    return np.array([ImageColor.getrgb(colour) for colour in palette], np.uint8)


def coloured(values: np.ndarray, scale: Scale) -> np.ndarray:
    """Red, green and blue along a last axis. NaN is the grey of masked sky."""
    colours, shade = colours_of(scale.palette), scale.shade(values)
    found = colours[(np.nan_to_num(shade) * (len(colours) - 1)).astype(np.uint8)]
    found[np.isnan(shade)] = MASKED
    return found


def encoded(pixels: np.ndarray, kind: str = "jpeg") -> str:
    """As a data URL."""
    Image.fromarray(pixels[::-1]).save(stream := io.BytesIO(), kind, quality=88)
    return f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"


def frame(drawing: str, height: int = HEIGHT) -> str:
    return f'<svg class="frame" viewBox="0 0 {WIDTH} {height}" aria-hidden="true">{drawing}</svg>'


def picture(pixels: np.ndarray, degrees: float | None = None, is_oval: bool = True) -> str:
    """A patch that is `degrees` wide, with a scale bar; or else a view twice as wide as high."""
    height, bar = HEIGHT if degrees else WIDTH // 2, ""
    if degrees:
        angle = max(a for a in (1, 2, 5, 10, 20, 30) if a <= degrees / 5 or a == 1)
        length = WIDTH * angle / degrees
        bar = (
            f'<g class="bar"><rect x="6" y="276" width="{length + 34:.0f}" height="18" rx="4"/>'
            f'<path d="M12 285h{length:.1f}"/>'
            f'<text x="{length + 16:.0f}" y="289">{angle}°</text></g>'
        )
    kind = "whole" if is_oval and not degrees else "patch"
    image = (
        f'<image class="{kind}" width="{WIDTH}" height="{height}" '
        f'preserveAspectRatio="none" href="{encoded(pixels)}"/>'
    )
    return frame(image + bar, height)


def globe(pixels: np.ndarray) -> str:
    """One that can be turned, from rows of latitude and columns of longitude from 0°."""
    return f'<sky-globe data-sky="{encoded(pixels)}"></sky-globe>'


def ring(x: float, y: float, radius: float, kind: str = "ring", opacity: float = 1) -> str:
    place = f'cx="{x:.1f}" cy="{HEIGHT - y:.1f}" r="{radius:.1f}"'
    return f'<circle class="{kind}" {place} opacity="{opacity:.2g}"/>'


def sticks(stokes: np.ndarray, across: int, usual: float) -> str:
    """From Q + iU on a patch. Those of the `usual` size or more have the full length."""
    rows, columns = stokes.shape
    step = columns // across
    y, x = np.mgrid[step // 2 : rows : step, step // 2 : columns : step]
    own, unit = stokes[y, x].ravel(), WIDTH / columns
    half = 0.46 * step * unit * np.minimum(np.abs(own) / usual, 1) * np.exp(-0.5j * np.angle(own))
    half[((x * unit < WIDTH / 4) & (y * unit < 28)).ravel()] = 0  # The scale bar is there.
    starts = ((x + 0.5) * unit + 1j * (HEIGHT - (y + 0.5) * unit)).ravel() - half
    path = "".join(
        f"M{a.real:.1f} {a.imag:.1f}l{2 * b.real:.1f} {2 * b.imag:.1f}"
        for a, b in zip(starts.tolist(), half.tolist(), strict=True)
        if b
    )
    return f'<path class="sticks" d="{path}"/>'
