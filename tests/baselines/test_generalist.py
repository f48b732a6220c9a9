import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from gym_flowsched import FlowSchedError, compare, load_scenario, simulate
from gym_flowsched.baselines import Generalist, applicable_rules, generalist, make_baseline
from gym_flowsched.baselines.generalist.weights import shipped_weights
from gym_flowsched.envs import FlowSchedEnv, FunctionPolicy, Views
from tests.support import VIEW_KINDS, random_scenario

WEIGHTS = Path(generalist.__file__).with_name("weights.safetensors")
BY_GROUP = Views("counts", "group_scores")


def changed(scenario, change):
    fields = load_scenario(scenario).to_dict()
    return load_scenario(fields | {"classes": change(fields["classes"])})


@pytest.mark.parametrize("name", ["switching", "two-servers"])
def test_it_is_within_one_percent_on_built_in_scenarios_that_it_never_saw(name):
    result = compare(name, ["generalist"])
    assert result.method == "exact"
    assert result["generalist"].gap < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["five-classes", "eight-servers", "many-conditions"])
def test_it_beats_pi_star_on_large_scenarios(name):
    pi_star = compare(name, ["generalist", "pi-star"], slots=4_000_000)["pi-star"]
    assert pi_star.difference > pi_star.difference_half_width


def test_it_serves_by_cmu_where_that_is_known_to_be_optimal():
    classes = [
        {"completion": [rate], "holding_cost": cost, "arrival": rate / 5, "capacity": 40}
        for rate, cost in ((0.05, 1), (0.3, 1), (0.06, 2))
    ]
    rule = Generalist({"classes": classes}, Views("counts", "group"))
    assert rule.predict([[1, 1, 1], [3, 1, 2], [2, 0, 1], [1, 2, 0]])[0].tolist() == [1, 1, 2, 1]


def test_it_depends_neither_on_the_order_of_classes_nor_on_the_unit_of_cost():
    def in_cents(tables):
        costs = ("holding_cost", "blocking_cost")
        return [each | {key: 100 * each[key] for key in costs} for each in tables]

    counts = np.random.default_rng(0).integers(4, size=(300, 3, 2))
    scores, _ = Generalist("two-servers", BY_GROUP).predict(counts.reshape(-1, 6))
    other = Generalist(changed("two-servers", lambda tables: in_cents(tables[::-1])), BY_GROUP)
    mirrored, _ = other.predict(counts[:, ::-1].reshape(-1, 6))
    assert np.array_equal(scores.reshape(-1, 3, 2), mirrored.reshape(-1, 3, 2)[:, ::-1])


def test_it_costs_the_same_through_every_observation_and_action():
    scenario = random_scenario(3, classes=3, capacity=2)
    rules = [make_baseline("generalist", FlowSchedEnv(scenario, **views)) for views in VIEW_KINDS]
    costs = [each.cost for each in compare(scenario, rules, method="exact").policies]
    assert costs == pytest.approx([costs[0]] * len(rules), rel=1e-8)


@pytest.mark.parametrize(
    "changes",
    [{}, {"servers": 2}, {"servers": 2, "one_per_class": True}, {"shared_channels": True}],
    ids=str,
)
def test_the_compiled_run_follows_the_same_path_as_predict(changes):
    scenario = random_scenario(8, classes=3, conditions=3, **changes)
    rule = make_baseline("generalist", scenario)
    stepped = FunctionPolicy(lambda seen: rule.predict(seen)[0], rule.views, batched=True)
    runs = [simulate(scenario, each, slots=6400, warmup=0).costs for each in (rule, stepped)]
    assert np.array_equal(*runs)


@pytest.mark.filterwarnings("error")
def test_on_degenerate_classes_it_serves_the_users_who_can_gain():
    tables = [
        {"completion": [0, 1], "q_bg": 1, "q_gg": 0, "arrival": [0.1, 0.1]},
        {"completion": [0.2, 0.2], "q_bg": 0, "q_gg": 0.5, "arrival": [0.1, 0.1]},
        {"completion": [0], "initial": [1]},
        {"completion": [0.1, 0.3], "q_bg": 0, "q_gg": 1, "initial": [1, 1], "holding_cost": 0},
    ]
    scores, _ = Generalist({"classes": tables}, BY_GROUP).predict(np.ones(7))
    assert set(np.argsort(-scores)[:3]) == {1, 2, 3}


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"servers": 20}, "servers is 20, above 12"),
        ({"capacity": 500}, "a capacity is 500"),
        ({"q_bg": 1e-7, "q_gg": 1 - 1e-7}, "a channel's speed is 2e-07"),
        ({"q_bg": 0}, "cannot return to"),
        ({"blocking_cost": 1e9}, "blocking cost"),
    ],
)
def test_outside_its_training_it_says_so(changes, phrase, caplog):
    with caplog.at_level(logging.WARNING):
        assert not Generalist("switching").outside_training
        assert not caplog.text
        make_baseline("generalist", load_scenario("switching").replace(**changes))
    assert phrase in caplog.text


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("served-only", "generalist needs visible channels, but sensing is 'served'"),
        ("heavy-tails", "generalist needs geometric sizes"),
        (random_scenario(0, classes=60, conditions=9), "at most 512 groups, but there are 540"),
    ],
    ids=["hidden", "sizes", "groups"],
)
def test_where_it_cannot_apply_it_is_refused_by_name(scenario, message):
    with pytest.raises(FlowSchedError, match=message):
        make_baseline("generalist", scenario)


@pytest.mark.parametrize(
    ("changes", "version", "message"),
    [
        ({"second.weight": np.zeros((3, 3), np.float32)}, "1", "lacks a tensor 'second.weight'"),
        ({"offset.bias": np.full(1, np.nan, np.float32)}, "1", "NaN"),
        ({}, "2", "upgrade"),
    ],
)
def test_unusable_weights_are_refused(changes, version, message, tmp_path):
    path = tmp_path / "weights.safetensors"
    safetensors.numpy.save_file(shipped_weights() | changes, path, {"version": version})
    with pytest.raises(FlowSchedError, match=message):
        Generalist("switching", weights=path)
    path.write_text("not weights")
    with pytest.raises(FlowSchedError, match="cannot be read"):
        Generalist("switching", weights=path)


def test_it_is_small_needs_no_torch_and_is_no_default():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert "generalist" not in applicable_rules("switching")
    program = (
        "import sys; from gym_flowsched.baselines import make_baseline\n"
        "make_baseline('generalist', 'scenario1').predict([0] * 80)\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
