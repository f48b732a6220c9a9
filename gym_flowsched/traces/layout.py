"""Working out from a log's first lines how its table is laid out."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TextIO

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.trace import MAX_LINE_CHARACTERS

SPACES = " "
"""The separator of columns that are aligned by any number of spaces and tabs."""
_UNDIVIDED = "\x1f"  # no text has it, so each line is one field
_SEPARATORS = ("\t", ";", "|", ",", SPACES, _UNDIVIDED)
SAMPLE_ROWS = 200
_TEXT_OR_UNIT = re.compile(r"(?i)(note|comment|remark|event|label|description)s?|[(\[].*")

_Row = tuple[int, list[str]]
"""The line on which a row ends, and its fields."""


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    """Empty without a header. A row of units is joined on, as in "time (ms)"."""
    lines_above: int
    """The title, the header and whatever else comes before the data."""
    title_lines: int
    sample: list[list[str]]
    """The fields of the first rows, by column."""
    value_columns: list[int]
    """Those that hold numbers or times, rather than words or nothing."""
    double_spaced: bool
    unread: tuple[str, ...] = ()
    """The names of further columns, whose fields do not always line up with the header."""
    mismatch: str = ""
    """How the usual row differs from the header, if it does."""

    @property
    def width(self) -> int:
        return len(self.sample)

    def label(self, column: int) -> str:
        return "".join(self.names[column : column + 1]) or f"column {column + 1}"

    def fields(self, column: int) -> list[str]:
        """The first rows' fields that are not missing."""
        fields = self.sample[column] if column < self.width else []
        return [field for field in fields if not field_patterns.is_missing(field)]

    def ends_as_named(self, fields: list[str]) -> bool:
        """Whether a row's unread fields are ns-3's: a whole number first, and no CQI at will."""
        rest = [field for field in fields[self.width :] if field.strip(field_patterns.PADDING)]
        counted = len(self.unread) - ("cqi" in self.unread) <= len(rest) <= len(self.unread)
        return counted and (
            rest[0].isdecimal() or sum(field_patterns.plain_numbers(rest[:1])) % 1 == 0
        )

    def named(self, *names: str | None) -> list[int]:
        """The columns with these names, in that order. Case, joints and units do not count."""
        forms = [
            (field_patterns.bare_name(n), "".join(field_patterns.words(n))) for n in self.names
        ]
        return [i for name in names for i, each in enumerate(forms[: self.width]) if name in each]


