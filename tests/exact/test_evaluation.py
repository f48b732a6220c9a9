import math

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, exact, load_scenario
from gym_flowsched.exact import GroupScores, PlaceScores, Served, direct, model
from tests.exact.cases import STATIC, by_scores, scenario_of
from tests.exact.dense import Dense
from tests.support import REFERENCE_CASES, random_scenario


@pytest.mark.parametrize("case", REFERENCE_CASES, ids=lambda case: case["case"])
def test_matches_the_reference_cost_of_serving_at_random(case):
    scenario = load_scenario(case["scenario"])
    result = exact.evaluate(scenario, by_scores([0] * scenario.groups), discount=case["discount"])
    assert result.converged
    assert result.cost == pytest.approx(case["cost"]["random"], rel=1e-6)


def birth_death(births, deaths):
    """The steady state, in logarithms so that any range will do."""
    logs = np.concatenate([[0], np.cumsum(np.log(births) - np.log(deaths))])
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


@pytest.mark.parametrize(("arrival", "capacity"), [(0.2, 5), (0.9, 600)])
def test_one_queue_has_its_closed_form(arrival, capacity):
    completion, up = 0.3, arrival * 0.7
    births = [arrival] + [up] * (capacity - 1)
    shares = birth_death(births, [completion * (1 - arrival)] * capacity)
    blocking, users = shares[-1] * (1 - completion), shares @ np.arange(capacity + 1)
    throughput = arrival * (1 - blocking)
    fields = {"completion": [completion], "arrival": [arrival], "capacity": capacity}
    scenario = scenario_of(fields | {"holding_cost": 2, "blocking_cost": 7})
    total = exact.evaluate(scenario, by_scores([0])).performance.total
    assert total.cost == pytest.approx(2 * (users - throughput) + 7 * arrival * blocking)
    expected = users / throughput, blocking, throughput
    assert (total.delay, total.blocking, total.throughput) == pytest.approx(expected)


def test_a_batch_reports_delay_by_class():
    scenario = scenario_of(
        {"completion": [0.5], "initial": [2]}, {"completion": [0.1], "initial": [1]}
    )
    result = exact.evaluate(scenario, by_scores([1, 0])).performance
    assert [each.delay for each in result.by_class] == pytest.approx([3, 14])
    assert [each.cost for each in result.by_class] == pytest.approx([4, 13])
    assert (result.total.delay, result.total.throughput) == pytest.approx((20 / 3, 3 / 14))


def test_only_the_cost_is_discounted():
    scenario, decide = random_scenario(3), by_scores([0, 2, 1, 3])
    mean, discounted = (exact.evaluate(scenario, decide, discount=b).performance for b in (1, 0.5))
    assert discounted.total.cost < mean.total.cost
    assert discounted.total.delay == pytest.approx(mean.total.delay)


@pytest.mark.parametrize("one_per_class", [False, True])
def test_place_scores_agree_with_group_scores_in_any_chunks(one_per_class, monkeypatch):
    monkeypatch.setattr(model, "_ENTRIES_A_CHUNK", 500)
    scenario = random_scenario(4, classes=3, capacity=2, servers=2, one_per_class=one_per_class)
    scores = np.array([0, 1, 1, 1, 0, np.inf])

    def by_place(counts):
        groups = scenario.place_groups(counts)
        yield 1, PlaceScores(np.where(groups < 0, 9, scores[groups]))

    assert exact.evaluate(scenario, by_place).cost == pytest.approx(
        Dense(scenario).rule_cost(scores)
    )


def test_a_mixture_is_drawn_anew_in_each_slot():
    scenario, rankings = random_scenario(5), ([3, 2, 1, 0], [0, 1, 2, 3])
    dense = Dense(scenario)
    first, second = (list(dense.ranked(each)) for each in rankings)
    expected = dense.cost(*(0.3 * a + 0.7 * b for a, b in zip(first, second, strict=True)), 1)

    def decide(counts):
        yield 0.3, GroupScores(rankings[0])
        yield np.full(len(counts), 0.7), GroupScores(rankings[1])

    assert exact.evaluate(scenario, decide).cost == pytest.approx(expected)


