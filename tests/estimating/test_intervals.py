"""Control variates and precision, against exact costs and the plain mean."""

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, compare, exact, simulate
from gym_flowsched.baselines import make_baseline
from tests.support import QUICK, flowsched, flowsched_json, random_scenario

CASES = [
    ({}, 1),
    ({"servers": 2, "arrivals": "poisson", "arrival": [0.3, 0.4]}, 1),
    ({"servers": 2, "arrivals": "bernoulli", "one_per_class": True}, 1),
    ({"shared_channels": True}, 1),
    ({"initial": [1, 2]}, 0.9),
    ({"initial": [1, 2], "arrival": 0, "servers": 2}, 1),
    ({"initial": [1, 2], "arrival": 0}, 0.8),
]


@pytest.mark.parametrize("is_solved", [True, False])
@pytest.mark.parametrize(("changes", "discount"), CASES, ids=str)
def test_narrow_intervals_hold_the_exact_costs(changes, discount, is_solved, monkeypatch):
    scenario = random_scenario(5, classes=3, **changes)
    truth = compare(scenario, "sb", discount=discount)["sb"].performance
    if not is_solved:
        monkeypatch.setattr(exact, "refusal", lambda *_: "too large")
    narrow, plain = (
        simulate(scenario, "sb", discount=discount, slots=300_000, control_variates=each)
        for each in (True, False)
    )
    assert narrow.half_width < plain.half_width / 2
    np.testing.assert_array_equal(narrow.plain_costs, plain.costs)
    figures = truth, narrow.performance, narrow.half_widths
    for exactly, mean, width in zip(*((f.total, *f.by_class) for f in figures), strict=True):
        assert mean.cost == pytest.approx(exactly.cost, abs=2 * width.cost)


@pytest.mark.parametrize(
    ("changes", "rule", "applies"),
    [
        ({"sensing": "served"}, "cmu-belief", True),
        ({}, "fcfs", True),
        ({}, "shortest-remaining", False),
        ({"size": "deterministic"}, "cmu", False),
    ],
)
def test_they_apply_with_memory_and_hidden_channels_but_not_to_known_sizes(changes, rule, applies):
    narrow, plain = (
        simulate(QUICK.replace(**changes), rule, slots=400_000, control_variates=each)
        for each in (True, False)
    )
    assert (narrow.plain_costs is not None) == applies
    assert narrow.cost == pytest.approx(plain.cost, abs=2 * plain.half_width)


@pytest.mark.parametrize(
    "options",
    [{"slots": 20_000}, pytest.param({"precision": 0.02}, marks=pytest.mark.slow)],
    ids=str,
)
def test_intervals_cover_the_exact_cost(options):
    rule, truth = make_baseline("random", QUICK), compare(QUICK, "random")["random"].cost
    runs = [simulate(QUICK, rule, seed=seed, threads=1, **options) for seed in range(300)]
    errors = np.array([run.cost - truth for run in runs])
    assert np.mean(np.abs(errors) <= [run.half_width for run in runs]) >= 0.92
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(runs))


@pytest.mark.parametrize(("changes", "discount"), [CASES[0], *CASES[4:6]], ids=str)
def test_a_precision_is_met_and_not_far_overshot(changes, discount):
    scenario = random_scenario(5, **changes)
    result = compare(
        scenario,
        ["random", "cmu"],
        method="simulate",
        discount=discount,
        precision=0.004,
        control_variates=False,
    )
    assert 0.0015 < max(each.half_width / each.cost for each in result.policies) <= 0.004
    assert len({len(each.costs) for each in result.policies}) == 1


def test_a_precision_out_of_reach_stops_at_its_cap_and_says_so():
    arguments = "compare", "scenario6", "-p", "cmu", "--method", "simulate", "--precision"
    result = flowsched_json(*arguments, "0.001%", "--slots", 128_000)
    assert result["slots"] == 128_000
    assert "not the ±0.001% asked for" in result["notes"][-1]
    assert "from 0 to 1" in flowsched(*arguments, 5).output
    with pytest.raises(FlowSchedError, match="precision is 0"):
        simulate(QUICK, "cmu", precision=0)


def test_a_batch_that_cannot_empty_stops_at_once():
    stuck = {"classes": [{"completion": [0], "initial": [1]}]}
    estimate = simulate(stuck, "cmu", slots=10**4)
    assert np.isnan(estimate.cost)
    assert estimate.slots <= 10**4
    assert "stuck" in estimate.warnings[0]


def test_a_run_longer_than_was_asked_for_reports_its_real_length():
    result = compare(QUICK, "cmu", method="simulate", discount=0.99, slots=1000)
    assert result.slots == 64 * 2062
    assert "131,968 slots were simulated, not 1,000" in result.notes[0]
