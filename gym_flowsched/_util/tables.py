"""Plain-text tables and paragraphs for people. Text is never read as markup."""

import io
import math
import re
import textwrap
from collections.abc import Collection, Iterable, Sequence

WIDTH = 80
_UNDECODED = re.compile("[\udc80-\udcff]+")


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)


def table_text(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: Collection[int] = (0,),
    width: int = WIDTH,
) -> str:
    """A table whose columns are numbers, but for those in `left`, which wrap if they must."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # ASCII, so that the table survives any code page.
    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    table = Table(box=rule, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, title in enumerate(header):
        is_text = column in left
        table.add_column(
            Text(printable(title)),
            justify="left" if is_text else "right",
            no_wrap=not is_text,
            overflow="fold",
        )
    entries = [[printable(entry) for entry in row] for row in rows]
    for row in entries:
        table.add_row(*map(Text, row))
    # rich would cut numbers short rather than exceed the width.
    columns = enumerate(zip(header, *entries, strict=True))
    needed = sum(2 + (8 if index in left else max(map(len, texts))) for index, texts in columns) - 2
    text = io.StringIO()
    console = Console(file=text, width=max(width, needed), color_system=None, force_jupyter=False)
    console.print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def number(value: float | None, form: str = ".6g") -> str:
    """`value` in a format such as ".2%"; a dash where there is none."""
    if value is None or math.isnan(value):
        return "-"
    return "inf" if math.isinf(value) else format(value, f"z{form}")


def with_interval(value: float, half_width: float) -> str:
    """A mean ± its half-width, to the second digit of the half-width."""
    if math.isfinite(value) and not math.isfinite(half_width):
        return f"{value:.3g} ±?"
    if not (0 < half_width < math.inf and math.isfinite(value)):
        return number(value)
    decimals = min(max(0, 1 - math.floor(math.log10(half_width))), 8)
    return f"{value:z.{decimals}f} ±{half_width:.{decimals}f}"


def printable(text: str) -> str:
    """Control characters in a user's names would act on the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in encodable(text))


def encodable(text: str) -> str:
    """The text with any bytes of a path that the locale could not decode read as UTF-8.

    Python keeps those as surrogates, which no file and no font takes.
    """
    return _UNDECODED.sub(
        lambda found: found[0].encode("utf-8", "surrogateescape").decode("utf-8", "replace"), text
    )
