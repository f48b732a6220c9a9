"""The points of a sweep: scenarios with some of their fields set to other values."""

import copy
import itertools
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.scenario import PAPER_SCENARIOS, Scenario, ScenarioLike, UserClass, load_scenario
from gym_flowsched.scenario.user_class import make_room_for

TRAINING_PREFIX = "train."
_OWN_FIELDS = ("parameter", "load")


@dataclass(frozen=True)
class Point:
    """A scenario, the name that it goes by, and the values that were set in it."""

    name: str
    values: dict[str, Any]
    scenario: Scenario

    @property
    def training_settings(self) -> dict[str, Any]:
        return {
            field.removeprefix(TRAINING_PREFIX): value
            for field, value in self.values.items()
            if field.startswith(TRAINING_PREFIX)
        }


def parse_axes(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """From texts such as "servers=1,2". Values are TOML, or else bare words."""
    axes: dict[str, list[Any]] = {}
    for assignment in assignments:
        field, _, text = (part.strip() for part in assignment.partition("="))
        if not (field and text):
            raise FlowSchedError(f"cannot vary {assignment!r}; write FIELD=VALUE,VALUE.")
        if field in axes:
            raise FlowSchedError(f"{field} is varied twice; give all its values at once.")
        try:
            axes[field] = tomllib.loads(f"values = [{text}]")["values"]
        except tomllib.TOMLDecodeError as error:
            if re.search(r"[\[\]{}]", text):
                raise FlowSchedError(f"the values of {field} are not TOML: {error}.") from None
            axes[field] = [_number_or_word(word.strip()) for word in text.split(",")]
    return axes


def _number_or_word(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def checked_axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Each field's values as plain numbers, texts, lists and dicts."""
    axes = {}
    for field, given in vary.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise FlowSchedError(f"the values of {field} are {given!r:.80}; give a list.")
        try:
            axes[field] = json.loads(json.dumps(list(given), default=lambda each: each.tolist()))
        except AttributeError:
            raise FlowSchedError(
                f"the values of {field} must be numbers, texts, lists or dicts."
            ) from None
        check_distinct(f"the values of {field}", [*map(value_text, axes[field])])
    return axes


def check_distinct(what: str, items: Sequence[Any]) -> None:
    if not items:
        raise FlowSchedError(f"{what} are an empty list; give at least one.")
    seen = set()
    for item in items:
        if item in seen:
            raise FlowSchedError(f"{what} have {item} twice; give each once.")
        seen.add(item)


def grid_points(sources: Sequence[ScenarioLike], axes: Mapping[str, Sequence[Any]]) -> list[Point]:
    """Every scenario with every combination of values; the last field changes fastest."""
    names = [_name(source, number) for number, source in enumerate(sources, 1)]
    check_distinct("the scenarios", names)
    points = []
    for name, source in zip(names, sources, strict=True):
        load_scenario(source)  # its own faults are not those of a combination
        for combination in itertools.product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            try:
                points.append(Point(name, values, _varied(source, values)))
            except FlowSchedError as error:
                raise FlowSchedError(f"{point_text(name, values)}: {error}") from None
    return points


def point_text(name: str, values: Mapping[str, Any]) -> str:
    return ",".join([name, *(f"{field}={value_text(value)}" for field, value in values.items())])


def _name(source: ScenarioLike, number: int) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return load_scenario(source).name or f"unnamed{number}"


def _varied(source: ScenarioLike, values: Mapping[str, Any]) -> Scenario:
    if "parameter" in values:
        name = source.partition(":")[0] if isinstance(source, str) else None
        if name not in PAPER_SCENARIOS:
            raise FlowSchedError("only scenario1 to scenario6 have a parameter; vary a field.")
        source = f"{name}:{values['parameter']}"
    fields = load_scenario(source).to_dict()
    for field, value in values.items():
        if field not in _OWN_FIELDS and not field.startswith(TRAINING_PREFIX):
            _set_field(fields, field, value)
    scenario = load_scenario(fields)
    return scenario.replace(load=values["load"]) if "load" in values else scenario


def _set_field(fields: dict[str, Any], field: str, value: Any) -> None:
    # Messages about scenarios write classes[0].completion, which shells take for a pattern.
    path = re.sub(r"\[(\d+)\]", r".\1", field).split(".")
    if path[0] == "classes" and len(path) > 2:
        tables, path = [_class_table(fields["classes"], path[1])], path[2:]
    elif path[0] in Scenario.model_fields:
        tables = [fields]
    elif path[0] in UserClass.model_fields:
        tables = fields["classes"]
    else:
        known = [*Scenario.model_fields, *UserClass.model_fields, *_OWN_FIELDS]
        raise FlowSchedError(unknown_name("field", path[0], dict.fromkeys(known)))
    for table in tables:
        make_room_for(table, path[0])
        _assign(table, path, copy.deepcopy(value))


def _class_table(tables: list[dict[str, Any]], which: str) -> dict[str, Any]:
    by_number = {str(number): table for number, table in enumerate(tables)}
    choices = by_number | {table["name"]: table for table in tables}
    if which not in choices:
        raise FlowSchedError(unknown_name("class", which, choices))
    return choices[which]


def _assign(container: Any, path: Sequence[str], value: Any) -> None:
    key: Any = path[0]
    if isinstance(container, list):
        if not (key.isdecimal() and int(key) < len(container)):
            raise FlowSchedError(f"{key!r} is not an entry; count from 0 to {len(container) - 1}.")
        key = int(key)
    elif not isinstance(container, dict):
        raise FlowSchedError(f"{container!r} has no part {key!r}; end the field before it.")
    if len(path) == 1:
        container[key] = value
        return
    if isinstance(container, dict):
        # A table may be left out, or be written as its kind alone.
        inner = container.get(key, {})
        container[key] = {"kind": inner} if isinstance(inner, str) else inner
    _assign(container[key], path[1:], value)
