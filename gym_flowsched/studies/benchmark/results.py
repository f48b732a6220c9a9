"""The result of a benchmark, and the file that records it."""

import platform
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

from gym_flowsched import __version__
from gym_flowsched.errors import check_choice
from gym_flowsched.studies.benchmark.statistics import Floats, Interval
from gym_flowsched.studies.benchmark.suite import SUITE_VERSION, protocol, protocol_digest

FORMAT_VERSION = 1
_PACKAGES = ("gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "sb3-contrib", "torch")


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


@dataclass(frozen=True)
class Score:
    """A policy on a task: interquartile means over its runs."""

    cost: Interval
    gap: Interval | None
    """cost / reference − 1; None without a reference."""
    ratio: Interval
    """cost / the best rule's cost."""
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class Aggregate:
    """Of the ratios to the best rule, over a group of tasks."""

    interquartile_mean: Interval
    geometric_mean: Interval


@dataclass(frozen=True)
class Entry:
    """A policy's results. It has an aggregate only for a group that it ran on wholly."""

    name: str
    scores: dict[str, Score]
    absent: dict[str, str]
    """Why it did not run on each of the other tasks."""
    aggregates: dict[str, Aggregate]


@dataclass(frozen=True)
class Yardstick:
    """What a task's scores are measured from."""

    reference: str | None
    """Either "optimum" or "bound"; None if there is neither."""
    reference_cost: float | None
    best_rule: str
    best_rule_cost: Interval
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Benchmark:
    """`result["pi-star"].scores["scenario6"].gap` is that policy's gap on that task."""

    tasks: dict[str, Yardstick]
    policies: tuple[Entry, ...]

    def __getitem__(self, name: str) -> Entry:
        by_name = {entry.name: entry for entry in self.policies}
        check_choice("policy", name, by_name)
        return by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """What benchmark.json holds, and `flowsched benchmark --json` prints."""
        return {
            "version": FORMAT_VERSION,
            "suite_version": SUITE_VERSION,
            "suite_digest": protocol_digest(),
            "packages": _package_versions(),
            **asdict(self),
            "protocol": protocol(),
        }


def _package_versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {
        "gym-flowsched": __version__,
        "python": platform.python_version(),
    }
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    return versions
