"""Random scenarios, overloaded and degenerate ones among them, against the dense solver."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gym_flowsched import exact
from gym_flowsched.baselines import group_scores
from gym_flowsched.exact import direct, evaluation, policy_iteration
from gym_flowsched.indices.groups import GROUP_RULES
from tests.exact.awkward import awkward_scenario
from tests.exact.cases import by_scores
from tests.exact.dense import Dense

seeds = st.integers(0, 10**6)
discounts = st.sampled_from([1, 1, 1, 0.999, 0.9, 0])


def close_to(cost):
    return pytest.approx(cost, rel=2e-6, abs=1e-10)


def check_against_dense(seed, discount):
    scenario = awkward_scenario(seed)
    dense, solution = Dense(scenario), exact.solve(scenario, discount=discount)
    optimum = dense.optimum(discount)
    # Elimination cannot certify a cost near 0 to six digits, as it takes 1e-11 for a tie.
    assert solution.converged or solution.upper - solution.lower < 1e-10
    assert solution.cost == close_to(optimum)
    assert solution.lower <= optimum * (1 + 1e-9) + 1e-12
    assert exact.evaluate(scenario, solution.decide, discount=discount).cost == close_to(optimum)

    scores = np.random.default_rng(seed).integers(0, 3, scenario.groups)
    ranked = exact.evaluate(scenario, by_scores(scores), discount=discount)
    assert ranked.converged
    assert ranked.cost == close_to(dense.rule_cost(scores, discount))
    assert sum(each.cost for each in ranked.performance.by_class) == close_to(ranked.cost)


@given(seeds, discounts)
@example(362116, 1)
@settings(max_examples=100)
def test_agrees_with_the_dense_solver(seed, discount):
    check_against_dense(seed, discount)


@pytest.mark.parametrize("seed", range(30))
def test_elimination_alone_agrees_with_the_dense_solver(seed, monkeypatch):
    def gives_up(self, guess):
        interval = policy_iteration.Interval(1.0, 0.0, np.inf)
        return policy_iteration.Optimum(interval, self._greedy(guess)[1], guess)

    monkeypatch.setattr(policy_iteration.PolicyIteration, "_iterate", gives_up)
    monkeypatch.setattr(evaluation, "has_starved_class", lambda *_: True)
    check_against_dense(seed, [1, 1, 0.95][seed % 3])


@pytest.mark.parametrize("seed", range(30))
def test_intervals_hold_without_elimination_whether_or_not_they_close(seed, monkeypatch):
    monkeypatch.setattr(direct, "can_write_out", lambda model: False)
    scenario = awkward_scenario(seed)
    dense, tied = Dense(scenario), np.zeros(scenario.groups)
    for result, truth in [
        (exact.solve(scenario), dense.optimum()),
        (exact.evaluate(scenario, by_scores(tied)), dense.rule_cost(tied)),
    ]:
        assert result.lower - 1e-9 <= truth <= result.upper + 1e-9


@given(seeds, discounts)
@example(483, 1)
@settings(max_examples=40)
def test_the_bound_is_below_the_optimum_and_the_optimum_below_every_rule(seed, discount):
    scenario = awkward_scenario(seed)
    solution = exact.solve(scenario, discount=discount)
    assert (
        exact.lower_bound(scenario, discount=discount).cost <= solution.upper * (1 + 1e-9) + 1e-12
    )
    rankings = {tuple(group_scores(rule, scenario, discount)) for rule in GROUP_RULES}
    for scores in rankings:
        rule = exact.evaluate(scenario, by_scores(scores), discount=discount)
        assert solution.lower <= rule.upper + 1e-12


@pytest.mark.slow
@given(seeds, discounts)
@settings(max_examples=1500)
def test_agrees_with_the_dense_solver_at_length(seed, discount):
    check_against_dense(seed, discount)
