"""Fonts for the names in a printed figure, which may be in any script."""

from functools import cache

from matplotlib import font_manager

_USUAL = "DejaVu Sans"


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # It has been removed since matplotlib listed it.
        return frozenset()


@cache
def families_for(text: str) -> list[str] | None:
    """Installed font families that can write `text` between them, if there are any."""
    needed = set(map(ord, text)) - _letters(font_manager.findfont(_USUAL))
    families = [_USUAL]
    for font in font_manager.fontManager.ttflist:
        if not needed:
            break
        # The last resort has a box for every letter.
        is_plain = font.style == "normal" and not font.name.startswith("Last Resort")
        if is_plain and needed & _letters(font.fname):
            families.append(font.name)
            needed -= _letters(
                font_manager.findfont(font_manager.FontProperties(family=[font.name]))
            )
    return None if needed else list(dict.fromkeys(families))
