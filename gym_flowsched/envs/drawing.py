"""A scene as text or as a picture. A user is a bar whose height is its channel's condition."""

import functools
import itertools
import sys

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from rich.cells import set_cell_size

from gym_flowsched._util.fonts import DEFAULT_FONT, further_fonts, letters_of
from gym_flowsched._util.tables import printable
from gym_flowsched.envs.scene import Row, Scene, User

_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "12345678"
_WIDTH, _ROW_HEIGHT, _MARGIN, _LABEL_WIDTH, _STEP = 480, 48, 12, 96, 18
_WAITING, _SERVED, _COMPLETED, _INK = "#A9B4BF", "#0072B2", "#D55E00", "#222222"


def _quality(row: Row, user: User) -> float:
    return user.condition / (row.conditions - 1) if row.conditions > 1 else 1.0


def draw_text(scene: Scene) -> str:
    """Served users are in square brackets, and one who completes is between stars.

    The text can always be printed: where standard output has no bars, digits give their heights.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def for_output(text: str) -> str:
        return text.encode(encoding, "replace").decode(encoding)

    heights = _BARS if for_output(_BARS) == _BARS else _ASCII_BARS
    lines = [scene.heading]
    for row in scene.rows:
        bars = "".join(
            ("*{}*" if user.completed else "[{}]" if user.served else " {} ").format(
                heights[round(_quality(row, user) * (len(heights) - 1))]
            )
            for user in row.shown
        )
        name = set_cell_size(for_output(printable(row.name)), 10)
        lines.append(f"{name} {row.occupancy:>7} {bars}".rstrip())
    return "\n".join(lines) + "\n"


@functools.cache
def _font(path: str = DEFAULT_FONT) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, 12)


@functools.lru_cache(maxsize=1024)
def _pieces(name: str) -> list[tuple[str, ImageFont.FreeTypeFont]]:
    """A user's text in runs of one font, since Pillow does not fall back on others."""
    fonts = (DEFAULT_FONT, *further_fonts(name))

    def font_of(letter: str) -> str:
        return next((font for font in fonts if ord(letter) in letters_of(font)), DEFAULT_FONT)

    return [("".join(run), _font(font)) for font, run in itertools.groupby(name, font_of)]


def _write_name(pen: ImageDraw.ImageDraw, top: int, name: str, colour: str) -> None:
    left, baseline = float(_MARGIN), top + _font().getmetrics()[0]
    for text, font in _pieces(name):
        pen.text((left, baseline), text, colour, font, "ls")
        left += font.getlength(text)


def draw_picture(scene: Scene) -> NDArray[np.uint8]:
    """The size depends only on the number of classes, and divides by 16 as video codecs like."""
    height = 64 + _ROW_HEIGHT * len(scene.rows)
    picture = Image.new("RGB", (_WIDTH, height), "white")
    pen = ImageDraw.Draw(picture)
    pen.text((_MARGIN, 10), scene.heading, _INK, _font())
    for index, row in enumerate(scene.rows):
        floor = 26 + _ROW_HEIGHT * (index + 1)
        _write_name(pen, floor - 30, set_cell_size(printable(row.name), 12), _INK)
        pen.text((_MARGIN, floor - 14), row.occupancy, _INK, _font())
        pen.line((_MARGIN + _LABEL_WIDTH, floor, _WIDTH - _MARGIN, floor), _WAITING)
        for position, user in enumerate(row.shown):
            left = _MARGIN + _LABEL_WIDTH + _STEP * position
            colour = _COMPLETED if user.completed else _SERVED if user.served else _WAITING
            pen.rectangle((left, floor - 10 - 26 * _quality(row, user), left + 13, floor), colour)
    legend = (("waiting", _WAITING), ("served", _SERVED), ("completes", _COMPLETED))
    for position, (name, colour) in enumerate(legend):
        left = _MARGIN + 80 * position
        pen.rectangle((left, height - 21, left + 9, height - 12), colour)
        pen.text((left + 14, height - 24), name, _INK, _font())
    pen.text((_WIDTH - _MARGIN, height - 24), "taller: better channel", _INK, _font(), "ra")
    return np.array(picture)


def with_title(frame: NDArray[np.uint8], title: str) -> NDArray[np.uint8]:
    banner = Image.new("RGB", (frame.shape[1], 24), _INK)
    _write_name(ImageDraw.Draw(banner), 5, printable(title), "white")
    return np.vstack([np.array(banner), frame])
