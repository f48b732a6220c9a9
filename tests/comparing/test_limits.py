import json
import math

import pytest

from gym_flowsched import FlowSchedError, compare, load_scenario, pareto_front, solve, train
from gym_flowsched.agents import storage
from gym_flowsched.envs import FunctionPolicy, Views
from tests.exact.cases import STATIC, scenario_of, with_classes
from tests.support import QUICK, QUICK_OPTIMUM, flowsched, flowsched_json

BINDING = with_classes(QUICK, {"max_delay": 9})


def by_name(comparison):
    return {each["name"]: each for each in comparison.to_dict()["policies"]}


def test_only_a_policy_that_meets_the_limits_has_a_gap():
    comparison = compare(BINDING, ["cmu", "optimal"])
    cmu, optimal = by_name(comparison).values()
    assert (cmu["meets_limits"], cmu["gap"]) == (False, None)
    assert cmu["cost"] == pytest.approx(QUICK_OPTIMUM, rel=1e-6)
    assert optimal["meets_limits"] is True
    assert optimal["gap"] == pytest.approx(0, abs=1e-5)


def test_a_simulation_cannot_tell_at_the_limit():
    (optimal,) = by_name(compare(BINDING, "optimal", method="simulate", slots=50_000)).values()
    assert optimal["meets_limits"] is None


def test_the_best_mixture_of_the_rules_has_its_known_gap():
    comparison = compare("delay-limit", ["pi-star", "queue-best-first", "cmu"])
    assert by_name(comparison)["pi-star"]["gap"] == pytest.approx(0.152, abs=5e-4)
    assert comparison.mixture.gap == pytest.approx(0.121, abs=5e-4)


def test_a_gain_over_pi_star_names_the_class_that_pays():
    (note,) = [each for each in compare("switching", "pi-star").notes if "Who pays" in each]
    assert "waits 71% longer" in note
    assert not [each for each in compare(QUICK, "pi-star").notes if "Who pays" in each]


def one_class(**keys):
    table = {"completion": [0.2], "transition": [[1]], "arrival": [0.1], "capacity": 12}
    return scenario_of(table | keys, servers=keys.get("capacity", 12))


def simulated(scenario, policy="cmu"):
    (result,) = compare(scenario, policy, method="simulate", slots=400_000).policies
    return result


def test_with_a_server_for_everyone_the_late_share_is_a_geometric_tail():
    assert simulated(one_class(deadline=5)).performance.total.late == pytest.approx(
        0.8**5, abs=0.01
    )


def test_a_blocked_flow_is_late():
    figures = simulated(one_class(deadline=1000, capacity=1)).performance.by_class[0]
    assert figures.late == pytest.approx(figures.blocking)
    assert figures.blocking > 0.2


def test_a_flow_that_never_finishes_is_late():
    hog = {"completion": [1e-9], "transition": [[1]], "arrival": [0.1], "capacity": 2}
    scenario = scenario_of(hog | {"deadline": 3})
    assert simulated(scenario).performance.by_class[0].late == pytest.approx(1, abs=1e-3)


def test_a_flow_that_is_always_served_has_the_throughput_of_its_condition():
    channel = {"completion": [0.1, 0.25], "transition": STATIC, "arrival": [0.02, 0.08]}
    percentiles = simulated(
        one_class(size="deterministic", **channel)
    ).estimate.flow_throughput_percentiles
    assert percentiles == pytest.approx({5: 0.1, 50: 0.25}, rel=0.01)


def test_the_smallest_exponential_jobs_finish_in_one_slot_and_have_the_lowest_throughput():
    percentiles = simulated(one_class()).estimate.flow_throughput_percentiles
    assert percentiles[5] == pytest.approx(-math.log(0.95), rel=0.05)


def test_a_late_limit_makes_the_reference_a_bound():
    comparison = compare(
        with_classes(QUICK, {"deadline": 20, "max_late": 0.5}), "cmu", slots=20_000
    )
    assert comparison.to_dict()["reference"]["kind"] == "bound"
    assert comparison.reference.cost == pytest.approx(QUICK_OPTIMUM, rel=1e-5)
    assert by_name(comparison)["cmu"]["meets_limits"] is True


def test_a_system_too_large_to_solve_gets_a_bound_that_holds():
    reference = compare(BINDING, "cmu", max_states=50, slots=20_000).reference
    assert 0 < reference.cost <= solve(BINDING).cost


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"max_late": 0.1}, "deadline"),
        ({"max_delay_seconds": 1}, "slot_seconds"),
        ({"max_delay": 0}, "max_delay"),
        ({"max_blocking": 2}, "max_blocking"),
    ],
)
def test_a_bad_limit_is_refused_by_name(keys, cause):
    with pytest.raises(FlowSchedError, match=cause):
        with_classes(QUICK, keys)


def test_a_limit_in_seconds_is_kept_through_a_dict():
    scenario = with_classes(QUICK, {"max_delay_seconds": 0.09}, slot_seconds=0.01)
    assert load_scenario(scenario.to_dict()).limits[0].value == pytest.approx(9)


def test_the_front_command_prints_and_draws_the_points_and_the_policies(tmp_path):
    (tmp_path / "cell.json").write_text(json.dumps(BINDING.to_dict()))
    arguments = ["front", tmp_path / "cell.json", "-p", "cmu", "-p", "random", "--tolerance", 0.01]
    front = flowsched_json(*arguments, "--out", tmp_path / "first.png")
    assert min(sum(each["costs"]) for each in front["points"]) <= 1.01 * QUICK_OPTIMUM
    assert any(each["by_blocking"] for each in front["points"])
    gaps = {each["name"]: each["gap_to_front"] for each in front["policies"]}
    assert gaps["cmu"] < 0.01 < gaps["random"]
    assert "These break a limit: cmu" in "".join(front["notes"])
    assert not any("mixture" in each or "no gap" in each for each in front["notes"])
    assert "gap to the front" in flowsched(*arguments, "--out", tmp_path / "front.png").output
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")


def test_training_under_an_impossible_limit_is_refused_before_it_begins(tmp_path):
    with pytest.raises(FlowSchedError, match="lowest that can be met"):
        train(with_classes(QUICK, {"max_delay": 2}), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_training_under_a_limit_learns_a_price_and_resumes_with_it(tmp_path):
    def learned():
        tensors, _ = storage.read_tensors(tmp_path / storage.CHECKPOINT)
        return [tensors[f"learner/reward/limits/{name}"].item() for name in ("prices", "slots")]

    tight = with_classes(QUICK, {"max_delay": 8})
    assert train(tight, steps=16_384, out=tmp_path, check_slots=1000).algo == "model-free-ppo"
    assert learned()[0] > 0
    train(out=tmp_path, steps=20_480, resume=True)
    assert learned()[1] == 20_480


def test_the_front_points_out_a_policy_that_is_perfect_for_one_class_alone():
    # Both serve the second class first. The wasteful one then picks the first's bad channels.
    orders = {"wasteful": [2, 1, 3, 4], "thrifty": [1, 2, 3, 4]}
    views = Views("counts", "group_scores")
    policies = {name: FunctionPolicy(lambda _, o=o: o, views) for name, o in orders.items()}
    front = pareto_front(QUICK, policies)
    assert front.distance(front.policies["wasteful"]) < 1e-3
    assert [each.split()[0] for each in front.notes if "not on the front" in each] == ["wasteful"]
