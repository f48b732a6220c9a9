import itertools
import json
import pickle
import sys
import textwrap
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from IPython.lib.pretty import pretty

from gym_flowsched import FlowSchedError, compare, exact
from gym_flowsched.comparing import bind_policy, load_setting
from gym_flowsched.comparing.report import comparison_text
from gym_flowsched.envs import FunctionPolicy, Views
from gym_flowsched.scenario import scenario_toml
from tests.support import REFERENCE_CASES, flowsched, flowsched_json, random_scenario

SMALL = random_scenario(0)


def cmu_by_hand(observation):
    _, _, completion, holding_cost = observation.reshape(-1, 4).T
    return completion * holding_cost


@pytest.mark.parametrize("case", REFERENCE_CASES, ids=lambda case: case["case"])
def test_every_reference_cost_is_matched(case):
    expected = dict(case["cost"])
    optimum = expected.pop("optimum")
    result = compare(case["scenario"], list(expected), discount=case["discount"])
    assert (result.method, result.reference.kind) == ("exact", "optimum")
    assert result.reference.cost == pytest.approx(optimum, rel=1e-6)
    for name, cost in expected.items():
        assert result[name].cost == pytest.approx(cost, rel=1e-6)
        assert result[name].gap == pytest.approx(cost / optimum - 1, abs=2e-6)


def test_a_users_function_is_evaluated_exactly():
    result = compare(SMALL, [cmu_by_hand, "cmu", "optimal"])
    assert result.method == "exact"
    assert result["cmu_by_hand"].cost == pytest.approx(result["cmu"].cost, rel=1e-9)
    assert result["optimal"].gap == pytest.approx(0, abs=1e-7)


def test_simulated_policies_are_paired():
    policies = ["cmu", cmu_by_hand, "pi-star"]
    result = compare(
        SMALL.replace(completion=[0.2, 0.25]),
        policies,
        method="simulate",
        slots=10_000,
        control_variates=False,
    )
    assert (result["cmu_by_hand"].difference, result["cmu_by_hand"].difference_half_width) == (0, 0)
    assert 0 < result["pi-star"].difference_half_width < result["pi-star"].half_width / 2


def _counting_policy():
    calls = itertools.count()
    return lambda observation: np.roll(np.arange(6), next(calls))


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        (lambda _, rng=np.random.default_rng(0): rng.random(6), "different actions"),  # noqa: B008
        (_counting_policy(), "different actions"),
        (FunctionPolicy(lambda o: o.reshape(6, 5)[:, 4], Views(features=("age",))), "'age'"),
    ],
)
def test_a_policy_that_is_not_memoryless_is_simulated(policy, reason):
    result = compare(SMALL, {"mine": policy}, slots=640)
    assert (result.method, result.reference.kind) == ("simulate", "optimum")
    assert any(reason in note for note in result.notes)
    with pytest.raises(FlowSchedError, match="mine has no exact cost"):
        compare(SMALL, {"mine": policy}, method="exact")


