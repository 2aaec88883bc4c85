"""Names in scripts that matplotlib's own font lacks."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence

from matplotlib import font_manager
from matplotlib.figure import Figure, FigureBase
from matplotlib.text import Text


@functools.cache
def _has(family: str, character: str) -> bool:
    with contextlib.suppress(ValueError, OSError, RuntimeError):  # a font that is gone, damaged or has no outlines
        path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


@functools.cache
def _family_with(character: str) -> str | None:
    """A sans-serif one if there is a choice. Last Resort has a box for every character."""
    regular = (font for font in font_manager.fontManager.ttflist if font.weight in (400, "normal", "regular"))
    families = {font.name for font in regular if not font.name.lstrip(".").startswith(("Last Resort", "LastResort"))}
    ordered = sorted(families, key=lambda family: ("Sans" not in family, family))
    return next((family for family in ordered if _has(family, character)), None)


def _lacking(text: Text) -> list[str]:
    unusual = (own for own in dict.fromkeys(text.get_text()) if not own.isascii() and own.isprintable())
    return [own for own in unusual if not any(_has(family, own) for family in text.get_fontfamily())]


def lend_fonts(figure: FigureBase) -> None:
    """Add installed fonts that have the characters which a text's own font lacks."""
    for text in figure.findobj(Text):
        if families := dict.fromkeys(filter(None, map(_family_with, _lacking(text)))):
            text.set_fontfamily([*text.get_fontfamily(), *families])


def lacking_characters(figure: Figure) -> list[str]:
    return list(dict.fromkeys(character for text in figure.findobj(Text) for character in _lacking(text)))


def say_what_lacks(figure: Figure, characters: Sequence[str]) -> None:
    """On the picture itself, which travels without any warning."""
    codes = " ".join(f"U+{ord(character):04X}" for character in characters[:6]) + " ..." * (len(characters) > 6)
    figure.suptitle(f"Boxes stand for characters that no installed font has: {codes}", color="#666666", fontsize=9)
