"""One look for every figure, drawn without a display and without touching pyplot's state."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from gym_flowsched._util.fonts import further_fonts
from gym_flowsched._util.output import atomic_path, check_plot_path
from gym_flowsched._util.tables import encodable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# Matplotlib's settings belong to the whole process.
_ONE_STYLE_AT_A_TIME = threading.RLock()


@contextmanager
def figure_file(path: Path, size: tuple[float, float], dpi: int = 150) -> Iterator[Figure]:
    """A figure of `size` inches that is saved to `path` when the block ends."""
    check_plot_path(path)
    style: Any = {
        "text.parse_math": False,  # a user's "$" stays a dollar sign
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "font.size": 9,
    }
    with _ONE_STYLE_AT_A_TIME, matplotlib.rc_context(style), warnings.catch_warnings():
        # `further_fonts` says it once, where matplotlib would for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        _prepare_texts(figure)
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=dpi)


def _prepare_texts(figure: Figure) -> None:
    """Make each text one that can be drawn, and let it fall back on fonts that have its letters."""
    for axis in figure.findobj(Axis):
        labels = [each.get_text() for each in axis.get_ticklabels()]  # which gives them their text
        if labels != (mended := [*map(encodable, labels)]):
            axis.set_ticks(axis.get_ticklocs(), mended)
    texts = figure.findobj(Text)
    for text in texts:
        text.set_text(encodable(text.get_text()))
    for font in further_fonts("".join(text.get_text() for text in texts)):
        font_manager.fontManager.addfont(font)
        family = font_manager.get_font(font).family_name
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), family])
