"""Result records of a benchmark: runs, their scores on each task, and aggregates."""

from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from gym_flowsched.agents.learner import Access
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.studies.benchmark.statistics import Floats, Interval
from gym_flowsched.studies.benchmark.suite import SUITE_VERSION, Suite
from gym_flowsched.studies.benchmark.suite2 import SUITES


@dataclass(frozen=True)
class Run:
    """One policy on one task: a rule, or the agent of one training seed."""

    name: str
    method: str
    """Either "exact" or "simulate"."""
    costs: Floats
    """One a replication, or the one exact cost."""
    delay: float
    blocking: float
    throughput: float
    features: tuple[str, ...]
    """What it observed beyond the default."""
    training: dict[str, Any] | None
    """For a folder that `train` wrote: its `algo`, `seed` and `settings`."""
    notes: tuple[str, ...]
    score: float | None = None
    steps: int | None = None
    """All the slots that it played, if that is known."""
    reward: str | None = None
    """What it learned from, if that is known: "cost" or "advantage"."""
    budget: str | None = None
    """The smallest of the suite's that holds `steps`."""
    access: str | None = None
    """What it could use, if that is known: "model-free", "structured" or "model"."""


@dataclass(frozen=True)
class Score:
    """A policy on a task: interquartile means over its runs."""

    cost: Interval
    gap: Interval | None
    """cost / reference − 1; None without a reference."""
    ratio: Interval
    """cost / the best rule's cost."""
    runs: tuple[Run, ...]
    score: Interval | None = None
    """From suite 2 on: 0 is the best rule, and 1 the optimum or the best known cost."""
    curve: tuple[tuple[int, Interval], ...] = ()
    """The score after each number of steps at which all the runs have a checkpoint."""
    ahead: Interval | None = None
    """From suite 2 on: 1 − cost / the strongest hand-written rule's cost."""

    @property
    def blocking(self) -> float:
        """The mean over the runs."""
        return float(np.mean([run.blocking for run in self.runs]))


@dataclass(frozen=True)
class Aggregate:
    """Over a group of tasks. The two means are of the ratios to the best rule."""

    interquartile_mean: Interval
    geometric_mean: Interval
    score: Interval | None = None
    """The interquartile mean of the scores."""
    profile: tuple[tuple[float, Interval], ...] = ()
    """For each of some scores, the share of runs above it."""
    ahead: Interval | None = None
    """1 − the geometric mean of the ratios to the strongest hand-written rule."""


@dataclass(frozen=True)
class Entry:
    """A policy's results. It has an aggregate only for a group that it ran on wholly."""

    name: str
    scores: dict[str, Score]
    absent: dict[str, str]
    """Why it did not run on each of the other tasks."""
    aggregates: dict[str, Aggregate]
    is_rule: bool = False

    @property
    def runs(self) -> list[Run]:
        return [run for score in self.scores.values() for run in score.runs]

    @property
    def access(self) -> str | None:
        """Its track: the most that any of its runs could use. None unless all of them say."""
        stated = {run.access for run in self.runs}
        return None if None in stated else max(stated, key=get_args(Access).index, default=None)

    @property
    def budget(self) -> str | None:
        """That of its longest run. None unless all its runs are within one."""
        if not self.runs or not all(run.budget for run in self.runs):
            return None
        return max(self.runs, key=lambda run: run.steps or 0).budget


@dataclass(frozen=True)
class TaskReference:
    """What a task's scores are measured from."""

    reference: str | None
    """Either "optimum" or "bound"; None if there is neither."""
    reference_cost: float | None
    best_rule: str
    best_rule_cost: Interval
    notes: tuple[str, ...]
    difficulty: str | None = None
    target_cost: float | None = None
    """The cost that scores 1."""
    reference_rows: dict[str, Score] = field(default_factory=dict)
    """From suite 2 on: the best "constant_action" and "fixed_order", and the "strongest_rule"."""


@dataclass(frozen=True)
class Improvement:
    """The probability that a run of `policy` scores above one of `over`, on a task of both."""

    policy: str
    over: str
    tasks: int
    probability: Interval


@dataclass(frozen=True)
class BenchmarkFigures:
    tasks: dict[str, TaskReference]
    policies: tuple[Entry, ...]
    suite_version: int = SUITE_VERSION
    improvements: tuple[Improvement, ...] = ()
    """Of each entry that is no rule, over each later such entry and over the best rule."""

    @property
    def suite(self) -> Suite:
        return SUITES[self.suite_version]

    def __getitem__(self, name: str) -> Entry:
        by_name = {entry.name: entry for entry in self.policies}
        check_choice("policy", name, by_name)
        return by_name[name]

    def score_arrays(self, group: str = "exact") -> dict[str, Floats]:
        """Scores by [run, task] for each policy that ran on all of a group, as rliable takes them.

        An array has no gaps, so each task gives as many runs as the one with fewest: its first.

        Args:
            group: A group of the suite's tasks. Its order is that of the columns.
        """
        if not self.suite.is_scored:
            raise FlowSchedError(f"suite {self.suite_version} has no scores; run suite 2.")
        check_choice("group", group, self.suite.groups)
        arrays = {}
        for entry in (each for each in self.policies if group in each.aggregates):
            runs = zip(
                *(entry.scores[task].runs for task in self.suite.groups[group]), strict=False
            )
            arrays[entry.name] = np.array([[run.score for run in row] for row in runs])
        return arrays
