"""Choosing the columns that hold a log's measurements and times."""

import itertools
import logging

from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.scenario.replay import DIRECTIONS, TraceSource
from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.channels import find_keys, prefixed_keys
from gym_flowsched.traces.layout import Layout
from gym_flowsched.traces.table import Table
from gym_flowsched.traces.trace import Remarks
from gym_flowsched.traces.units import (
    KIND_NAMES,
    bits_a_second,
    ends_in_kind,
    hinted_kind,
    named_kind,
)

_TIME_NAMES = {"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed", "zeit", "temps"}
_SPLIT_NAMES = [word + end for word in ("stream", "run") for end in ("", "id", "num", "number")]


def value_column(table: Table, source: TraceSource, ask: bool, remarks: Remarks) -> int:
    """The column asked for; else CQI, SNR or throughput; else the only one that could be meant.

    Where several could be meant, that is an error if `ask`. Otherwise the first is taken with a
    warning, so that the replay of a stored scenario keeps its column.
    """
    layout, tool = table.layout, table.tool
    if layout.mismatch:
        if ask and not str(source.column).isdecimal():
            raise FlowSchedError(
                f"{layout.mismatch}, so its names may stand over other columns. Correct the header "
                "or the rows, or pass --column with a position if only the last ones differ."
            )
        remarks.notes.append(f"Check the columns: {layout.mismatch}.")
        if not ask:
            logging.getLogger(__name__).warning("In a replayed trace, %s.", layout.mismatch)
    own = layout.named(tool.column)
    if own and (source.column is None or str(source.column).lower() in tool.aliases):
        return own[0]
    if source.column is not None:
        return _position(layout, source.column)
    named = _named_candidates(layout, source.direction)
    candidates = named or _other_candidates(table)
    if ask and not named and len(candidates) > 1:
        hinted = [index for index in candidates if hinted_kind(layout.label(index))]
        label = layout.label(hinted[0]) if len(hinted) == 1 else ""
        # "mac_dl_cqi" is a CQI, but "CQI_error" is not.
        if bits_a_second(label) or ends_in_kind(label):
            remarks.settled["column"] = label
            return hinted[0]
        if len(hinted) > 1:
            raise _which_column(layout, hinted)
    if len(candidates) == 1:
        return candidates[0]
    if ask:
        raise _which_column(layout, candidates)
    logging.getLogger(__name__).warning(
        "A replay follows the first of %s; name its column to be sure.", _listed(layout, candidates)
    )
    return candidates[0]


def _which_column(layout: Layout, candidates: list[int]) -> FlowSchedError:
    one_number = layout.separator == "," and layout.width == 2 and not layout.names
    return FlowSchedError(
        "has several columns that could be the measurement; pass --column with one of: "
        f"{_listed(layout, candidates)}."
        + ' If each row is one number, pass --decimal ",".'
        * one_number
    )


def split_columns(
    layout: Layout, source: TraceSource, ask: bool, values: int, remarks: Remarks
) -> dict[int, list[str]]:
    """The columns of `split_by`, and those that only a fit finds, with the values picked."""
    picks: dict[int, list[str]] = {}
    for name, _, value in (each.partition("=") for each in source.split_by):
        picks.setdefault(_position(layout, name), []).extend(filter(None, [value]))
    repeating = [
        column
        for column in layout.named(*_SPLIT_NAMES)
        if 0 < len(set(layout.fields(column))) <= len(layout.fields(column)) / 2
    ]
    for column in repeating + prefixed_keys(layout) if ask else ():
        if column != values and column not in picks:
            picks[column] = []
            told = remarks.settled.get("split_by", source.split_by)
            remarks.settled["split_by"] = (*told, layout.label(column))
    return picks


def are_durations(layout: Layout, column: int) -> bool:
    """Whether it says how long each row lasts, rather than when it was written."""
    fields = layout.fields(column)
    return column in layout.named("duration") and _holds_numbers(fields) and not _rises(fields)


def named_direction(name: str) -> str | None:
    """ "dl" or "ul", if a column's name says so."""
    joined = "".join(field_patterns.words(name))
    marks = {**DIRECTIONS, "pdsch": "dl", "pusch": "ul", "cqi": "dl"}
    found = (
        way
        for mark, way in marks.items()
        if joined.startswith(mark) or mark in field_patterns.words(name)
    )
    return next(found, None)


