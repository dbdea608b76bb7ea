"""Find installed fonts for labels in a script that matplotlib's character font lacks."""

from contextlib import suppress
from functools import cache
from typing import Any


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    from matplotlib.ft2font import FT2Font

    font = FT2Font(path)
    return frozenset(
        character for character in characters if not font.get_char_index(ord(character))
    )


@cache
def _installed() -> list[Any]:
    """matplotlib lists the fonts once, and so knows none that was installed later."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    # That one has a placeholder for every character.
    fonts = [
        font for font in fontManager.ttflist if not font.name.startswith("Last Resort")
    ]
    return sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name))


@cache
def _families_for(characters: frozenset[str]) -> list[str]:
    """A few that together have as many of these as any do."""
    families = []
    for font in _installed():
        with suppress(OSError, RuntimeError):
            if characters and (left := _lacking(font.fname, characters)) != characters:
                families.append(font.name)
                characters = left
    return families


def with_fonts_for_its_text(ax: Any) -> None:
    """Where no font has a character, matplotlib warns as it draws."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    legend = ax.get_legend()
    texts = [
        ax.xaxis.label,
        ax.yaxis.label,
        *ax.texts,
        *(legend.findobj(Text) if legend else ()),
    ]
    for text in (*texts, *ax.get_xticklabels(), *ax.get_yticklabels()):
        foreign = frozenset(
            character for character in text.get_text() if not character.isascii()
        )
        if foreign and (
            lacking := _lacking(findfont(text.get_fontproperties()), foreign)
        ):
            text.set_fontfamily([*text.get_fontfamily(), *_families_for(lacking)])
