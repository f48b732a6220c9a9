import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_flowsched import FlowSchedError, compare, exact, pareto_front, solve
from tests.exact.cases import by_scores, with_classes
from tests.exact.linear_program import LinearProgram
from tests.support import QUICK, QUICK_OPTIMUM, random_scenario

SEEDS = st.integers(0, 10**6)
LIMITS = st.sets(st.tuples(st.integers(0, 1), st.sampled_from(["delay", "blocking"])), min_size=1)


def limited(scenario, limits, tightness):
    """At a tightness of 0 the optimum just meets the limits, and at 1 a policy that favours the
    first limited class does."""
    favoured = scenario.per_group("completion") + (scenario.group_class == min(limits)[0])
    policies = solve(scenario).decide, by_scores(favoured)
    ends = [exact.evaluate(scenario, each).performance for each in policies]
    keys = [{}, {}]
    for position, kind in limits:
        loose, tight = (getattr(end.by_class[position], kind) for end in ends)
        keys[position][f"max_{kind}"] = max(loose + tightness * (tight - loose), 1e-4)
    return with_classes(scenario, *keys)


@settings(max_examples=20)
@given(SEEDS, LIMITS, st.integers(1, 2), st.sampled_from([0.5, 0.9, 0.1, 1.3]))
def test_the_optimum_under_limits_is_that_of_one_large_program(seed, limits, servers, tightness):
    plain = random_scenario(seed, capacity=2 + seed % 2, servers=servers)
    scenario = limited(plain, limits, tightness)
    expected = LinearProgram(scenario).optimum_under_limits()
    if expected is None:
        with pytest.raises(FlowSchedError, match="no policy meets"):
            solve(scenario)
    else:
        solution = solve(scenario)
        assert solution.cost == pytest.approx(expected, rel=1e-6)
        assert solution.lower - 1e-8 <= expected <= solution.upper + 1e-8


@settings(max_examples=6)
@given(SEEDS, st.sampled_from([(2, 3), (2, 2), (3, 1)]), st.integers(1, 2))
def test_the_front_holds_the_optimum_for_any_weights(seed, size, servers):
    classes, capacity = size
    scenario = random_scenario(seed, classes, capacity=capacity, servers=servers)
    costs, program = pareto_front(scenario, []).costs, LinearProgram(scenario)
    drawn = np.random.default_rng(seed).dirichlet([0.5] * classes, 4)
    for weights in (*np.eye(classes), *drawn):
        best = program.least(program.class_costs @ weights)
        assert best * (1 - 1e-6) <= (costs @ weights).min() <= best * 1.001


BINDING = with_classes(QUICK, {"max_delay": 9})


def test_simulating_the_optimal_policy_meets_the_limit_and_gives_its_cost():
    solution = solve(BINDING)
    assert solution.cost > 1.01 * QUICK_OPTIMUM
    (played,) = compare(BINDING, "optimal", method="simulate", slots=2_000_000).policies
    assert abs(played.cost - solution.cost) < 1.5 * played.half_width < 0.02 * solution.cost
    delay, noise = (
        each.by_class[0].delay for each in (played.performance, played.estimate.half_widths)
    )
    assert abs(delay - 9) < 1.5 * noise < 0.2


def test_a_limit_that_the_optimum_meets_costs_nothing():
    solution = solve(with_classes(QUICK, {"max_delay": 100, "max_blocking": 0.5}))
    assert solution.cost == pytest.approx(QUICK_OPTIMUM, rel=1e-6)
    assert not np.any(solution.prices)


def test_the_built_in_limit_has_the_known_optimum():
    assert solve("delay-limit").cost == pytest.approx(3.64003, abs=5e-6)


@pytest.mark.parametrize(("key", "value"), [("max_delay", 2), ("max_blocking", 1e-5)])
def test_an_impossible_limit_is_told_how_far_it_can_go(key, value):
    with pytest.raises(FlowSchedError, match="lowest that can be met") as refusal:
        solve(with_classes(QUICK, {key: value}))
    lowest = float(re.search(rf"{key} = (\S+)", str(refusal.value))[1])
    assert solve(with_classes(QUICK, {key: lowest})).cost > QUICK_OPTIMUM
    assert LinearProgram(with_classes(QUICK, {key: 0.998 * lowest})).optimum_under_limits() is None


def test_limits_need_the_mean_cost():
    with pytest.raises(FlowSchedError, match="limit"):
        solve(BINDING, discount=0.9)


def test_a_front_past_its_size_is_refused():
    with pytest.raises(FlowSchedError, match="2 to 4 classes"):
        pareto_front("five-classes")
    with pytest.raises(FlowSchedError, match="front cannot be traced"):
        exact.convex_coverage(random_scenario(0, classes=4, capacity=20))
