"""`train`: training an agent, and comparing it with the rules and the optimum."""

import itertools
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gym_flowsched import exact
from gym_flowsched._util.output import refuse_overwrite, strict_json, write_text
from gym_flowsched._util.result import Result
from gym_flowsched._util.shell import shell_command
from gym_flowsched._util.text import read_table
from gym_flowsched.agents import load_agent, storage
from gym_flowsched.agents.learner import Access
from gym_flowsched.agents.loading import same_system, stored_scenario, stored_settings
from gym_flowsched.agents.played_slots import played_slots
from gym_flowsched.agents.registry import checked_settings, learner_type, settings_for
from gym_flowsched.agents.run import Run
from gym_flowsched.agents.tabulating import with_runner
from gym_flowsched.baselines import applicable_rules
from gym_flowsched.comparing import QUICK_STATES, Comparison, compare
from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.registration import MIXED_ID
from gym_flowsched.scenario import (
    Scenario,
    ScenarioLike,
    builtin_names,
    draw_mixed,
    load_scenario,
    scenario_toml,
)
from gym_flowsched.simulation.simulator import checked_seed
from gym_flowsched.training import learning_curve, replacing

DEFAULT_SCENARIO = "scenario6"
DEFAULT_ALGO = "ppo"
MIXED_ALGO = LIMITS_ALGO = "model-free-ppo"

_SCENARIO = "scenario.toml"
_RESULTS = _TABLE, _FIGURES, _CURVE, _CURVE_TABLE = (
    "table.txt",
    storage.FIGURES,
    "curve.png",
    "curve.csv",
)


