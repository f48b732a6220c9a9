"""What a column measures and in which unit: from its rows, its name or its tool, or as a guess."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.fields import Column
from gym_flowsched.traces.layout import Layout
from gym_flowsched.traces.tools import Tool
from gym_flowsched.traces.trace import MEASURES, Measure

KIND_NAMES = {
    "cqi": ("cqi", "widebandcqi", "dlcqi"),
    "snr": ("snr", "sinr", "rssnr", "sssinr"),
    "bps": ("throughput", "dlbitrate", "bitrate", "goodput", "tput", "rate"),
}
"""The usual names of each kind of measurement, the most wanted first."""
_QUALIFIER = "(dl|ul|downlink|uplink|rx|tx|pdsch|pusch|wb|avg|mean|db|lin|linear)*"
_NO_MEASUREMENT = re.compile(
    "std(dev)?|var|delta|diff|offset|target|err(or)?|loss|drop|cod(e|ing)|frame|sample|n|num"
)
_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3}
_RATE_UNIT = re.compile(
    r"(?:(?<![a-z])|(?<=[du]l)|(?<=rate|hput|dput|tput))(?P<prefix>[kmg]?)(?P<binary>i?)"
    r"(?P<what>bit|byte|b)s?(?P<per>ps|(?:\s*/\s*|[ _]|[ _]?per[ _]?)s(?:ec|econd)?)?(?![a-z])",
    re.IGNORECASE,
)


def named_kind(name: str) -> str | None:
    """The key of `KIND_NAMES` that a name says and no more: "ul_sinr", but not "sinr_std"."""
    forms = (
        field_patterns.bare_name(_RATE_UNIT.sub("", _spaced(name))),
        "".join(field_patterns.words(name)),
    )
    for kind, names in KIND_NAMES.items():
        pattern = f"{_QUALIFIER}({'|'.join(names)}{'|brate' * (kind == 'bps')}){_QUALIFIER}"
        if any(re.fullmatch(pattern, form) for form in forms):
            return kind
    return None


def hinted_kind(name: str) -> str | None:
    """The kind that any word of a name suggests: "5G_CQI", or "bandwidth_kbps"."""
    found = (kind for kind, names in KIND_NAMES.items() if _words(name) & set(names))
    return named_kind(name) or next(found, "bps" if bits_a_second(name) else None)


def ends_in_kind(name: str) -> bool:
    """Whether it is a measurement's usual name after a prefix, which is no statistic's."""
    words = field_patterns.words(name)
    endings = ("_".join(words[start:]) for start in range(len(words)))
    return any(map(named_kind, endings)) and not any(map(_NO_MEASUREMENT.fullmatch, words))


def _words(name: str) -> set[str]:
    return {re.sub(r"\d+$", "", word) for word in field_patterns.words(name)}


def column_measure(name: str, tool: Tool, values: NDArray[np.float64]) -> Measure:
    """A unit in the name comes before the tool's convention, and that before a guess."""
    words, kind = _words(name), hinted_kind(name)
    bare, joined = field_patterns.bare_name(name), "".join(field_patterns.words(name))
    if bits := bits_a_second(name, needs_per=kind != "bps" and "brate" not in words):
        return Measure("bps", bits)
    if kind == "snr" and (words & {"lin", "linear"} or joined.endswith(("lin", "linear"))):
        return MEASURES["snr-linear"]
    if kind == "snr" and ("db" in words or joined.endswith("db")):
        return replace(MEASURES["snr"], certain=bool(tool.signature))
    if known := tool.measures.get(bare) or tool.measures.get(joined):
        return replace(MEASURES[known], certain=True)
    if bare in ("dlbitrate", "ulbitrate"):
        return replace(MEASURES["kbps"], guess="kbit/s, as G-NetTrack writes it")
    if kind:
        return replace(MEASURES[kind], guess={"snr": "dB", "bps": "bit/s"}.get(kind, ""))
    if "column" in words and np.isin(values[~np.isnan(values)], range(16)).all():
        return replace(MEASURES["cqi"], guess="CQI, as it holds whole numbers from 0 to 15")
    return Measure(None)


def unit_columns(layout: Layout, values: int) -> list[int]:
    """Those that give each row's unit: the next column, or one that is called so."""
    others = [named_kind(name) for column, name in enumerate(layout.names) if column != values]
    # Beside another measurement, a column called "unit" could be that one's.
    called = [] if any(others) else layout.named("unit", "units")
    return [
        column
        for column in [values + 1, *called]
        if sum(map(field_patterns.is_unit, layout.fields(column))) > len(layout.fields(column)) / 2
    ]


def split_off_units(column: Column) -> tuple[Column, Column]:
    """Fields such as "819 Kbits/sec" as their numbers and their units."""
    ending = rf"(?i)\s*(?P<unit>{field_patterns.UNIT})$"
    units = pc.struct_field(pc.extract_regex(column.fields, ending), "unit")
    numbers = pc.replace_substring_regex(column.fields, ending, "")
    return replace(column, fields=numbers), replace(column, fields=units)


def in_one_unit(
    values: NDArray[np.float64], column: Column, units: Column
) -> tuple[NDArray[np.float64], Measure, str]:
    """The values, their measure and their unit, which is Mbit/s if the rows have several."""
    fields = units.fields.fill_null("")
    names = pc.unique(fields).to_pylist()
    codes = pc.index_in(fields, pa.array(names, pa.string())).to_numpy()
    in_decibels = "db" in map(str.lower, names)
    each = [name.lower() == "db" if in_decibels else bits_a_second(name) or 0 for name in names]
    scales = np.array(each, float)[codes]
    if len(unknown := np.flatnonzero((scales == 0) & (np.abs(values) > 0))):
        raise column.problem(int(unknown[0]), "has no unit like those of the other rows; add it.")
    if in_decibels:
        is_snr = re.search("si?nr", column.label, re.IGNORECASE)  # RSRQ is in dB too
        return values, Measure("snr", in_rows=True) if is_snr else Measure(None), "dB"
    if len(set(each) - {0}) == 1:
        return values, Measure("bps", max(each), in_rows=True), names[int(np.argmax(each))]
    return values * scales / 1e6, Measure("bps", 1e6, in_rows=True), "Mbit/s"


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[KMG])", " ", name)


def bits_a_second(text: str, needs_per: bool = True) -> float | None:
    """What 1 stands for in a unit such as "kB/s". A rate's name may say only "Mbit"."""
    for unit in _RATE_UNIT.finditer(_spaced(text)):
        if unit["per"] or (unit["prefix"] and not needs_per):
            in_bytes = unit["what"].lower() == "byte" or (
                unit["what"] == "B" and unit["per"] != "PS"
            )
            step = 1024.0 if unit["binary"] else 1000.0
            return step ** _PREFIXES[unit["prefix"].lower()] * (8 if in_bytes else 1)
    return None