@pytest.mark.parametrize(
    ("changes", "kind", "reason"),
    [
        ({"capacity": 60}, "bound", "states"),
        ({"sensing": "served"}, "bound", "hidden"),
        ({"size": "deterministic"}, None, "deterministic sizes"),
        ({"size": {"kind": "pareto", "shape": 1.5}}, None, "infinite variance"),
    ],
)
def test_a_model_beyond_the_solver_is_simulated_and_says_so(changes, kind, reason):
    result = compare(SMALL.replace(**changes), ["cmu"], slots=100_000)
    assert result.method == "simulate"
    assert any(reason in note for note in result.notes)
    assert (result.reference and result.reference.kind) == kind
    assert result["cmu"].gap is None if kind is None else result["cmu"].gap > -0.02


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("pistar", "Did you mean 'pi-star'"),
        ("nowhere:thing", "no module 'nowhere'"),
        (r"C:\runs\mistyped", "does not exist"),
        ("C:/runs/mistyped", "does not exist"),
        (r"runs\mistyped", "does not exist"),
        ("math:sinn", "Did you mean 'sin"),
        (3, "not a policy"),
        (lambda _: [0, 1], r"shape \(2,\)"),
        (lambda _: [np.nan] * 6, "NaN"),
        (lambda observation: observation[observation > 0], r"shape \(0,\)"),
        (SimpleNamespace(predict=lambda observations: observations), r"shape \(24,\)"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(FlowSchedError, match=message):
        compare(SMALL, [policy])


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_command_prints_the_fixed_keys_and_fits_80_columns(method):
    arguments = (
        "compare",
        "scenario5",
        "-p",
        "pi-star",
        "-p",
        "sb:random-class",
        "--method",
        method,
    )
    result = flowsched_json(*arguments, "--slots", 10**5)
    assert (result["method"], result["reference"]["kind"]) == (method, "optimum")
    assert result["overloaded"]
    first = result["policies"][0]
    assert first["gap"] == pytest.approx(0.823, abs=0.02)
    assert (first["half_width"] > 0) == (method == "simulate")
    assert first["delay"] * first["throughput"] == pytest.approx(first["cost"], rel=0.01)
    assert sum(each["cost"] for each in first["classes"]) == pytest.approx(first["cost"])
    assert 0.5 < first["blocking"] < 0.7
    text = flowsched(*arguments, "--slots", 10**5, "--by-class").stdout
    assert "Overloaded" in text
    assert "class2" in text
    assert max(map(len, text.splitlines())) <= 80


def test_the_command_finds_a_module_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(scenario_toml(SMALL))
    code = """
        def indifferent(counts):
            return 0 * counts
    """
    (tmp_path / "own_rules.py").write_text(textwrap.dedent(code))
    views = ("--observation", "counts", "--action", "group_scores")
    result = flowsched_json(
        "compare", "small.toml", "-p", "random", "-p", "own_rules:indifferent", *views
    )
    assert result["policies"][1]["cost"] == pytest.approx(result["policies"][0]["cost"])


def test_only_built_in_names_act_beneath_the_wrappers(monkeypatch):
    monkeypatch.setitem(sys.modules, "pretrained", SimpleNamespace(mine=cmu_by_hand))
    env = gym.make("FlowSched-v0", scenario=SMALL)
    setting = load_setting(gym.wrappers.TransformObservation(env, np.sqrt, None))
    assert bind_policy("pretrained:mine", setting).stack is setting.stack
    assert bind_policy("cmu", setting).stack is not setting.stack


def test_an_uncertified_number_is_never_shown_as_exact(monkeypatch):
    def loosened(function):
        return lambda *a, **k: replace(function(*a, **k), lower=1.0, converged=False)

    monkeypatch.setattr(exact, "solve", loosened(exact.solve))
    result = compare(SMALL, ["cmu"])
    assert (result.method, result.reference.kind) == ("exact", "bound")
    assert result.reference.cost == 1.0
    assert "gap to bound" in comparison_text(result, by_class=True)

    monkeypatch.setattr("gym_flowsched.comparing.exact_costs.evaluate", loosened(exact.evaluate))
    assert compare(SMALL, ["cmu"], slots=1000).method == "simulate"
    with pytest.raises(FlowSchedError, match="could only place it"):
        compare(SMALL, ["cmu"], method="exact")


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_function_may_reuse_its_array_and_predict_may_take_fewer_options(method):
    scores = np.empty(6)

    def reusing(observation):
        scores[:] = cmu_by_hand(observation)
        return scores

    def predict(observations, deterministic=False):
        return [cmu_by_hand(each) * deterministic for each in observations], None

    policies = ["cmu", reusing, SimpleNamespace(predict=predict)]
    result = compare(SMALL, policies, method=method, slots=640)
    assert [each.difference for each in result.policies] == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("worst", [0, 1e-4])
def test_the_warm_up_waits_for_users_stranded_in_a_poor_condition(worst):
    table = {"completion": [worst, 0.5], "transition": [[1, 0], [0, 1]], "arrival": [1e-4, 0.2]}
    scenario = {"classes": [table | {"capacity": 4}]}
    simulated = compare(scenario, ["cmu"], method="simulate", slots=10**6)["cmu"]
    expected = compare(scenario, ["cmu"])["cmu"].cost
    assert simulated.cost == pytest.approx(expected, abs=2 * simulated.half_width + 1e-5)


def test_a_cost_below_the_optimum_is_flagged():
    table = {"completion": [0, 0.5], "transition": [[1, 0], [0, 1]], "arrival": [1e-12, 0.2]}
    notes = compare({"classes": [table]}, ["cmu"], method="simulate", slots=1000).notes
    assert any("no policy can be" in note for note in notes)
    assert any("warm-up" in note for note in notes)


def test_printing_shows_the_table_and_names_stay_text():
    result = compare(SMALL, {"<b>mine</b>": "cmu"})
    assert str(result) == comparison_text(result)
    assert "&lt;b&gt;mine" in result._repr_html_()


def test_to_dict_is_what_json_prints():
    fields = SMALL.to_dict()
    fields["classes"][0]["arrival"] = 0
    plain = compare(fields, "cmu", discount=np.float32(0.5)).to_dict()
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert plain["policies"][0]["classes"][0]["delay"] is None


def test_advice_is_spelled_as_the_caller_spells_it():
    with pytest.raises(FlowSchedError, match=r'max_states sets\. Use method="simulate"'):
        compare("five-classes", "cmu", method="exact")
    output = flowsched("compare", "five-classes", "--method", "exact").output
    assert "--max-states sets. Use --method simulate" in output


def test_an_exact_result_has_its_policys_values_and_still_pickles():
    result = compare(SMALL, ["optimal"])
    counts = result["optimal"].all_counts()
    np.testing.assert_allclose(
        result["optimal"].values(counts), exact.solve(SMALL).values(counts), atol=1e-6
    )
    assert pickle.loads(pickle.dumps(result))["optimal"].cost == result["optimal"].cost


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_results_come_in_seconds_and_megabits(method):
    table = {"rates_bps": [1e6], "mean_size_bits": 1e4, "arrival": 0.01, "capacity": 1}
    result = compare({"slot_seconds": 0.001, "classes": [table]}, "cmu", method=method, slots=10**6)
    figures, seconds = result.to_dict()["policies"][0], 0.001 / (1 - (1 - 1e-4) ** 1000)
    assert figures["delay_seconds"] == pytest.approx(seconds, rel=0.03)
    assert figures["classes"][0]["flow_throughput_mbps"] == pytest.approx(0.01 / seconds, rel=0.03)
    assert "delay in s" in str(result)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_reference_can_be_skipped(method, monkeypatch):
    options = ["scenario1", "-p", "cmu", "--method", method, "--slots", 2000]
    whole = flowsched_json("compare", *options)
    monkeypatch.setattr(exact, "solve", None)
    monkeypatch.setattr(exact, "lower_bound", None)
    skipped = flowsched_json("compare", *options, "--no-reference")
    assert skipped["reference"] is None
    assert skipped["policies"] == [whole["policies"][0] | {"gap": None}]
    assert "optimum" not in flowsched("compare", *options, "--no-reference").output


def test_a_zip_named_without_its_suffix_is_pointed_out(tmp_path):
    (tmp_path / "agent.zip").touch()
    with pytest.raises(FlowSchedError, match=r"Did you mean '.*agent\.zip'"):
        compare("scenario1", str(tmp_path / "agent"))


def test_ipython_shows_the_table():
    result = compare("scenario1", "cmu")
    assert pretty(result) == str(result)
