"""Propositions 1 and 2, against a brute-force solution of the one-user problem (2)."""

import itertools

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.baselines import class_indices
from gym_flowsched.scenario import UserClass, load_scenario
from gym_flowsched.studies.theory.finding import Finding

# The states are 0 (completed), bad and good.
_SERVING_SETS = np.array(list(itertools.product([0, 1], repeat=3)))
_IS_THRESHOLD = (np.diff(_SERVING_SETS) >= 0).all(axis=1)
_ROUNDING = 1e-10


def check_one_user(users: int, rng: np.random.Generator) -> list[Finding]:
    """Each random user is tried at prices just either side of its indices, and at others."""
    problems = no_threshold = wrong_index = 0
    for _ in range(users):
        user_class, discount = _random_user(rng), rng.choice([0, 0.5, 0.9, 0.99, rng.random()])
        scenario = load_scenario({"classes": [user_class]})
        indices = np.array([0, *class_indices(scenario, discount=discount)[0].index])
        near = np.outer(indices, [1 - 1e-4, 1, 1 + 1e-4]).ravel()
        for price in [*near, *rng.uniform(-0.2, 1.2, 4) * (indices.max() + 0.1)]:
            optimal = optimal_serving_sets(scenario.classes[0], discount, price)
            may_serve, may_rest = (_SERVING_SETS[optimal] == [[[1]], [[0]]]).any(axis=1)
            problems += 1
            no_threshold += not (optimal & _IS_THRESHOLD).any()
            wrong_index += not (
                may_serve[price <= indices].all() & may_rest[price >= indices].all()
            )
    of_all = f"of {problems:,} one-user problems"
    return [
        Finding(
            "Proposition 1", not no_threshold, f"no optimal threshold in {no_threshold} {of_all}"
        ),
        Finding("Proposition 2", not wrong_index, f"equation 5 misleads in {wrong_index} {of_all}"),
    ]


def optimal_serving_sets(user_class: UserClass, discount: float, price: float) -> NDArray[np.bool_]:
    """Which of the eight serving sets have the lowest cost from every state."""
    leaves = _SERVING_SETS * [0, *user_class.completion]
    channel = np.eye(3)
    channel[1:, 1:] = user_class.transition
    moves = (1 - leaves)[:, :, None] * channel
    moves[:, :, 0] += leaves
    costs = user_class.holding_cost * (1 - leaves) * [0, 1, 1] + price * _SERVING_SETS
    values = np.linalg.solve(np.eye(3) - discount * moves, costs[:, :, None])[:, :, 0]
    return (values <= values.min(axis=0) + _ROUNDING * (1 + np.abs(values).max())).all(axis=1)


def _random_user(rng: np.random.Generator) -> dict[str, object]:
    bad, good, q_bg, q_gg = (rng.choice([0, 1, *rng.random(10)]) for _ in range(4))
    return {
        "holding_cost": rng.uniform(0.1, 5),
        "completion": sorted([bad, good]),
        "q_bg": q_bg,
        "q_gg": q_gg,
        "initial": [1, 0],
    }
