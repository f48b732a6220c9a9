"""Choosing the columns that hold a log's measurements and times."""

import itertools

from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.traces import spelling
from gym_flowsched.traces.layout import Layout
from gym_flowsched.traces.rates import MEASURE_NAMES

_TIME_NAMES = {"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed", "zeit", "temps"}


def value_column(layout: Layout, given: str | int | None) -> int:
    """The column asked for; else CQI, SNR or throughput; else the only one that could be meant."""
    if given is not None:
        return _position(layout, given)
    bare = [spelling.bare_name(name) for name in layout.names]
    for known in itertools.chain(*MEASURE_NAMES.values()):
        if bare.count(known) == 1:
            return bare.index(known)
    numeric = [index for index, cells in enumerate(layout.sample) if _holds_numbers(cells)]
    measured = [i for i in numeric if not (_rises(layout.sample[i]) or _named_time(layout, i))]
    candidates = measured or numeric or layout.value_columns
    if all(_named_time(layout, index) for index in candidates):
        raise FlowSchedError("has times but no measurements; give a log with a column of them.")
    if len(candidates) == 1 or not layout.names:
        return candidates[0]
    raise FlowSchedError(
        "has no single column of CQI, SNR or throughput; pass --column with one of: "
        f"{', '.join(map(layout.label, candidates))}."
    )


def time_columns(layout: Layout, given: str | int | None, values: int) -> list[int]:
    """No column, that of the times, or those of the dates and the times of day."""
    if str(given).lower() == "none" and given is not None:
        return []
    others = [index for index in range(layout.width) if index != values]
    if given is not None:
        times = _position(layout, given)
        if times == values:
            raise FlowSchedError(f"{layout.label(times)} cannot hold both values and times.")
    elif candidates := [index for index in others if _could_be_times(layout, index)]:
        times = max(candidates, key=lambda index: _named_time(layout, index))
    else:
        return []
    dates = [index for index in others if spelling.is_date(_first(layout, index))]
    return [dates[0], times] if dates and ":" in _first(layout, times)[:3] else [times]


def _position(layout: Layout, given: str | int) -> int:
    text = str(given).strip()
    width = max(layout.width, len(layout.names))
    if text.removeprefix("-").isdecimal():
        if not 1 <= float(text) <= width:
            raise FlowSchedError(f"has no column {text}; give a position from 1 to {width}.")
        return int(text) - 1
    if not layout.names:
        raise FlowSchedError(
            f"has no header that names each column, so no column {text!r}; "
            f"give a position from 1 to {width}."
        )
    for form in (str, lambda name: "".join(spelling.words(name)), spelling.bare_name):
        found = [i for i, name in enumerate(layout.names) if form(name) == form(text) != ""]
        if len(found) > 1:
            positions = " and ".join(str(index + 1) for index in found)
            raise FlowSchedError(f"columns {positions} are called {text!r}; give a position.")
        if found:
            return found[0]
    names = [name for name in layout.names if name]
    hint = "" if "".join(names).isascii() else " If those look wrong, pass --encoding."
    raise FlowSchedError(unknown_name("column", text, names) + hint)


def _first(layout: Layout, column: int) -> str:
    cells = itertools.chain(*layout.sample[column : column + 1])
    return next((cell for cell in cells if not spelling.is_missing(cell)), "")


def _holds_numbers(cells: list[str]) -> bool:
    return sum(map(spelling.is_number, cells)) > sum(map(spelling.is_word, cells))


def _named_time(layout: Layout, column: int) -> bool:
    name = "".join(layout.names[column : column + 1])
    return spelling.bare_name(name) in _TIME_NAMES or spelling.words(name) in (["seconds"], ["ms"])


def _could_be_times(layout: Layout, column: int) -> bool:
    first = _first(layout, column)
    if spelling.is_clock(first) or (_named_time(layout, column) and not spelling.is_date(first)):
        return True
    if layout.names:
        return "time" in layout.label(column).lower() and _rises(layout.sample[column])
    return column == 0 and _rises(layout.sample[column])


def _rises(cells: list[str]) -> bool:
    """Whether the numbers go up like times, some of which may repeat or be out of order."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells if spelling.is_number(cell)]
    except ValueError:
        return False
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    ups, downs = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    return ups > len(steps) / 2 and downs <= ups / 10
