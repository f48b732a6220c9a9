"""Telling apart the channels of one log: its users, their carriers, and the two directions."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.replay import DIRECTIONS, TraceSource
from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.fields import Column
from gym_flowsched.traces.layout import Layout
from gym_flowsched.traces.trace import Remarks

_LASTING_IDS = ("imsi", "supi", "imei", "ueid", "ue", "userid", "user")
_IDS_WITHIN_A_CELL = ("rnti", "crnti")
_CELLS = ("cellid", "pci")
_CARRIERS = ("cc", "ccid", "componentcarrierid", "bwpid", "rat")
_MOST_LISTED = 12
_USER_IN_A_NAME = re.compile(r"\b(c?rnti|imsi|supi|imei|(ue|user) ?(id|idx|index))\b")
_CHANNEL_IN_A_NAME = re.compile(r"\b(cc|(cc|bwp|carrier) ?(id|idx|index))$")
_CELL_IN_A_NAME = re.compile(r"\b(pci|cell ?id)$")
_COUNT = re.compile(r"\b(n|nof|num|number|count)\b")


@dataclass(frozen=True)
class Keys:
    """The columns that say which channel a row is of."""

    user: int | None
    direction: int | None
    others: dict[int, list[str]]
    """With the values that were picked, if any."""

    @property
    def columns(self) -> list[int]:
        every = dict.fromkeys([self.user, self.direction, *self.others])
        return [each for each in every if each is not None]


@dataclass(frozen=True)
class Channels:
    rows: NDArray[np.int64]
    """Those that were asked for, channel by channel."""
    numbers: NDArray[np.int64]
    """The channel of each of those rows."""
    users: tuple[str, ...]


def find_keys(
    layout: Layout,
    apart: tuple[str, ...],
    values: int | None = None,
    picks: dict[int, list[str]] | None = None,
) -> Keys:
    """`apart` and `picks` are further keys. The column of `values` is none, whatever its name."""

    def named(*names: str) -> list[int]:
        return [column for column in layout.named(*names) if column != values]

    lasting = [column for column in named(*_LASTING_IDS) if layout.fields(column)]
    users = lasting or named(*_IDS_WITHIN_A_CELL)
    told = [column for column in _with_words(layout, _USER_IN_A_NAME) if column in (picks or {})]
    # A phone's own log names its present technology "rat" too, and is one channel throughout.
    carriers = named(*_CARRIERS) if users or named("dlsnr") else named(*_CARRIERS[:-1])
    others = carriers + named(*apart) + (named(*_CELLS) if users and not lasting else [])
    directions = [i for i in range(layout.width) if _are_directions(layout.fields(i))]
    further: dict[int, list[str]] = {column: [] for column in others} | (picks or {})
    return Keys(next(iter(users + told), None), next(iter(directions), None), further)


def prefixed_keys(layout: Layout) -> list[int]:
    """Keys that have more words in their names, such as "mac_rnti", and that `find_keys` lacks."""
    plain = find_keys(layout, ())
    users = _with_words(layout, _USER_IN_A_NAME)[:1] if plain.user is None else []
    # An RNTI is a user only within its cell.
    by_cell = any("rnti" in layout.label(column).lower() for column in users)
    cells = _with_words(layout, _CELL_IN_A_NAME) if by_cell else []
    # In a phone's own log, "active_cc" is a count.
    carriers = _with_words(layout, _CHANNEL_IN_A_NAME) if users or plain.user is not None else []
    return [column for column in users + cells + carriers if column not in plain.columns]


def _with_words(layout: Layout, pattern: re.Pattern[str]) -> list[int]:
    names = (" ".join(field_patterns.words(name)) for name in layout.names[: layout.width])
    return [
        column
        for column, name in enumerate(names)
        if pattern.search(name) and not _COUNT.search(name) and layout.fields(column)
    ]


def note_alternating_rows(layout: Layout, values: int, remarks: Remarks) -> None:
    """Point out a column of any name that takes turns, if each turn's values keep to themselves."""
    numbers = np.array(
        field_patterns.plain_numbers(layout.sample[values]) if values < layout.width else []
    )
    for column, fields in enumerate(layout.sample):
        turns = len(set(fields))
        if column == values or len(numbers) != len(fields) or not 1 < turns <= len(fields) / 5:
            continue
        takes_turns = np.mean(np.array(fields[turns:]) == fields[:-turns]) > 0.9
        within = np.abs(numbers[turns:] - numbers[:-turns]).mean()
        if takes_turns and within < np.abs(np.diff(numbers)).mean() / 2:
            label = layout.label(column)
            remarks.notes.append(
                f"Its rows take turns by {label}, but were read as one channel. If they are of "
                f"several, pass --split-by {label if layout.names else column + 1}."
            )
            return