@dataclass(frozen=True)
class Training(Result):
    """A finished run, as `train` returns it."""

    folder: Path
    agent: Any
    """The chosen checkpoint's policy, as `load_agent(folder)` gives it."""
    comparison: Comparison
    """The rules beside the agent, which is `comparison["agent"]`."""
    curve: tuple[learning_curve.CurvePoint, ...]
    algo: str
    seed: int
    steps: int
    """The slots really learned from: those asked for, rounded up to a whole update."""
    resumed_at: int
    """Of those, the slots that the run had behind it before this call."""
    reward: str = "cost"
    """What it learned from: "cost", the paper's reward, or "advantage", which uses the model."""
    access: Access | None = None
    """What it could use: "model-free", "structured" or "model", if its learner says."""
    played: int | None = None
    """All its slots, also those that chose the checkpoint. A benchmark counts these."""

    @property
    def summary(self) -> str:
        """A sentence on how the agent was trained."""
        access = f' Its access was "{self.access}".' if self.access else ""
        has_more = self.played is not None and self.played > self.steps
        played = f" It played {self.played:,} slots in all." if has_more else ""
        return (
            f"{self.algo} learned from {self.steps:,} slots with seed {self.seed} and "
            f"{_reward_name(self.reward)}.{played}{access}"
        )

    def __str__(self) -> str:
        return f"{self.comparison}\n\n{self.summary}"

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the learning curve into a PNG, PDF or SVG file."""
        where = self.comparison.scenario.name or "the scenario"
        title = f"{self.algo} on {where}, seed {self.seed}, {_reward_name(self.reward)}"
        reference, has_limits = self.comparison.reference, bool(self.comparison.scenario.limits)
        learning_curve.draw_curve(Path(path), self.curve, reference, title, has_limits)

    def to_dict(self) -> dict[str, Any]:
        """The comparison's fields, and the run's under "training"."""
        run = {"algo": self.algo, "seed": self.seed, "steps": self.steps, "reward": self.reward}
        run |= {"access": self.access, "played": self.played}
        return self.comparison.to_dict() | {"training": run}


def _reward_name(reward: str) -> str:
    return "the paper's reward" if reward == "cost" else f"the {reward} reward"


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run, which can be resumed from `folder`."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.folder = folder


class TrainingWriteError(FlowSchedError, OSError):
    """A file of the run could not be written. All that was saved before it is whole."""


def train(
    scenario: ScenarioLike | None = None,
    *,
    algo: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    slots: int | None = None,
    check_slots: int | None = None,
    keep_last: bool = False,
    progress: bool = False,
) -> Training:
    """Train an agent, and leave it in the folder `out` with its table and learning curve.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`. The default is scenario6.
            "mixed" draws a new scenario for each episode.
        algo: One of `agents.algorithm_names()`. The default is "ppo". For "mixed" and for a
            scenario with limits it is "model-free-ppo", which alone learns those.
        steps: Slots to learn from, over all copies. The default follows the scenario.
        seed: Decides the whole run. The default is 0.
        out: The run's folder. The default is a new one under runs/.
        settings: Overrides of the algorithm's settings, such as `{"reward": "advantage"}`.
        resume: Go on with the run in `out` as it was set up. Only `steps` may be raised.
        overwrite: Replace a run that is already in `out`, once the new one has finished.
        slots: Slots to simulate each policy of the final table for, if that cannot be exact.
        check_slots: Slots to simulate each checkpoint for.
        keep_last: Keep the last checkpoint, so that no slots go to choosing one.
        progress: Show progress bars.

    Example:
        ```python
        run = train("switching", algo="value-index", seed=1)
        print(run.comparison["agent"].gap, run.folder)
        ```
    """
    overrides = {**(settings or {}), **({} if steps is None else {"steps": steps})}
    for name, value in {"slots": slots, "check_slots": check_slots}.items():
        if value is not None and value < 1:
            raise FlowSchedError(f"{name} is {value}; give 1 or more.")
    given = {"algo": algo, "seed": seed, "check_slots": check_slots, "keep_last": keep_last or None}
    given = {name: value for name, value in given.items() if value is not None}
    if not resume:
        folder, manifest, run = _begin(scenario, given, overrides, out, overwrite)
        place = replacing.place_for_new_run(folder)
    elif out is None or overwrite:
        raise FlowSchedError(
            f"{option('resume')} needs the run's folder as {option('out')}, and no "
            f"{option('overwrite')}."
        )
    else:
        folder = Path(out)
        place = replacing.place_of_latest_run(folder)
        manifest, run = _take_up(place, scenario, given, overrides)
    resumed_at = run.learner.steps_done
    try:
        storage.write_manifest(place, manifest)
        write_text(place / _SCENARIO, scenario_toml(run.learner.scenario))
        run.finish(place, progress, _RESULTS if resumed_at < run.learner.settings.steps else ())
        training = _report(place, manifest, run, resumed_at, slots, progress)
        if place != folder:
            replacing.move_up(folder)
    except KeyboardInterrupt:
        raise TrainingInterrupted(folder) from None
    except OSError as error:
        if error.errno is None:
            raise
        has_begun = (place / storage.MANIFEST).exists()
        again = f"go on with {resume_command(folder)}" if has_begun else "train again"
        file = error.filename or f"a file in {place}, or in numba's cache of compiled code"
        raise TrainingWriteError(f"{file}: {error.strerror}. Mend that, and {again}") from error
    return replace(training, folder=folder)


def resume_command(folder: Path) -> str:
    return shell_command(["flowsched", "train", "--resume", "--out", folder.as_posix()])


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The overrides in a TOML or JSON file of `key = value` pairs."""
    try:
        return read_table(Path(path))
    except FlowSchedError as error:
        raise FlowSchedError(f"{path}: {error}") from None


def _begin(
    source: ScenarioLike | None,
    given: dict[str, Any],
    overrides: dict[str, Any],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
) -> tuple[Path, storage.Manifest, Run]:
    """Set a run up. The disk is touched only once everything has been accepted."""
    scenario = _scenario_of(DEFAULT_SCENARIO if source is None else source)
    usual = MIXED_ALGO if _is_mixed(source) else LIMITS_ALGO if scenario.limits else DEFAULT_ALGO
    algo = given.get("algo", usual)
    seed = checked_seed(given.get("seed", 0))
    if _is_mixed(source):
        if "mixed" not in learner_type(algo).settings_type.model_fields:
            raise FlowSchedError(f"{algo} learns a single scenario; use {MIXED_ALGO} for mixed.")
        overrides = overrides | {"mixed": True}
    elif overrides.get("mixed"):
        raise FlowSchedError('the setting mixed follows the scenario; give "mixed" as that.')
    if out is not None:
        _refuse_used(Path(out), overwrite)
    settings = settings_for(algo, scenario, overrides)
    if scenario.limits and exact.refusal(scenario, QUICK_STATES) is None:
        exact.solve(scenario)  # which refuses limits that no agent could learn to meet
    keep_last = given.get("keep_last", False)
    run = Run(scenario, algo, settings, seed, given.get("check_slots"), keep_last)
    fields = settings.model_dump(mode="json")
    manifest = storage.Manifest(
        command=_command(scenario, {"algo": algo, "seed": seed} | given, fields, overrides),
        algo=algo,
        seed=seed,
        settings=fields,
        access=run.learner.access_of(settings),
        check_slots=run.trial.slots,
        keep_last=keep_last,
        shape=storage.Shape.of(scenario),
        scenario=scenario.to_dict(),
    )
    if out is None:
        return _new_folder(f"{scenario.name or 'scenario'}-{algo}"), manifest, run
    return Path(out), manifest, run


def _is_mixed(source: ScenarioLike | None) -> bool:
    return isinstance(source, str) and source in ("mixed", MIXED_ID)


def _scenario_of(source: ScenarioLike) -> Scenario:
    """For "mixed", one draw of it, which gives the run its spaces and its table."""
    return draw_mixed(np.random.default_rng(0)) if _is_mixed(source) else load_scenario(source)


def _refuse_used(folder: Path, overwrite: bool) -> None:
    refuse_overwrite([folder], overwrite=True)  # which leaves only a file above it to refuse
    if folder.exists() and not folder.is_dir():
        raise FlowSchedError(f"{folder} is a file; give a folder as {option('out')}.")
    if folder.exists() and any(folder.iterdir()) and not overwrite:
        resume = f" {option('resume', True)} to go on, or" * (folder / storage.MANIFEST).exists()
        raise FlowSchedError(
            f"{folder} is not empty. Choose another folder, or pass{resume} "
            f"{option('overwrite', True)}."
        )


def _new_folder(name: str) -> Path:
    stem = re.sub(r"[^A-Za-z0-9.]+", "-", name).strip(".-")[-80:]
    for number in itertools.count(1):
        folder = Path("runs", f"{stem}-{number}")
        folder.parent.mkdir(exist_ok=True)
        try:
            folder.mkdir()  # which also keeps two runs that start together apart
            break
        except FileExistsError:
            continue
    return folder


def _command(
    scenario: Scenario, options: dict[str, Any], settings: dict[str, Any], changed: dict[str, Any]
) -> str:
    """The command that repeats the run, from inside its folder if the scenario is a file."""
    is_named = settings.get("mixed") or _is_built_in(scenario)
    words = ["flowsched", "train", scenario.name if is_named else _SCENARIO]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        words += [flag] if value is True else [flag, str(value)]
    for name in (each for each in changed if each != "mixed"):
        value = settings[name]
        words += ["--set", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
    return shell_command(words)


def _is_built_in(scenario: Scenario) -> bool:
    try:
        is_named = scenario.name.partition(":")[0] in builtin_names()
        return is_named and load_scenario(scenario.name) == scenario
    except FlowSchedError:
        return False


def _take_up(
    folder: Path, source: ScenarioLike | None, given: dict[str, Any], overrides: dict[str, Any]
) -> tuple[storage.Manifest, Run]:
    """Rebuild the run in `folder`, and refuse any argument that contradicts it."""
    manifest = storage.read_manifest(folder)
    scenario = stored_scenario(folder, manifest)
    if source is not None and not same_system(_scenario_of(source), scenario):
        raise FlowSchedError(f"the run in {folder} has another scenario; leave the scenario out.")
    before = stored_settings(folder, manifest).model_dump(mode="json")
    settings = checked_settings(manifest.algo, before | overrides)
    after = settings.model_dump(mode="json")
    stored = before | {name: getattr(manifest, name) for name in given}
    for name, value in (after | given).items():
        if value != stored[name] and not (name == "steps" and value > stored[name]):
            raise FlowSchedError(
                f"the run in {folder} has {name} {stored[name]!r}, not {value!r}. Leave that out: "
                f"{option('resume')} can change nothing but to raise {option('steps')}."
            )
    if after != before:
        command = f"{manifest.command}; then --resume --steps {settings.steps}"
        changes = {"settings": after, "command": command, "version": storage.FORMAT_VERSION}
        changes["access"] = learner_type(manifest.algo).access_of(settings)
        manifest = manifest.model_copy(update=changes)
    run = Run(
        scenario, manifest.algo, settings, manifest.seed, manifest.check_slots, manifest.keep_last
    )
    run.restore(folder)
    return manifest, run


def _report(
    folder: Path,
    manifest: storage.Manifest,
    run: Run,
    resumed_at: int,
    slots: int | None,
    progress: bool,
) -> Training:
    scenario = run.learner.scenario
    agent = load_agent(folder, scenario)
    policies = {"agent": with_runner(scenario, agent)}
    policies |= {name: name for name in applicable_rules(scenario)}
    comparison = compare(scenario, policies, slots=slots, seed=manifest.seed, progress=progress)
    if run.learner.settings.is_mixed:
        note = "This is one draw of mixed. flowsched heldout -p FOLDER judges the agent on fifty."
        comparison = replace(comparison, notes=(*comparison.notes, note))
    if scenario.limits and not run.learner.keeps_limits:
        note = f"{scenario.limits_ignored_by(manifest.algo)[0]} {LIMITS_ALGO} does."
        comparison = replace(comparison, notes=(*comparison.notes, note))
    curve = learning_curve.measure_curve(run, comparison, progress)
    steps, reward = run.learner.steps_done, str(manifest.settings.get("reward", "cost"))
    access = run.learner.access_of(run.learner.settings)
    facts = manifest.algo, manifest.seed, steps, resumed_at, reward, access
    training = Training(
        folder, agent, comparison, curve, *facts, played_slots(folder, manifest).total
    )
    write_text(folder / _TABLE, f"{training}\n")
    learning_curve.write_curve_table(folder / _CURVE_TABLE, curve)
    training.plot(folder / _CURVE)
    write_text(folder / _FIGURES, strict_json(training.to_dict()) + "\n")
    return training