def test_the_optimum_costs_the_same_through_served():
    scenario = random_scenario(6, servers=2)
    solution = exact.solve(scenario)
    result = exact.evaluate(scenario, lambda counts: [(1, Served(solution.served(counts)))])
    assert result.cost == pytest.approx(solution.cost, rel=1e-6)


@pytest.mark.parametrize("capacity", [10, 25, 45])
@pytest.mark.parametrize("second_cost", [1, 3])
def test_a_policy_with_two_basins_gives_each_its_weight(capacity, second_cost):
    """Serving the shorter queue keeps the other one full, here for up to 1e16 slots at a time."""
    fields = {"completion": [0.5], "arrival": [0.3], "capacity": capacity}
    scenario = scenario_of(fields, fields | {"holding_cost": second_cost}, arrivals="bernoulli")
    result = exact.evaluate(scenario, lambda counts: [(1, GroupScores(-counts))])
    first, second = result.performance.by_class
    assert result.converged
    assert second.cost == pytest.approx(second_cost * first.cost, rel=1e-6)
    assert second.delay == pytest.approx(first.delay, rel=1e-6)


def test_a_starved_class_keeps_the_digits_of_its_tiny_throughput():
    capacity, busy = 30, {"completion": [0.3], "arrival": [0.6]}
    starved = {"completion": [0.5], "arrival": [0.1], "capacity": 20}
    scenario = scenario_of(busy | {"capacity": capacity}, starved, arrivals="bernoulli")
    idle = birth_death([0.6] + [0.6 * 0.7] * (capacity - 1), [0.3 * 0.4] * capacity)[0]
    result = exact.evaluate(scenario, by_scores([1, 0])).performance.by_class[1]
    assert idle < 1e-15
    # It is nearly always full, so it is served in nearly all of the other's idle slots.
    assert result.throughput == pytest.approx(0.5 * idle, rel=1e-6, abs=0)
    assert result.delay == pytest.approx(20 / result.throughput)


def test_a_class_that_is_never_served_has_an_infinite_delay():
    stuck = {"completion": [0, 0.5], "transition": STATIC, "initial": [1, 0]}
    scenario = scenario_of(stuck, {"completion": [0.5], "arrival": [0.1], "capacity": 3})
    result = exact.evaluate(scenario, by_scores([1, 1, 0])).performance
    assert [each.delay for each in result.by_class] == [math.inf] * 2
    assert (result.total.cost, result.total.blocking) == pytest.approx((4, 1))


def test_closed_classes_with_one_cost_are_told_apart(monkeypatch):
    """Whichever class is served first keeps the server, as a stuck user then outranks the rest."""
    fields = {"completion": [0, 1], "transition": [[1, 0], [1, 0]], "initial": [0, 1]}
    scenario = scenario_of(fields, fields, {"completion": [1], "arrival": [0.5], "capacity": 1})

    def decide(counts):
        yield 0.25, GroupScores([0, 2, 0, 1, 0.5])
        yield 0.75, GroupScores([0, 1, 0, 2, 0.5])

    costs = [each.cost for each in exact.evaluate(scenario, decide).performance.by_class]
    assert costs == pytest.approx([0.75, 0.25, 0])
    monkeypatch.setattr(direct, "can_write_out", lambda model: False)
    assert not exact.evaluate(scenario, decide).converged


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([(1, GroupScores([0, 1]))], "shape"),
        ([(1, GroupScores([0, 1, np.nan, 2]))], "NaN"),
        ([(0.5, GroupScores([0, 1, 2, 3]))], "sum to 0.5"),
        ([(-1, GroupScores([0, 1, 2, 3]))], "negative"),
        ([(1, Served([0, 0, 0, 0]))], "serve exactly 1"),
        ([(1, [0, 1, 2, 3])], "give GroupScores"),
    ],
)
def test_refuses_a_malformed_policy(pairs, words):
    with pytest.raises(FlowSchedError, match=words):
        exact.evaluate(random_scenario(0), lambda counts: pairs)
