"""The same scenario on other logs: the held-out ones, or a bootstrap resample of its own."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gym_flowsched.errors import FlowSchedError, check_choice, option
from gym_flowsched.scenario import Replay, Scenario, ScenarioLike, load_scenario
from gym_flowsched.traces.log_files import Paths, find_logs
from gym_flowsched.traces.replay import check_alike


def replays(scenario: Scenario) -> dict[str, Replay]:
    """Those that play logs, by the name of their class."""
    return {each.name: each.replay for each in scenario.classes if isinstance(each.replay, Replay)}


def on_held_out_logs(
    scenario: ScenarioLike, held_out: Mapping[str, Paths] | None = None
) -> Scenario:
    """The scenario with the same traffic, thresholds and chain, but playing its held-out logs.

    Args:
        scenario: One that replays logs. A class with none held out keeps its own.
        held_out: Files, folders or patterns by class name, in place of a class's `replay.held_out`.
    """
    scenario = load_scenario(scenario)
    own = replays(scenario)
    logs = {name: list(replay.held_out) for name, replay in own.items() if replay.held_out}
    for name, paths in (held_out or {}).items():
        check_choice("replaying class", name, own)
        logs[name] = find_logs(paths)
    if not logs:
        raise FlowSchedError(
            f"the scenario has no held-out logs; fit it with {option('hold_out', 0.5)}, or pass "
            f"{option('held_out')}."
        )
    for name, paths in logs.items():
        check_alike(own[name], paths)
    if seen := seen_before(logs.values(), [replay.paths for replay in own.values()]):
        raise FlowSchedError(f"{seen[0]} is not held out, as the same log was fitted; drop it.")
    return _playing(scenario, logs)


def seen_before(logs: Iterable[Sequence[str]], earlier: Iterable[Sequence[str]]) -> list[str]:
    """The `logs` that have the content of an `earlier` one, under whatever name."""
    known = {_digest(path) for paths in earlier for path in paths if Path(path).is_file()}
    return [path for paths in logs for path in paths if _digest(path) in known]


def _digest(path: str) -> bytes:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def resampled(scenario: Scenario, generator: np.random.Generator) -> Scenario:
    """Each class plays n − 1 of its n logs, drawn with replacement.

    Drawing n would understate the variance by (n − 1) / n, and a class may have few logs.
    """
    logs = {
        name: generator.choice(replay.paths, max(len(replay.paths) - 1, 1)).tolist()
        for name, replay in replays(scenario).items()
    }
    return _playing(scenario, logs)


def _playing(scenario: Scenario, logs: Mapping[str, list[str]]) -> Scenario:
    fields = scenario.to_dict()
    for table in fields["classes"]:
        if table["name"] in logs:
            table["replay"] |= {"paths": logs[table["name"]], "held_out": []}
    return load_scenario(fields)
