import itertools

import numpy as np
import pytest

from gym_flowsched import exact, load_scenario
from gym_flowsched.exact.bounds.aggregation.partition import (
    Partition,
    best_states,
    channel_block,
    order_keeping,
)
from gym_flowsched.exact.bounds.aggregation.relaxation import Relaxation
from gym_flowsched.exact.size import most_users
from tests.exact.awkward import awkward_scenario
from tests.support import REFERENCE_CASES, random_scenario


def crowded_scenario(rng):
    """Several servers and conditions, with expensive or free blocking and any kind of arrivals."""
    conditions = int(rng.choice([2, 3, 4]))
    scenario = random_scenario(rng.integers(2**32), 2, conditions, {2: 5, 3: 3, 4: 2}[conditions])
    return scenario.replace(
        servers=int(rng.integers(1, 4)),
        arrivals=str(rng.choice(["exclusive", "bernoulli", "poisson"])),
        blocking_cost=float(rng.choice([0, 3, 300])),
        initial=rng.multinomial(rng.integers(3), [1 / conditions] * conditions).tolist(),
    )


def aggregated_at_random(scenario, discount, rng, tail_keeps):
    classes = []
    for each in scenario.classes:
        most = most_users(each)
        limit = rng.integers(min(1, most), most + 1)
        detail = [int(rng.integers(total + 1)) for total in range(limit + 1)]
        classes.append(Partition(each, (*detail[:-1], detail[-1] * (tail_keeps or limit == most))))
    system = Relaxation(scenario, classes, scenario.servers, discount)
    slopes = rng.choice([0, 1, 5, 30], len(classes)) * rng.random(len(classes))
    with np.errstate(all="ignore"):
        return system.solve(slopes, np.zeros(system.states), 1e-6, most_steps=8).bound


def share_of_the_optimum(seed):
    rng = np.random.default_rng(seed)
    scenario = crowded_scenario(rng) if seed % 2 else awkward_scenario(seed)
    scenario = scenario.replace(shared_channels=False)
    discount = 0.9 if scenario.is_batch else rng.choice([1, 1, 0.95])
    optimum = exact.solve(scenario, discount=discount).upper
    bounds = [aggregated_at_random(scenario, discount, rng, each) for each in (False, True, True)]
    if seed % 5 == 0:
        bounds.append(exact.lower_bound(scenario, discount=discount, effort=1e-4).cost)
    return max(bounds) / (optimum + 1e-12)


@pytest.mark.parametrize(
    "seeds", [range(70), pytest.param(range(70, 1200), marks=pytest.mark.slow)]
)
def test_no_merging_gives_a_bound_above_the_optimum(seeds):
    shares = np.array([share_of_the_optimum(seed) for seed in seeds])
    assert shares.max() <= 1 + 1e-9, seeds[shares.argmax()]
    assert np.median(shares) > 0.6, "bounds this weak would test nothing"


@pytest.mark.parametrize("seed", range(6))
def test_a_tail_that_keeps_conditions_is_a_tighter_bound_at_every_slope(seed):
    rng = np.random.default_rng(seed)
    moves = (0.99 * np.eye(2) + 0.01 * rng.dirichlet([1, 1], 2)).tolist()
    changes = {"servers": 1 + seed % 2, "arrivals": "poisson" if seed % 3 else "bernoulli"}
    scenario = random_scenario(seed, 1, capacity=5, transition=moves, **changes)
    scenario = scenario.replace(
        blocking_cost=30 * (seed % 2), initial=[3, 1] if seed > 3 else [0, 0]
    )
    optimum, slopes = exact.solve(scenario).upper, np.geomspace(0.5, 200, 12)[:, None]

    def highest(detail):
        system = Relaxation(scenario, [Partition(*scenario.classes, detail)], scenario.servers, 1.0)
        return max(system.solve(each, np.zeros(system.states), 1e-6).bound for each in slopes)

    assert highest((0, 1, 2, 0)) < highest((0, 1, 2, 3)) <= optimum


def test_it_holds_where_a_good_condition_is_bad_news():
    # The middle condition leads to the best, but the best to the worst, which lasts.
    moves = [[0.99, 0.01, 0], [0, 0, 1], [1, 0, 0]]
    fields = {"completion": [0, 0.9, 0.9], "transition": moves, "arrival": [0, 0.05, 0]}
    scenario = load_scenario({"classes": [fields | {"capacity": 2}]})
    system = Relaxation(scenario, [Partition(scenario.classes[0], (0, 0, 0))], 1, 1.0)
    bound = system.solve(np.zeros(1), np.zeros(3), 1e-6).bound
    assert 0 < bound <= exact.solve(scenario).upper
    assert order_keeping(np.array(moves))[2].tolist() == [0, 0, 1]


@pytest.mark.parametrize("kept", [1, 2, 4])
def test_the_best_users_move_as_when_every_outcome_is_listed(kept):
    transition = np.random.default_rng(kept).dirichlet([1] * 3, 3)
    states = best_states(3, 4, kept)
    expected = np.zeros((len(states), len(states)))
    for row, users in enumerate(states):
        for after in itertools.product(range(3), repeat=4):
            best = tuple(sorted(after, reverse=True)[:kept])
            column = [each[:kept] for each in states].index(best)
            expected[row, column] += transition[users, after].prod()
    assert channel_block(transition, 4, kept) == pytest.approx(expected)


def test_with_an_aggregate_for_every_state_it_is_the_optimum_of_a_separate_solver():
    case = next(each for each in REFERENCE_CASES if each["case"].startswith("scenario1"))
    bound = exact.lower_bound(case["scenario"], discount=case["discount"], effort=0.01)
    assert 1 - 1e-5 < bound.cost / case["cost"]["optimum"] <= 1 + 1e-9


def test_a_few_hundred_aggregates_come_close_where_the_relaxation_is_far():
    scenario = load_scenario("scenario1")
    aggregated, relaxed = (exact.lower_bound(scenario, effort=each) for each in (5e-4, 0))
    assert 0 < aggregated.cells <= 300
    assert relaxed.cost < 1.25 < 1.48 < aggregated.cost < exact.solve(scenario).cost
