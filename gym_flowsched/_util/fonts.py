"""Fonts for users' names. The font that comes with matplotlib has no Chinese, for one."""

import functools
import logging
from pathlib import Path

import matplotlib
from matplotlib import font_manager, ft2font

DEFAULT_FONT = str(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"))


def further_fonts(text: str) -> tuple[str, ...]:
    """Installed font files for the letters that the default font lacks, the fullest first.

    If some letters are in no font, a note says so once.
    """
    letters = {ord(letter) for letter in set(text) if letter.isprintable()}
    return _fonts_with(frozenset(letters - letters_of(DEFAULT_FONT)))


@functools.lru_cache(maxsize=8)
def letters_of(font: str) -> frozenset[int]:
    try:
        face = ft2font.FT2Font(font)
    except (OSError, RuntimeError):
        return frozenset()
    # A font of last resort has a box for every letter, and a bitmap font has only some sizes.
    usable = face.scalable and "lastresort" not in face.family_name.replace(" ", "").lower()
    return frozenset(face.get_charmap() if usable else ())


@functools.cache
def _fonts_with(letters: frozenset[int]) -> tuple[str, ...]:
    if not letters:
        return ()
    # matplotlib's own list is cached, and misses a font that was installed after the note.
    installed = sorted(font_manager.findSystemFonts(), key=lambda path: (_is_styled(path), path))
    found = {}
    for font in installed:
        found[font] = letters & letters_of(font)
        if found[font] == letters:
            break
    chosen = []
    for font in sorted(found, key=lambda font: -len(found[font])):
        if letters & found[font]:
            chosen.append(font)
            letters -= found[font]
    if letters:
        _note_missing_letters()
    return tuple(chosen)


def _is_styled(path: str) -> bool:
    name = Path(path).stem.lower()
    return any(style in name for style in ("bold", "italic", "oblique", "light", "thin", "black"))


@functools.cache
def _note_missing_letters() -> None:
    logging.getLogger(__name__).warning(
        "No installed font has all the letters of the names, so pictures show boxes for some. "
        "Install a font that has them, such as one of the Noto fonts."
    )
