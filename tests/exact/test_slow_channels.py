"""Channels whose conditions last from one slot to for ever."""

from pathlib import Path

import numpy as np
import pytest

from gym_flowsched import exact, load_scenario
from gym_flowsched.exact import direct, multigrid
from gym_flowsched.exact.bounds import lagrangian
from gym_flowsched.exact.choices import policy_departures
from gym_flowsched.exact.linear_operator import Operator
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.screening import Screen
from gym_flowsched.exact.single_events import single_events
from tests.exact.dense import Dense
from tests.support import random_scenario

STAYS = [1, 100, 100_000, np.inf]


def with_stay(stay, capacity, **changes):
    channel = {"q_bg": 1 / stay, "q_gg": 1 - 1 / stay, "capacity": capacity}
    classes = [
        {"completion": [0.007, 0.02], "arrival": [0.003, 0.003], **channel},
        {"completion": [0.06, 0.14], "arrival": [0.0195, 0.0195], **channel},
    ]
    return load_scenario({"classes": classes}).replace(**changes)


def slowed(seed, conditions, capacity, **changes):
    """A random scenario whose channels change 100 to 100,000 times less often."""
    fields = random_scenario(seed, 2, conditions, capacity, **changes).to_dict()
    share, same = 10 ** np.random.default_rng(seed).uniform(-5, -2), np.eye(conditions)
    for table in fields["classes"]:
        table["transition"] = (same + share * (table["transition"] - same)).tolist()
    return load_scenario(fields)


def by_scores(scores):
    return lambda _: [(1, exact.GroupScores(scores))]


@pytest.fixture
def cycles(monkeypatch):
    """Leaves multigrid no fallback, gives small models several levels, and counts its cycles."""
    monkeypatch.setattr(direct, "can_write_out", lambda model: False)
    monkeypatch.setattr(multigrid, "_MOST_SOLVED_DIRECTLY", 8)
    calls, cycle = [], multigrid.Multigrid.__call__
    monkeypatch.setattr(
        multigrid.Multigrid, "__call__", lambda *given: calls.append(1) or cycle(*given)
    )
    return calls


@pytest.mark.parametrize("stay", STAYS)
@pytest.mark.parametrize("changes", [{}, {"servers": 2, "arrivals": "poisson"}])
def test_the_optimum_is_that_of_the_dense_solver(cycles, stay, changes):
    scenario = with_stay(stay, 3, blocking_cost=50, **changes)
    solution, expected = exact.solve(scenario), Dense(scenario).optimum()
    assert solution.converged
    assert cycles
    assert solution.cost == pytest.approx(expected, rel=1e-6)
    assert exact.evaluate(scenario, solution.decide).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("stay", STAYS)
def test_a_policy_takes_few_cycles_whatever_the_stay(cycles, stay):
    assert exact.evaluate(with_stay(stay, 12), by_scores([0, 1, 2, 3])).converged
    assert 0 < len(cycles) < 80


@pytest.mark.parametrize(
    ("changes", "discount"),
    [({}, 1), ({}, 0.99), ({"shared_channels": True}, 1), ({"arrival": 0, "initial": [2, 2]}, 1)],
)
def test_the_transposed_cycle_is_the_transpose(cycles, changes, discount):
    model = Model(with_stay(300, 4, **changes))
    running = model.busy > 0 if model.scenario.is_batch else None
    operator = Operator(model, policy_departures(model, by_scores([0, 2, 1, 3])), discount, running)
    cycle = multigrid.Multigrid(single_events(model.spaces), operator)
    left, right = np.random.default_rng(0).normal(size=(2, model.states))
    assert left @ cycle(right) == pytest.approx(cycle.transposed(left) @ right, rel=1e-8)


def share_of_the_optimum(seed):
    rng, conditions = np.random.default_rng(seed), 2 + seed % 3
    changes = {
        "servers": int(rng.integers(1, 3)),
        "arrivals": str(rng.choice(["exclusive", "bernoulli", "poisson"])),
        "blocking_cost": float(rng.choice([0, 3, 300])),
    }
    scenario = slowed(seed, conditions, {2: 8, 3: 5, 4: 3}[conditions], **changes)
    discount = rng.choice([1, 1, 0.99])
    bound = exact.lower_bound(scenario, discount=discount, effort=7e-4)
    assert bound.cells <= 420
    return bound.cost / exact.solve(scenario, discount=discount).upper


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 60), marks=pytest.mark.slow)])
def test_the_bound_is_below_the_optimum(seeds):
    shares = np.array([share_of_the_optimum(seed) for seed in seeds])
    assert shares.max() <= 1 + 1e-9, seeds[shares.argmax()]
    assert np.median(shares) > 0.7, "bounds this weak would test nothing"


def test_short_queues_in_full_detail_come_close_to_the_optimum():
    scenario = with_stay(450, 18)
    bound, optimum = exact.lower_bound(scenario, effort=0.002), exact.solve(scenario)
    assert bound.cells <= 1200 < optimum.states / 30
    assert 0.87 * optimum.cost < bound.cost < optimum.cost


@pytest.mark.slow
def test_thirty_million_states_get_a_bound_near_what_the_generalist_costs():
    bound = exact.lower_bound(Path(__file__).with_name("slow_fades.toml"), fresh=True)
    assert 4.4 < bound.cost < 4.8


def test_a_quick_relaxation_of_many_classes_gives_up_some_and_stays_a_bound(monkeypatch):
    scenario = random_scenario(4, classes=4, capacity=2, servers=2)
    thorough, _, none = lagrangian.lagrangian_bound(scenario, 2, 1.0, quick=True)
    monkeypatch.setattr(lagrangian, "_THOROUGH_WORK", 0)
    rough, _, still_none = lagrangian.lagrangian_bound(scenario, 2, 1.0, quick=True)
    monkeypatch.setattr(lagrangian, "_ROUGH_WORK", 5)
    least, _, by_user = lagrangian.lagrangian_bound(scenario, 2, 1.0, quick=True)
    assert (len(none), len(still_none), len(by_user)) == (0, 0, 2)
    assert 0.99 * thorough < rough <= thorough * (1 + 1e-6)
    assert 0 < least < rough < exact.solve(scenario).cost


@pytest.mark.parametrize(
    ("changes", "discount"), [({}, 1), ({}, 0.9), ({"arrival": 0, "initial": [1, 2]}, 1)]
)
def test_a_screen_rules_out_only_what_costs_more(changes, discount):
    scenario, decide = with_stay(450, 6, **changes), by_scores([1, 3, 0, 2])
    cost, screen = (
        exact.evaluate(scenario, decide, discount=discount).cost,
        Screen(scenario, discount),
    )
    assert screen.above(decide, cost * (1 + 1e-7)) is None
    for share in (0.5, 0.999):
        found = screen.above(decide, share * cost)
        assert share * cost < found.lower <= cost * (1 + 1e-9)
        assert cost * (1 - 1e-9) <= found.upper
