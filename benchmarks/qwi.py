"""The figures of docs/qwi.md. The settings were chosen on the tuning scenarios, not on these."""

import functools
from typing import Any

import click
import numpy as np

from gym_flowsched import exact, load_scenario
from gym_flowsched.agents.qwi import QWILearner
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.baselines import class_indices, group_scores
from gym_flowsched.cli.printing import print_table
from gym_flowsched.scenario import PAPER_SCENARIOS
from gym_flowsched.studies.benchmark.suite2 import SECOND_SUITE

SCENARIOS = (*PAPER_SCENARIOS, *SECOND_SUITE.groups["exact"])
SEEDS = range(5)
VARIANTS: dict[str, dict[str, Any]] = {
    "as shipped": {},
    "max_at_reference=true": {"max_at_reference": True},
    "control_variate=false": {"control_variate": False},
    "both": {"max_at_reference": True, "control_variate": False},
    "discount=0.99": {"discount": 0.99},
}

main = click.Group(help=__doc__)


def ranks(indices: Any) -> tuple[int, ...]:
    return tuple(np.argsort(np.argsort(indices, kind="stable")).tolist())


@functools.cache
def cost(name: str, order: tuple[int, ...]) -> float:
    return exact.evaluate(name, lambda _: [(1, exact.GroupScores(order))]).cost


def excess(name: str, indices: Any) -> float:
    """The exact cost over PI*'s, minus 1."""
    return cost(name, ranks(indices)) / cost(name, ranks(group_scores("pi-star", name))) - 1


def learn(name: str, seed: int, changes: dict[str, Any]) -> tuple[float, float, float]:
    """The last indices' excess and largest error, and the slots from which they had PI*'s order."""
    scenario, wanted = load_scenario(name), ranks(group_scores("pi-star", name))
    settings: Any = settings_for("qwi", scenario, changes)
    learner, found_at = QWILearner(scenario, settings, seed), np.inf
    while learner.steps_done < settings.steps:
        learner.advance()
        indices = learner.weights()["indices"]
        found_at = min(found_at, learner.steps_done) if ranks(indices) == wanted else np.inf
    true = np.concatenate([c.index for c in class_indices(scenario, discount=settings.discount)])
    return excess(name, indices), np.abs(indices / true - 1).max(), found_at


@main.command()
def samples() -> None:
    """Medians of five seeds' last indices."""
    rows = []
    for name in SCENARIOS:
        excesses, errors, found = np.array([learn(name, seed, {}) for seed in SEEDS]).T
        rows.append(
            [
                name,
                f"{settings_for('qwi', load_scenario(name), {}).steps:,}",
                f"{np.median(found):,.0f}",
                f"{np.median(errors):.1%}",
                f"{-np.median(excesses):z.2%}",
                f"{-excess(name, group_scores('best-priority', name)):z.2%}",
            ]
        )
    header = ["scenario", "steps", "to PI*'s order", "error", "qwi", "best-priority"]
    print_table(header, rows)


@main.command()
def departures() -> None:
    """Each departure from the textbook undone, over all the scenarios and seeds."""
    rows = []
    for label, changes in VARIANTS.items():
        runs = np.array([[learn(name, seed, changes) for seed in SEEDS] for name in SCENARIOS])
        excesses, errors, found = np.moveaxis(runs, -1, 0)
        within = (np.median(excesses, axis=1) <= 0.02).sum()
        rows.append([label, f"{np.median(errors):.1%}", f"{np.isfinite(found).sum()}", f"{within}"])
    print_table(["variant", "median error", "runs in PI*'s order", "scenarios within 2%"], rows)


if __name__ == "__main__":
    main()
