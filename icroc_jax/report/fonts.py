"""Users' text in a figure: drawn as it stands, in whichever fonts have its characters."""

import functools

from icroc_jax.report.library import Text, font_manager


def as_it_stands(text: Text) -> None:
    """Never as mathematics or TeX, and with further fonts where its own lacks a character."""
    fallbacks = [family for character in _lacking(text) if (family := _family_with(character))]
    text.set(parse_math=False, usetex=False, fontfamily=list(dict.fromkeys([*text.get_fontfamily(), *fallbacks])))


def undrawable(text: Text) -> list[str]:
    """The characters that no installed font has."""
    return [character for character in _lacking(text) if not _family_with(character)]


def _lacking(text: Text) -> list[str]:
    if text.get_text().isascii():
        return []
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    return [
        character
        for character in text.get_text()
        if not character.isspace() and not font.get_char_index(ord(character))
    ]


@functools.cache
def _family_with(character: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        if entry.style == "normal" and "Last Resort" not in entry.name:  # which has a box for every character
            try:
                if font_manager.get_font(entry.fname).get_char_index(ord(character)):
                    return entry.name
            except (OSError, RuntimeError):  # a font that has been removed, or cannot be read
                continue
    return None