def _named_candidates(layout: Layout, direction: str | None) -> list[int]:
    """The columns of the most wanted kind, after any that has one of the usual names."""
    kinds = {i: kind for i, name in enumerate(layout.names) if (kind := named_kind(name))}
    uplink = [i for i in kinds if named_direction(layout.names[i]) == "ul"]
    others = [i for i in kinds if i not in uplink]
    pool = (uplink or others) if direction == "ul" else (others or uplink)
    best = next((kind for kind in KIND_NAMES if kind in map(kinds.get, pool)), None)
    usual = [i for i in layout.named(*itertools.chain(*KIND_NAMES.values())) if i in pool]
    return list(dict.fromkeys(usual[:1] + [i for i in pool if kinds[i] == best]))


def _other_candidates(table: Table) -> list[int]:
    layout = table.layout
    keys = find_keys(layout, table.tool.apart).columns
    numeric = [index for index, fields in enumerate(layout.sample) if _holds_numbers(fields)]
    measured = [
        index
        for index in numeric
        if not (index in keys or _rises(layout.sample[index]))
        and not _could_be_times(layout, index, bool(keys))
    ]
    candidates = measured or numeric or layout.value_columns
    if all(_named_time(layout, index) for index in candidates):
        raise FlowSchedError("has times but no measurements; give a log with a column of them.")
    return candidates


def _listed(layout: Layout, columns: list[int]) -> str:
    if layout.names:
        return ", ".join(map(layout.label, columns))
    return ", ".join(f"{i + 1} (which starts with {_first(layout, i):.20})" for i in columns)


def time_columns(table: Table, given: str | int | None, values: int, keyed: bool) -> list[int]:
    """No column, that of the times, or those of the dates and the times of day.

    In a `keyed` log, several channels have a row at each time.
    """
    layout = table.layout
    if str(given).lower() == "none" and given is not None:
        return []
    others = [index for index in range(layout.width) if index != values]
    if given is not None:
        times = _position(layout, given)
        if times == values:
            raise FlowSchedError(f"{layout.label(times)} cannot hold both values and times.")
    elif candidates := layout.named(table.tool.time_column) or [
        index for index in others if _could_be_times(layout, index, keyed)
    ]:
        times = max(candidates, key=lambda index: _named_time(layout, index))
    else:
        return []
    dates = [index for index in others if field_patterns.is_date(_first(layout, index))]
    return [dates[0], times] if dates and ":" in _first(layout, times)[:3] else [times]


def unnamed_times(layout: Layout, values: int, remarks: Remarks) -> list[int]:
    """For a fit that found no times: durations, or a first column that rises but is no counter."""
    found = [i for i in range(layout.width) if i != values and are_durations(layout, i)][:1]
    numbers = field_patterns.plain_numbers(layout.sample[0])
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    if not found and values and len(steps) > 2 and _rises(layout.sample[0]):
        # A header that does not name the measurement either may be a title.
        if field_patterns.time_unit(layout.label(0)) or not hinted_kind(layout.label(values)):
            found = [0]
        else:
            remarks.notes.append(
                f"{layout.label(0)} was not used. If it holds times, pass --time-column 1."
            )
    if found:
        remarks.settled["time_column"] = found[0] + 1
    return found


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
    for form in (str, lambda name: "".join(field_patterns.words(name)), field_patterns.bare_name):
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
    return next(iter(layout.fields(column)), "")


def _holds_numbers(fields: list[str]) -> bool:
    numbers = sum(
        field_patterns.is_number(field) or field_patterns.has_unit(field) for field in fields
    )
    return numbers > sum(map(field_patterns.is_word, fields))


def _named_time(layout: Layout, column: int) -> bool:
    name = "".join(layout.names[column : column + 1])
    return field_patterns.bare_name(name) in _TIME_NAMES or field_patterns.words(name) in (
        ["seconds"],
        ["ms"],
    )


def _could_be_times(layout: Layout, column: int, keyed: bool) -> bool:
    first = _first(layout, column)
    if field_patterns.is_clock(first) or (
        _named_time(layout, column) and not field_patterns.is_date(first)
    ):
        return True
    fields = layout.sample[column]
    fields = list(dict.fromkeys(fields)) if keyed else fields
    if layout.names:
        return "time" in layout.label(column).lower() and _rises(fields)
    return column == 0 and _rises(fields)


def _rises(fields: list[str]) -> bool:
    """Whether the numbers go up like times, some of which may repeat or be out of order."""
    numbers = field_patterns.plain_numbers(fields)
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    ups, downs = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    return ups > len(steps) / 2 and downs <= ups / 10
