"""Propositions 3 to 5, which say when PI* is optimal, against the exact solver.

The propositions assume no blocking, so arrivals here are too light to fill a class.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gym_flowsched import exact
from gym_flowsched.baselines import group_scores
from gym_flowsched.errors import FlowSchedError, check_discount
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario
from gym_flowsched.studies.theory.finding import Finding

Case = tuple[Scenario, float]
"""A scenario and a discount."""

_NO_GAP = 1e-6
_ARRIVAL_KINDS = ("exclusive", "bernoulli", "poisson")


def proposition5_conditions(scenario: ScenarioLike, discount: float) -> tuple[bool, bool]:
    """Whether some order of the classes meets the paper's condition 6, and its condition 7.

    Condition 7 needs Bernoulli arrivals, or none. Proposition 5 also takes `shared_channels`,
    `one_per_class` and μ_B = 0, which are not checked here.
    """
    scenario = load_scenario(scenario)
    check_discount(discount)
    if any(each.conditions > 2 for each in scenario.classes):
        raise FlowSchedError("conditions 6 and 7 are for classes with at most two conditions.")
    good = np.array([each.completion[-1] for each in scenario.classes])
    savings = scenario.per_class("holding_cost") * good

    def is_met(rates: Any) -> bool:
        lowered = savings * _separation(good, rates, discount)
        order = np.lexsort((-lowered, -savings))
        return bool((lowered[order][:-1] >= savings[order][1:] * (1 - 1e-12)).all())

    is_bernoulli = scenario.arrivals == "bernoulli" or scenario.is_batch
    return is_met(0.0), is_bernoulli and is_met(scenario.per_class("arrival_rate"))


def _separation(good: Any, rates: Any, discount: float) -> Any:
    """The factor on cμ in condition 7; with no arrivals, in condition 6. It is 1 at 0 / 0."""
    whole = 1 - discount + discount * good * (1 - rates)
    return np.divide(1 - discount, whole, out=np.ones_like(whole), where=whole > 0)


def check_optimality(cases: int, rng: np.random.Generator) -> list[Finding]:
    draws: dict[str, Callable[[np.random.Generator], Case]] = {
        "Proposition 3": static_case,
        "Proposition 4": myopic_case,
        "Proposition 5 (condition 6)": partial(shared_case, condition=6),
        "Proposition 5 (condition 7)": partial(shared_case, condition=7),
    }
    findings = []
    for claim, draw in draws.items():
        gap = max(certified_gap(*draw(rng)) for _ in range(cases))
        evidence = f"PI* is at most {gap:.0e} from the optimum in {cases} random scenarios"
        findings.append(Finding(claim, gap <= _NO_GAP, evidence))
    return findings


def certified_gap(scenario: Scenario, discount: float) -> float:
    """The most that PI*'s gap can be."""
    scores = exact.GroupScores(group_scores("pi-star", scenario, discount))
    options: dict[str, Any] = {"discount": discount, "tolerance": _NO_GAP / 100}
    upper = exact.evaluate(scenario, lambda counts: [(1, scores)], **options).upper
    return upper / exact.solve(scenario, **options).lower - 1


def static_case(rng: np.random.Generator) -> Case:
    is_batch, classes = rng.random() < 0.5, []
    for _ in range(3 if is_batch else 2):
        completion = np.sort(rng.uniform(0.05, 0.9, 2))
        classes.append(
            {
                "holding_cost": rng.uniform(0.2, 5),
                "completion": completion.tolist(),
                "transition": [[1, 0], [0, 1]],
                "arrival": (completion * rng.uniform(0, 0.02, 2) * (not is_batch)).tolist(),
                "initial": [1, int(rng.integers(2))],
                "capacity": 9,
            }
        )
    fields = {"arrivals": str(rng.choice(_ARRIVAL_KINDS)), "classes": classes}
    return load_scenario(fields), float(rng.choice([1, 1, 0.99, 0.7]))


def myopic_case(rng: np.random.Generator) -> Case:
    classes = [
        _fading_class(rng, np.sort(rng.uniform(0.05, 0.9, 2)).tolist(), rng.uniform(0.2, 5))
        | {"arrival": 0.2, "initial": rng.integers(1, 3, 2).tolist(), "capacity": 5}
        for _ in range(2)
    ]
    return load_scenario({"arrivals": str(rng.choice(_ARRIVAL_KINDS)), "classes": classes}), 0.0


def shared_case(rng: np.random.Generator, condition: int | None) -> Case:
    """Three on-off classes that meet the condition with equality, or with None meet neither."""
    discount, good = rng.uniform(0.3, 0.9), rng.uniform(0.1, 1, 3)
    # At these rates, filling a class has a discounted weight of about 1e-7 even with no service.
    rates = rng.uniform(0.5, 1, 3) * 0.25 * (1 - discount) / discount
    factors = _separation(good, rates if condition == 7 else 0.0, discount)
    steps = factors[:-1] if condition else [0.99, 0.99]
    savings = itertools.accumulate(steps, np.multiply, initial=1.0)
    classes = [
        _fading_class(rng, [0, completion], saving / completion)
        | {"arrival": rate, "initial": [0, int(rng.integers(1, 3))], "capacity": 12}
        for completion, saving, rate in zip(good, savings, rates, strict=True)
    ]
    fields = {
        "servers": int(rng.integers(1, 3)),
        "arrivals": "bernoulli",
        "shared_channels": True,
        "one_per_class": True,
        "classes": classes,
    }
    return load_scenario(fields), discount


def _fading_class(rng: np.random.Generator, completion: list[float], cost: float) -> dict[str, Any]:
    q_bg, q_gg = rng.uniform(0.05, 0.95, 2)
    return {"holding_cost": cost, "completion": completion, "q_bg": q_bg, "q_gg": q_gg}
