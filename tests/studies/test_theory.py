import dataclasses

import numpy as np
import pytest

from gym_flowsched import load_scenario
from gym_flowsched.studies.theory import (
    one_user,
    optimality,
    proposition5_conditions,
    scaling,
    stability,
)
from tests.support import flowsched, flowsched_json


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_propositions_1_and_2_hold(rng):
    assert [each.holds for each in one_user.check_one_user(150, rng)] == [True, True]


def test_an_index_that_is_one_percent_off_is_reported_as_failing(rng, monkeypatch):
    right = one_user.class_indices

    def wrong(scenario, discount):
        (indices,) = right(scenario, discount=discount)
        return [dataclasses.replace(indices, index=tuple(1.01 * np.array(indices.index)))]

    monkeypatch.setattr(one_user, "class_indices", wrong)
    assert [each.holds for each in one_user.check_one_user(10, rng)] == [True, False]


def test_propositions_3_to_5_hold(rng):
    assert [each.holds for each in optimality.check_optimality(3, rng)] == [True] * 4


def test_proposition_5_needs_its_conditions(rng):
    cases = [optimality.shared_case(rng, None) for _ in range(3)]
    assert {proposition5_conditions(*case) for case in cases} == {(False, False)}
    assert max(optimality.certified_gap(*case) for case in cases) > 1e-4


@pytest.mark.parametrize(
    ("second_cost", "arrival", "kind", "discount", "expected"),
    [
        # At β = 1/2 and μ = 1/2, condition 6 allows 2/3 and, with λ = 1/2, condition 7 allows 4/5.
        (0.66, 0.5, "bernoulli", 0.5, (True, True)),
        (1 / 0.66, 0.5, "bernoulli", 0.5, (True, True)),
        (0.79, 0.5, "bernoulli", 0.5, (False, True)),
        (0.81, 0.5, "bernoulli", 0.5, (False, False)),
        (0.66, 0.5, "poisson", 0.5, (True, False)),
        (0.01, 0.5, "bernoulli", 1, (False, False)),
        (1, 1, "bernoulli", 1, (False, True)),
    ],
)
def test_conditions_6_and_7(second_cost, arrival, kind, discount, expected):
    fields = {"completion": [0, 0.5], "q_bg": 0.5, "q_gg": 0.5, "arrival": arrival}
    classes = [fields, fields | {"holding_cost": second_cost}]
    scenario = load_scenario({"arrivals": kind, "classes": classes})
    assert proposition5_conditions(scenario, discount) == expected


@pytest.mark.parametrize("channel", ["i.i.d.", "Markov"])
def test_below_full_load_cmu_lets_the_queue_grow_and_pi_star_does_not(channel):
    best, myopic = (stability.growth_at(channel, rule, 0.95, 16, 0) for rule in ("pi-star", "cmu"))
    assert abs(best.growth) < 2 * best.half_width
    assert myopic.growth > 2 * myopic.half_width


def test_growth_above_the_fluid_optimum_is_reported_as_failing():
    results = [
        stability.Growth("i.i.d.", "pi-star", 1.2, 10.3, 0.5),
        stability.Growth("Markov", "pi-star", 0.9, 3.0, 0.5),
    ]
    assert [each.holds for each in stability.judge_growth(results)] == [True, False]


def test_pi_star_nears_the_bound_with_many_servers():
    few, many = (scaling.distance_at(servers, 3, 0) for servers in (2, 100))
    assert few.gap > 0.2
    assert abs(many.gap) < 0.03
    assert many.blocking == 0
    assert not scaling.judge_distances([many, few]).holds


def test_the_command_refuses_bad_input_at_once(tmp_path):
    (tmp_path / "stability.png").touch()
    assert "--overwrite" in flowsched("theory", "--out", tmp_path).output
    assert "2 to 1,000" in flowsched("theory", "--out", tmp_path, "--runs", 1).output


@pytest.mark.slow
def test_the_command(tmp_path):
    result = flowsched_json("theory", "--out", tmp_path)
    assert [each["holds"] for each in result["claims"]] == [True] * 9
    assert len(list(tmp_path.iterdir())) == 4
