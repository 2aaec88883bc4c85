"""Names in scripts that matplotlib's own font lacks."""

import contextlib
import functools
from collections.abc import Sequence

from matplotlib.figure import Figure, FigureBase
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

MOST_CODES = 6  # of missing characters; more do not fit above a picture


def _has(font_file: str, character: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, damaged or has no outlines
        return bool(get_font(font_file).get_char_index(ord(character)))
    return False


@functools.cache
def _family_with(character: str) -> str | None:
    """A plain sans-serif one if there is a choice. Last Resort has a box for every character."""
    fonts = [font for font in fontManager.ttflist if "lastresort" not in font.name.replace(" ", "").lower()]
    fonts.sort(key=lambda font: (font.weight != 400, font.style != "normal", "Sans" not in font.name, font.name))
    return next((font.name for font in fonts if _has(font.fname, character)), None)


def _lacking(text: Text) -> list[str]:
    """What a text's first font does not have."""
    unusual = (sign for sign in dict.fromkeys(text.get_text()) if not sign.isascii() and sign.isprintable())
    return [sign for sign in unusual if not _has(findfont(text.get_fontproperties()), sign)]


def lend_fonts(figure: FigureBase) -> None:
    """Add installed fonts that have the characters which a text's own font lacks."""
    for text in figure.findobj(Text):
        if families := dict.fromkeys(filter(None, map(_family_with, _lacking(text)))):
            text.set_fontfamily([*text.get_fontfamily(), *families])


def lacking_characters(figure: Figure) -> list[str]:
    characters = dict.fromkeys(character for text in figure.findobj(Text) for character in _lacking(text))
    return [character for character in characters if not _family_with(character)]


def say_what_lacks(figure: Figure, characters: Sequence[str], colour: str) -> None:
    """On the picture itself, which travels without any warning."""
    codes = " ".join(f"U+{ord(character):04X}" for character in characters[:MOST_CODES])
    more = " ..." if len(characters) > MOST_CODES else ""
    figure.suptitle(f"Boxes stand for characters that no installed font has: {codes}{more}", color=colour, fontsize=9)
