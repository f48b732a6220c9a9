"""From anything that names a scenario to a `Scenario`, and back to a file's text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.catalogue import builtin_fields, builtin_names
from gym_flowsched.scenario.files import read_fields, with_lines
from gym_flowsched.scenario.model import Scenario

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load_scenario(source: ScenarioLike) -> Scenario:
    """A checked `Scenario`.

    Args:
        source: A `Scenario`, a dict of its fields, the path of a TOML or JSON file, or the name
            of a built-in scenario.

    Example:
        ```pycon
        >>> load_scenario("scenario6").replace(capacity=20).places
        40
        ```
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario.from_dict(dict(source))
    if not isinstance(source, str | os.PathLike):
        raise FlowSchedError(
            f"{source!r:.80} is not a scenario; give a Scenario, a dict, a path or a built-in name."
        )
    try:
        if _is_path(source):
            return _from_file(Path(source))
        return Scenario.from_dict(builtin_fields(str(source)))
    except FlowSchedError as error:
        raise FlowSchedError(f"{source}: {error}") from None


def _from_file(path: Path) -> Scenario:
    fields = read_fields(path)
    try:
        return Scenario.from_dict(fields)
    except FlowSchedError as error:
        raise FlowSchedError(with_lines(str(error), path)) from None


def _is_path(source: str | os.PathLike[str]) -> bool:
    if not isinstance(source, str):
        return True
    if source.partition(":")[0] in builtin_names():
        return False
    path = Path(source)
    return path.suffix.lower() in (".toml", ".json") or len(path.parts) > 1 or path.is_file()


def scenario_toml(source: ScenarioLike) -> str:
    """The scenario as a TOML file to edit, with each list on one line.

    Args:
        source: A built-in name, a file, a dict or a `Scenario`.
    """
    fields = load_scenario(source).to_dict()
    classes = fields.pop("classes")
    return "\n[[classes]]\n".join(_assignments(table) for table in [fields, *classes])


def _assignments(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_inline(value)}\n" for key, value in table.items())


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(item)}' for key, item in value.items())} }}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
