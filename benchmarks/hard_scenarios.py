"""Search for scenarios on which the rules are far from optimal without any gain from blocking.

The result is kept in hard_scenarios.json, which learning.py reads. The learners were tuned on the
`tuning` scenarios and never on the `hard` ones.
"""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gym_flowsched import FlowSchedError, exact, load_scenario
from gym_flowsched._util.output import write_text
from gym_flowsched.baselines import make_baseline
from gym_flowsched.comparing import exact_evaluation

FOUND = Path(__file__).with_suffix(".json")
NAMES = [f"tuning{number}" for number in range(1, 9)] + [f"hard{number}" for number in range(1, 11)]

_RULES = ("pi-star", "cmu")
_MOST_BLOCKING = 0.01
_ENOUGH_GAP = 0.15
_TRIES = 50
# The ranges of the first class's best completion, holding cost and channel speed. The search starts
# from each in turn: long jobs, cheap and very long jobs, long fades, and anything.
_SHAPES = (
    ((0.005, 0.05), (0.5, 2), (0.1, 1)),
    ((0.0005, 0.005), (0.1, 0.5), (0.02, 1)),
    ((0.005, 0.2), (0.2, 5), (0.003, 0.05)),
    ((0.001, 0.1), (0.1, 10), (0.01, 1)),
)
_OTHER_CLASS = ((0.05, 0.5), (1, 1), (0.05, 1))


def scenario_at(point: NDArray[np.float64], number: int) -> dict[str, Any]:
    """The fields of the scenario at a point of the unit cube, with a row for each class."""

    def rounded(value: float) -> float:
        return float(f"{value:.3g}")

    load, share = 0.6 + 0.25 * point[0, -1], 0.2 + 0.6 * point[1, -1]
    shapes, capacity = (_SHAPES[number % len(_SHAPES)], _OTHER_CLASS), (10, 10, 12)[number % 3]
    classes = []
    for row, shape, work in zip(point, shapes, (share, 1 - share), strict=True):
        best, cost, speed = (
            low * (high / low) ** x for (low, high), x in zip(shape, row[:3], strict=True)
        )
        bad, good_time, good_arrivals = 0.05 + 0.9 * row[3:6]
        rate = load * work * best
        classes.append(
            {
                "holding_cost": rounded(cost),
                "completion": [rounded(bad * best), rounded(best)],
                "q_bg": rounded(speed * good_time),
                "q_gg": round(1 - speed * (1 - good_time), 5),
                "arrival": [rounded(rate * (1 - good_arrivals)), rounded(rate * good_arrivals)],
                "capacity": capacity,
                "blocking_cost": rounded(2 * capacity * cost / best),
            }
        )
    return {"name": NAMES[number], "classes": classes}


def hardness(fields: dict[str, Any]) -> float:
    """The better rule's gap, or less than 0 if the optimum blocks too much of some class."""
    scenario = load_scenario(fields)
    optimum = exact.solve(scenario, tolerance=1e-4)
    by_class = exact.evaluate(scenario, optimum.decide, tolerance=1e-4).performance.by_class
    blocking = max(each.blocking for each in by_class)
    if blocking > _MOST_BLOCKING:
        return -blocking
    rules = (make_baseline(name, scenario) for name in _RULES)
    cost = min(exact_evaluation(scenario, rule, tolerance=1e-4).cost for rule in rules)
    return cost / optimum.cost - 1


def search(number: int) -> tuple[dict[str, Any], float]:
    """Climb from a random point by random steps."""
    rng = np.random.default_rng([2011, number])
    point, best = rng.random((2, 7)), -np.inf
    for _ in range(_TRIES):
        moves = rng.normal(0, 0.3, point.shape) * (rng.random(point.shape) < 0.4)
        trial = (point + moves).clip(0, 1)
        try:
            found = hardness(scenario_at(trial, number))
        except FlowSchedError:  # a cost that the solver cannot certify
            continue
        if found > best:
            point, best = trial, found
        if best >= _ENOUGH_GAP:
            break
    return scenario_at(point, number), best


@click.command(help=__doc__)
def main() -> None:
    lines = []
    for number, name in enumerate(NAMES):
        fields, gap = search(number)
        print(f"{name}: the better of {' and '.join(_RULES)} is {gap:.1%} off", flush=True)
        lines.append(json.dumps(fields))
        write_text(FOUND, "[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    main()