def read_rows(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def line_too_long(line: int) -> FlowSchedError:
    return FlowSchedError(
        f"line {line} is past the limit of {MAX_LINE_CHARACTERS:,} characters; "
        "give a row for each sample."
    )


def find_layout(
    file: TextIO, decimal: str | None, notes: list[str], ragged: tuple[str, ...]
) -> Layout:
    """Columns from the first one in `ragged` on are left unread."""
    head = _head(file)
    if head[0].lstrip().startswith("{"):
        raise FlowSchedError("is JSON, but not iperf3's or a list of records; export it as CSV.")
    found = {mark: layout for mark in _SEPARATORS if (layout := _layout_with(head, mark, ragged))}
    if not found:
        first = next(line.strip() for line in head if line.strip())
        raise FlowSchedError(
            f"has no rows of numbers; it starts with {first!r:.60}. "
            "Give a CSV or TSV log with a row for each sample, or a Mahimahi trace."
        )
    if "," in found and _UNDIVIDED in found and not found[","].names:
        example = ",".join(column[0] for column in found[","].sample)
        headed = found[_UNDIVIDED].names and found[_UNDIVIDED].lines_above <= found[","].lines_above
        if decimal is None and headed:
            raise FlowSchedError(
                f"line {found[','].lines_above + 1}: {example!r} could be one number or several; "
                'pass --decimal "," for a decimal comma, or --decimal "." for columns.'
            )
        if decimal is None:
            notes.append(
                f'{example!r} was read as columns; pass --decimal "," if it is one number.'
            )
        return found[_UNDIVIDED if decimal == "," else ","]
    return min(found.values(), key=lambda layout: not layout.names)


def _head(file: TextIO) -> list[str]:
    head: list[str] = []
    rows = characters = 0
    while rows < SAMPLE_ROWS and characters < MAX_LINE_CHARACTERS:
        if not (line := file.readline(MAX_LINE_CHARACTERS + 1)):
            break
        if len(line) > MAX_LINE_CHARACTERS:
            raise line_too_long(len(head) + 1)
        head.append(line)
        characters += len(line)
        rows += bool(line.strip()) and not line.startswith("#")
    if not "".join(head).strip():
        raise FlowSchedError("is empty; give a log with a row for each sample.")
    return head


def _layout_with(head: list[str], separator: str, ragged: tuple[str, ...]) -> Layout | None:
    """None unless this separator divides most lines into like rows with values."""
    reader = read_rows(head, separator)
    try:
        rows = [
            (reader.line_num, [field.strip(field_patterns.PADDING) for field in row])
            for row in reader
        ]
    except csv.Error:
        return None
    rows = [(line, fields) for line, fields in rows if any(fields)]
    rows, unread = _without(ragged, rows) if ragged else (rows, ())
    plain = [(line, fields) for line, fields in rows if not field_patterns.is_comment(fields[0])]
    late = [fields for _, fields in plain[len(plain) // 2 :]]
    widths = Counter(len(fields) for fields in late if any(map(_is_value, fields)))
    if not widths or widths.total() < len(late) / 2:
        return None
    width = widths.most_common(1)[0][0]
    if width == 1 and separator != _UNDIVIDED:
        return None
    columns = zip(*(fields for fields in late if len(fields) == width), strict=True)
    value_columns = [index for index, fields in enumerate(columns) if _mostly_values(fields)]
    if not value_columns:
        return None

    full = [(line, fields) for line, fields in plain if len(fields) > value_columns[-1]]
    data = (
        line
        for line, fields in full
        if not any(field_patterns.is_word(fields[i]) for i in value_columns)
    )
    first_data = next(data, full[-1][0])
    above = [(line, fields) for line, fields in rows if line < first_data]
    header_line, names = _header(above, value_columns)
    lines_above = header_line
    below = next(((line, fields) for line, fields in above if line > header_line), None)
    if names and below and _are_units(below[1]):
        lines_above, units = below[0], below[1] + [""] * len(names)
        names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=False)]
    if not names:
        # A row with a slip in it is data, to be refused by name rather than dropped as a title.
        numeric = (line for line, fields in full if any(map(field_patterns.is_number, fields)))
        lines_above = min(first_data, next(numeric, first_data)) - 1

    body = [(line, fields) for line, fields in plain if line > lines_above]
    sample = [(fields + [""] * width)[:width] for _, fields in body]
    return Layout(
        separator,
        names,
        lines_above,
        title_lines=sum(line < (header_line or lines_above + 1) for line, _ in above),
        sample=[list(column) for column in zip(*sample, strict=True)],
        value_columns=value_columns,
        double_spaced=len(body) > 2 and body[-1][0] - body[0][0] >= 2 * (len(body) - 1),
        unread=unread,
        mismatch=_mismatch(names, body, width) if names else "",
    )


def _mismatch(names: list[str], body: list[_Row], width: int) -> str:
    """Most rows may only leave out free text at their end, or add a unit."""
    usual = [(line, fields) for line, fields in body if len(fields) == width]
    beyond = ("".join(fields[len(names) :]) for _, fields in usual)
    unnamed = (
        sum(bool(text) and not field_patterns.is_unit(text) for text in beyond) > len(usual) / 2
    )
    unfilled = [
        name
        for index, name in enumerate(names[width:], width)
        if name
        and not _TEXT_OR_UNIT.fullmatch(name)
        and not any(
            field_patterns.is_word("".join(fields[index : index + 1])) for _, fields in body
        )
    ]
    if not (usual and (unnamed or unfilled)):
        return ""
    return f"line {usual[0][0]} has {width} fields where the header has {len(names)}"


def _without(ragged: tuple[str, ...], rows: list[_Row]) -> tuple[list[_Row], tuple[str, ...]]:
    """The rows up to the first of these columns, and the names that were left out."""
    for index, (line, names) in enumerate(rows[:-1]):
        bare = [field_patterns.bare_name(name) for name in names]
        kept = list(itertools.takewhile(lambda name: name not in ragged, bare))
        if kept == bare:
            continue
        if len(kept) <= len(bare) / 2:  # the columns were rearranged
            break
        # Aligned by spaces, a header loses the empty name above a first column of words.
        lost = [""] if kept[0] in ("time", "frame") and rows[index + 1][1][0].isalpha() else []
        rows = [*rows[:index], (line, lost + names), *rows[index + 1 :]]
        unread = tuple(filter(None, bare[len(kept) :]))
        return [(line, fields[: len(lost + kept)]) for line, fields in rows], unread
    return rows, ()


def _is_value(field: str) -> bool:
    return bool(field) and not field_patterns.is_word(field)


def _mostly_values(fields: tuple[str, ...]) -> bool:
    return any(fields) and sum(map(_is_value, fields)) >= sum(map(bool, fields)) / 2


def _header(above: list[_Row], value_columns: list[int]) -> _Row:
    """The row above the data that names most of its columns; the last of equally good ones."""
    candidates: list[tuple[int, bool, int, list[str]]] = []
    for line, fields in above:
        if fields[0] in ("#", "%") and len(fields) > value_columns[-1] + 1:
            fields = fields[1:]
        fields = [fields[0].lstrip("#% "), *fields[1:]]
        is_title = fields[0].startswith("```") or (len(value_columns) > 1 and not any(fields[1:]))
        if len(fields) <= value_columns[-1] or is_title or (candidates and _are_units(fields)):
            continue
        named = sum(field_patterns.is_word(fields[index]) for index in value_columns)
        if named > sum(_is_value(fields[index]) for index in value_columns):
            without_numbers = not re.search(r"\b\d", " ".join(fields))
            candidates.append((named, without_numbers, line, fields))
    return max(candidates)[2:] if candidates else (0, [])


def _are_units(fields: list[str]) -> bool:
    return all(
        re.fullmatch(r"[(\[].*[)\]]|unit(s)?", c) or not field_patterns.bare_name(c) for c in fields
    )