def _are_directions(fields: list[str]) -> bool:
    return sum(field.lower() in DIRECTIONS for field in fields) > len(fields) / 2


def split_channels(
    keys: Keys, columns: dict[int, Column], source: TraceSource, remarks: Remarks
) -> Channels:
    lines = next(iter(columns.values())).lines
    if source.user and keys.user is None:
        raise FlowSchedError("has no column of users, such as IMSI, RNTI or UE; leave out --user.")
    wanted, numbers = np.ones(len(lines), bool), np.zeros(len(lines), np.int64)
    coded = {key: _coded(columns[key]) for key in keys.columns}
    picks = (
        (keys.direction, [source.direction] if source.direction else [], "the other direction"),
        (keys.user, source.user, "other users"),
        *((key, picked, "other channels") for key, picked in keys.others.items()),
    )
    for key, picked, rest in picks:
        if key is not None and picked:
            chosen = _chosen(columns[key].label, *coded[key], list(picked))
            remarks.skip_lines(f"rows of {rest}", lines[wanted & ~chosen])
            wanted &= chosen
    if not wanted.any():
        raise FlowSchedError(
            "has no rows of that user, direction and channel together; pick others."
        )
    for codes, names in coded.values():
        if len(names) > 1:
            numbers = np.unique(numbers * len(names) + codes, return_inverse=True)[1]
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(numbers[rows], kind="stable")]

    present = {
        key: [names[code] for code in np.unique(codes[rows]) if names[code]]
        for key, (codes, names) in coded.items()
    }
    if several := [key for key in keys.columns if len(present[key]) > 1]:
        options = {keys.user: "--user", keys.direction: "--direction"}
        by = [
            f"{columns[key].label} ({_listed(present[key])}; "
            f"{options.get(key, f'--split-by {columns[key].label}={present[key][0]}')} picks)"
            for key in several
        ]
        remarks.notes.append(
            f"Its rows were split by {' and '.join(by)}. Each channel's own transitions were "
            "counted, and then pooled."
        )
    return Channels(rows, numbers[rows], tuple(() if keys.user is None else present[keys.user]))


def _coded(column: Column) -> tuple[NDArray[np.int64], list[str]]:
    """A number for each row, and what the numbers stand for. 70, 070 and 70.0 are one name."""
    fields = column.fields.fill_null("")
    spelled = pc.unique(fields).to_pylist()
    first: dict[str, str] = {}
    for name in spelled:
        first.setdefault(_plain(name), name)
    position = {plain: code for code, plain in enumerate(first)}
    codes = np.array([position[_plain(name)] for name in spelled], np.int64)
    return codes[pc.index_in(fields, pa.array(spelled, pa.string())).to_numpy()], [*first.values()]


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().strip(" .")
    name = name.removeprefix("0x").removesuffix(".0")
    return DIRECTIONS.get(name) or name.lstrip("0") or name[:1]


def _chosen(
    label: str, codes: NDArray[np.int64], names: list[str], picked: list[str]
) -> NDArray[np.bool_]:
    plain = [_plain(name) for name in names]
    for name in picked:
        if _plain(name) not in plain:
            raise FlowSchedError(f"has no {name!r} in {label}; choose from: {_listed(names)}.")
    return np.isin(codes, [plain.index(_plain(name)) for name in picked])


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(filter(None, names[:_MOST_LISTED])) + (f" and {more:,} more" * (more > 0))
