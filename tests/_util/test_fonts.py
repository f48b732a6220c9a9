import warnings

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image

from gym_flowsched._util import fonts
from gym_flowsched._util.plotting import figure_file
from gym_flowsched.envs import drawing

NAME = "视频"


@pytest.fixture
def installed(monkeypatch):
    """The machine's fonts are this list, whatever it really has."""
    paths = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    caches = (fonts._fonts_with, fonts._note_missing_letters, drawing._pieces)
    for cache in caches:
        cache.cache_clear()
    yield paths
    for cache in caches:
        cache.cache_clear()


def font_of_black_squares(path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, NAME), "square"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics(dict.fromkeys((".notdef", "square"), (1000, 0)))
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def inked_pixels(folder):
    """Of the name in a plot, at 72 pixels an em, and in a frame's title, at 12."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with figure_file(folder / "a.png", (3, 2), dpi=72) as figure:
            figure.text(0.1, 0.3, NAME, size=72)
    frame = drawing.with_title(np.zeros((1, 100, 3), np.uint8), NAME)
    plot = np.array(Image.open(folder / "a.png").convert("L"))
    return (plot < 128).sum(), (frame[..., 0] > 200).sum()


def test_an_installed_font_supplies_the_letters(installed, tmp_path, caplog):
    (tmp_path / "broken.ttf").write_text("no font")
    installed += [str(tmp_path / "broken.ttf"), font_of_black_squares(tmp_path / "squares.ttf")]
    assert inked_pixels(tmp_path) == pytest.approx((2 * 72**2, 2 * 12**2), rel=0.1)
    assert "No installed font" not in caplog.text


def test_without_one_there_is_a_single_note(installed, tmp_path, caplog):
    inked_pixels(tmp_path)
    drawing.with_title(np.zeros((1, 100, 3), np.uint8), "网页")
    assert caplog.text.count("No installed font") == len(caplog.records) == 1
