"""`replay_study`: simulating each policy on the chain, on the logs, and on resamples of them."""

import contextlib
import dataclasses
import logging
import numbers
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import RULE_NAMES
from gym_flowsched.comparing import Policies, PolicyLike, Setting, bind_policies, names_folder
from gym_flowsched.comparing.policy_lookup import policy_label
from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.estimating import Request, estimate_policies
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario
from gym_flowsched.simulation import Estimate
from gym_flowsched.simulation.planning import warmup_slots
from gym_flowsched.studies.replay_logs import on_held_out_logs, replays, resampled, seen_before
from gym_flowsched.studies.replay_result import ReplayStudy
from gym_flowsched.traces.log_files import Paths, few_names

DEFAULT_SLOTS = 4_000_000
_FEWEST_RESAMPLES, _MOST_RESAMPLES = 10, 10_000
_SHORTER = 10
"""A resample is simulated for this many times fewer slots, as files differ more than runs do."""
# The runs behind a cost and behind a resample. Each has a warm-up, but in Python they step at once.
_COMPILED_RUNS, _PYTHON_RUNS = (32, 8), (64, 32)


def replay_study(
    scenario: ScenarioLike,
    policies: Policies | None = None,
    *,
    held_out: Mapping[str, Paths] | None = None,
    slots: int | None = None,
    resamples: int = 20,
    seed: int = 0,
    progress: bool = False,
) -> ReplayStudy:
    """Each policy's cost on a scenario's chain, on its logs at their rates, and on held-out logs.

    Args:
        scenario: One that replays logs at measured rates, as `flowsched fit --replay` writes.
        policies: As for `compare`; by default `pi-star`, `max-rate` and `pf`. If none of them is a
            rule, `max-rate` is added.
        held_out: Files, folders or patterns by class name, in place of the scenario's own.
        slots: The slots to simulate for each cost; 4 million by default.
        resamples: How many times to draw the files anew, for the range over files; 0 for none.
        seed: Fixes every random number.
        progress: Show a progress bar, if at a terminal.

    Example:
        ```python
        study = replay_study("cell.toml", ["max-rate", "runs/first"])
        print(study, study.held_out["runs/first"].cost)
        ```
    """
    scenario = load_scenario(scenario)
    _check(scenario, resamples)
    slots = DEFAULT_SLOTS if slots is None else slots
    named = _by_label(policies, scenario)
    with _without_repeated_warnings():
        actors = bind_policies(Setting(scenario, None), named).values()
    runs, short_runs = _COMPILED_RUNS if all(each.runner for each in actors) else _PYTHON_RUNS
    request = Request(slots, seed=seed, replications=runs, control_variates=False)
    scenarios = [scenario.replace(replay=None), scenario]
    if held_out or any(each.held_out for each in replays(scenario).values()):
        scenarios.append(on_held_out_logs(scenario, held_out))
    judged = scenarios[-1]
    notes = [*scenario.notes, *scenario.limits_ignored_by("This table")]
    notes += _notes_on_logs(scenario, judged, named)
    if all(len(each.paths) == 1 for each in replays(judged).values()):
        resamples = 0

    generator, results, costs = np.random.default_rng(seed), [], []
    with progress_bar("simulating", _SHORTER * len(scenarios) + resamples, progress) as report:
        for done, each in enumerate(scenarios):
            report(_SHORTER * done)
            results.append(_estimates(each, named, request))
        # A resample that overloads the cell would ask for a warm-up without end.
        short = dataclasses.replace(
            request,
            slots=-(-slots // _SHORTER),
            replications=short_runs,
            warmup=warmup_slots(judged, 2),
        )
        for done in range(resamples):
            report(_SHORTER * len(scenarios) + done)
            short = dataclasses.replace(short, seed=int(generator.integers(2**63)))
            with _without_repeated_warnings():
                estimates = _estimates(resampled(judged, generator), named, short)
            costs.append([each.cost for each in estimates.values()])
    chain, fitted, *unseen = results
    rules = [label for label, policy in named.items() if _is_rule(policy)]
    return ReplayStudy(
        scenario=scenario,
        chain=chain,
        fitted=fitted,
        held_out=unseen[0] if unseen else {},
        resampled=dict(zip(named, np.reshape(costs, (resamples, len(named))).T, strict=True)),
        strongest_rule=min(rules, key=lambda label: results[-1][label].cost),
        logs={name: each.paths for name, each in replays(judged).items()},
        slots=slots,
        seed=seed,
        notes=(*notes, *_warnings(results)),
    )


@contextlib.contextmanager
def _without_repeated_warnings() -> Iterator[None]:
    """The main runs have the same logs and policies, and log all that there is to say."""
    logger = logging.getLogger("gym_flowsched")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _check(scenario: Scenario, resamples: int) -> None:
    if not any(each.has_measured_rates for each in scenario.classes):
        raise FlowSchedError(
            f"{scenario.name or 'the scenario'} plays no logs at measured rates; write one with "
            '`flowsched fit --replay`, or add rates = "measured" to its replay.'
        )
    is_enough = isinstance(resamples, numbers.Integral) and resamples >= _FEWEST_RESAMPLES
    if resamples != 0 and not (is_enough and resamples <= _MOST_RESAMPLES):
        raise FlowSchedError(
            f"{option('resamples')} is {resamples!r}; give 0, or {_FEWEST_RESAMPLES} to "
            f"{_MOST_RESAMPLES:,}."
        )


def _by_label(policies: Policies | None, scenario: Scenario) -> dict[str, PolicyLike]:
    if policies is None:
        policies = ["pi-star", "max-rate", *["pf"] * scenario.shows_own_rates]
    if isinstance(policies, Mapping):
        named = {str(label): policy for label, policy in policies.items()}
    else:
        named = {}
        is_one = (
            isinstance(policies, str) or callable(policies) or not isinstance(policies, Iterable)
        )
        listed: Any = [policies] if is_one else policies
        for policy in listed:
            label = policy_label(policy)
            named[f"{label} ({len(named) + 1})" if label in named else label] = policy
    return named if any(map(_is_rule, named.values())) else named | {"max-rate": "max-rate"}


def _is_rule(policy: PolicyLike) -> bool:
    name = policy if isinstance(policy, str) else getattr(policy, "name", "")
    return name != "generalist" and str(name).partition(":")[0] in RULE_NAMES


def _estimates(
    scenario: Scenario, named: dict[str, PolicyLike], request: Request
) -> dict[str, Estimate]:
    actors = bind_policies(Setting(scenario, None), named)
    estimates = estimate_policies(list(actors.values()), request)
    return {
        label: dataclasses.replace(each, warnings=(*each.warnings, *actor.notes))
        for (label, actor), each in zip(actors.items(), estimates, strict=True)
    }


def _notes_on_logs(fitted: Scenario, judged: Scenario, named: dict[str, PolicyLike]) -> list[str]:
    own, played, notes = replays(fitted), replays(judged), []
    if lone := [name for name, each in played.items() if len(each.paths) == 1]:
        notes.append(
            f"There is only one log of {', '.join(lone)}, so other logs' costs are unknown."
        )
    if judged is fitted:
        return [*notes, f"No logs were held out. To do so, fit with {option('hold_out', 0.5)}."]
    if kept := [name for name in own if own[name].paths == played[name].paths]:
        notes.append(f"No logs of {', '.join(kept)} were held out, so its fitted ones were played.")
    unseen = [each.paths for name, each in played.items() if name not in kept]
    for label, policy in named.items():
        if seen := seen_before(unseen, _trained_on(policy)):
            notes.append(f"Warning: {label} was trained on {few_names(seen)}, which is held out.")
    return notes


def _trained_on(policy: PolicyLike) -> list[tuple[str, ...]]:
    """The logs that an agent's folder names."""
    if not (isinstance(policy, str | Path) and names_folder(policy)):
        return []
    from gym_flowsched.agents import storage
    from gym_flowsched.agents.loading import stored_scenario

    if not (Path(policy) / storage.MANIFEST).is_file():
        return []
    trained = stored_scenario(Path(policy), storage.read_manifest(Path(policy)))
    return [each.paths for each in replays(trained).values()]


def _warnings(results: list[dict[str, Estimate]]) -> list[str]:
    """Each once, with the policies that it is about and where it came up."""
    found: dict[str, dict[str, None]] = {}
    for place, estimates in zip(("chain", "fitted logs", "held-out logs"), results, strict=False):
        for label, estimate in estimates.items():
            for warning in estimate.warnings:
                found.setdefault(warning, {})[f"{label} on the {place}"] = None
    return [f"For {', '.join(whom)}, {warning}" for warning, whom in found.items()]
