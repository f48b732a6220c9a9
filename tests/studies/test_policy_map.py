import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.studies.policy_map import policy_map
from tests.support import flowsched, flowsched_json, random_scenario


def test_the_optimum_differs_from_itself_nowhere():
    study = policy_map(random_scenario(0), "optimal")
    assert study.differing_time == 0
    assert study.commonest() == []


def test_serving_the_wrong_class_differs_whenever_both_are_present():
    classes = [{"completion": [mu], "initial": [1]} for mu in (0.5, 0.25)]
    scenario = load_scenario({"classes": classes})
    study = policy_map(scenario, lambda observation: np.linspace(-1, 1, scenario.places))
    # Four slots with both users, and then two with the quick one.
    assert study.commonest() == [
        {
            "users": [1, 1],
            "policy_serves": [0, 1],
            "optimum_serves": [1, 0],
            "time": pytest.approx(4 / 6),
        }
    ]
    assert policy_map(scenario, "random").differing_time > 0


def test_equally_good_actions_are_no_difference():
    twin = {"completion": [0.3], "initial": [2]}
    assert policy_map({"classes": [twin, twin]}, "random").differing_time == 0


def test_it_needs_two_classes():
    with pytest.raises(FlowSchedError, match="two classes"):
        policy_map(random_scenario(0, classes=3))


def test_the_command(tmp_path):
    picture = tmp_path / "map.png"
    result = flowsched_json("map", "scenario5", "--out", picture)
    assert (result["cost"], result["optimum"]) == pytest.approx((19.0227, 10.4342), rel=1e-5)
    assert result["differing_time"] > 0.5
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert flowsched("map", "scenario5", "--out", picture).exit_code == 2
