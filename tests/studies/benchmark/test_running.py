import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, benchmark, compare, simulate
from gym_flowsched.baselines import make_baseline
from gym_flowsched.envs import FunctionPolicy, Views
from gym_flowsched.studies.benchmark import TASKS
from gym_flowsched.studies.benchmark.entrants import folders_matching
from gym_flowsched.studies.benchmark.report import benchmark_text
from gym_flowsched.studies.benchmark.suite import GROUPS
from gym_flowsched.training import train
from tests.support import flowsched, flowsched_json


@pytest.fixture(autouse=True)
def short_runs_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, task in TASKS.items():
        monkeypatch.setitem(
            TASKS, name, dataclasses.replace(task, slots=task.slots // 10, warmup=task.warmup // 10)
        )


def exact_costs(task, names):
    return np.array([each.cost for each in compare(task, names).policies])


def test_exact_scores_and_their_aggregates_follow_from_compare(monkeypatch):
    monkeypatch.setitem(TASKS, "scenario5", dataclasses.replace(TASKS["scenario5"], best_rule="sb"))
    result = benchmark(["cmu"], tasks=["paper"])
    ratios = []
    for name in GROUPS["paper"]:
        cmu, best = compare(name, ["cmu", TASKS[name].best_rule]).policies
        score = result["cmu"].scores[name]
        assert score.runs[0].method == "exact"
        assert (score.gap.low, score.gap.high) == pytest.approx((cmu.gap, cmu.gap), abs=1e-7)
        ratios.append(cmu.cost / best.cost)
        assert score.ratio.value == pytest.approx(ratios[-1])
    (aggregate,) = result["cmu"].aggregates.values()
    middle_half = np.sort(np.repeat(ratios, 2))[3:9]
    assert aggregate.interquartile_mean.value == pytest.approx(middle_half.mean())
    assert aggregate.geometric_mean.value == pytest.approx(np.prod(ratios) ** (1 / 6))


def test_a_simulated_policy_on_a_solvable_task_agrees_with_its_exact_twin():
    # With every channel seen, the belief rule acts as cmu does, but it has no exact evaluation.
    result = benchmark(["cmu-belief", "pi-star-belief"], tasks=["scenario1"])
    score, control = (entry.scores["scenario1"] for entry in result.policies)
    assert (control.ratio.low, control.ratio.high) == pytest.approx((1, 1))
    assert score.runs[0].method == "simulate"
    assert score.cost.low < exact_costs("scenario1", ["cmu"])[0] < score.cost.high


def test_a_simulated_task_uses_its_seed_and_pairs_with_the_best_rule():
    task = TASKS["served-only"]
    result = benchmark({"best": task.best_rule, "other": "random"}, tasks=[task.name])
    best, other = (result[name].scores[task.name] for name in ("best", "other"))
    assert (best.ratio.low, best.ratio.high) == (1, 1)
    assert 1 < other.ratio.low < other.ratio.value < other.ratio.high
    options = {"slots": 64 * task.slots, "warmup": task.warmup, "seed": task.seed}
    direct = simulate(
        task.name, make_baseline("random", task.name), control_variates=False, **options
    )
    np.testing.assert_array_equal(other.runs[0].costs, direct.costs)
    assert result.tasks[task.name].reference == "bound"
    assert best.gap.low > 0


def test_runs_of_a_task_give_their_interquartile_mean():
    rules = ["pi-star", "sb", "cmu", "random"]
    score = benchmark({"mine": {"scenario6": rules}}, tasks="scenario6")["mine"].scores["scenario6"]
    costs = np.sort(exact_costs("scenario6", rules))
    assert score.cost.value == pytest.approx(costs[1:3].mean())
    assert costs[0] - 1e-9 <= score.cost.low < score.cost.value < score.cost.high <= costs[3] + 1e-9


def test_a_policy_is_absent_where_it_cannot_run_and_then_has_no_aggregate():
    five = {name: "cmu" for name in GROUPS["paper"] if name != "scenario3"}
    four_scores = FunctionPolicy(lambda counts: np.arange(4), Views("counts", "group_scores"))
    policies = {"five": five, "four scores": four_scores}
    result = benchmark(policies, tasks=["paper", "two-servers"])
    assert set(result["five"].absent) == {"scenario3", "two-servers"}
    assert not result["five"].aggregates
    assert "shape" in result["four scores"].absent["two-servers"]
    assert set(result["four scores"].aggregates) == {"paper"}
    assert "five on scenario3, two-servers: absent" in benchmark_text(result)


def test_a_policy_that_fails_on_the_default_observation_is_told_of_views():
    with pytest.raises(ValueError, match=r"mine on scenario1.*views"):
        benchmark({"mine": lambda counts: counts * np.ones(4)}, tasks=["scenario1"])


@pytest.mark.slow
def test_a_pattern_finds_an_agent_for_each_task_and_seed():
    for seed in (0, 10):
        train(
            "scenario1",
            algo="value-index",
            steps=20_000,
            seed=seed,
            check_slots=1000,
            out=f"a[1]/scenario1-{seed}",
        )
    pattern, tasks = "mine=a[1]/{task}-{seed}", ["scenario1", "scenario2"]
    entry = benchmark([pattern], tasks=tasks)["mine"]
    runs = entry.scores["scenario1"].runs
    assert [run.training["seed"] for run in runs] == [0, 10]
    expected = exact_costs("scenario1", [run.name for run in runs])
    assert [run.costs[0] for run in runs] == pytest.approx(expected)
    assert "no folder matches" in entry.absent["scenario2"]

    # A seed that cannot be loaded is never left out silently.
    Path("a[1]/scenario1-2").mkdir()
    with pytest.raises(FlowSchedError, match="scenario1-2 has no"):
        benchmark([pattern], tasks=tasks)


def test_a_pattern_takes_only_numbered_folders_of_its_task():
    for name in ("scenario1-10", "scenario1-2", "scenario1-old", "scenario2-0"):
        Path("a[1]", name).mkdir(parents=True)
    found = folders_matching("a[1]/{task}-{seed}", TASKS["scenario1"])
    assert [path.name for path in found] == ["scenario1-2", "scenario1-10"]


def test_the_command_writes_its_three_files_and_replaces_them_only_if_asked():
    Path("entries.py").write_text("MINE = {'scenario5': ['cmu', 'sb']}\n")
    arguments = ["benchmark", "-p", "pi-star", "-p", "entries:MINE", "-p", "pf"]
    arguments += ["--task", "scenario5", "--task", "delayed-reading", "--out", "out"]
    printed = flowsched(*arguments).stdout
    assert max(map(len, printed.splitlines())) <= 80
    assert printed.startswith(Path("out/benchmark.txt").read_text("utf-8"))
    assert Path("out/benchmark.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads(Path("out/benchmark.json").read_text("utf-8"))
    pi_star, mine, pf = record["policies"]
    assert pi_star["scores"]["scenario5"]["gap"]["value"] == pytest.approx(0.82, abs=0.005)
    assert len(mine["scores"]["scenario5"]["runs"]) == 2
    assert "hides" in pf["absent"]["delayed-reading"]
    assert record["packages"]["numpy"] == np.__version__
    assert record["protocol"]["tasks"][0]["seed"] == TASKS["scenario1"].seed

    assert flowsched(*arguments).exit_code == 2
    assert flowsched_json(*arguments, "--overwrite") == record


@pytest.mark.parametrize(
    ("policies", "tasks", "message"),
    [
        (["pi-stra"], None, "Did you mean 'pi-star'"),
        (["cmu"], ["scenario7"], "unknown task"),
        (["cmu", "cmu"], None, "label them apart"),
        ([], None, "no policies"),
        (["runs/{task}/{sede}"], None, "Did you mean 'seed'"),
        (["runs/{task}"], None, "no folder matches"),
        ({"mine": {"scenario_1": "cmu"}}, None, "Did you mean 'scenario1'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(policies, tasks, message):
    with pytest.raises(FlowSchedError, match=message):
        benchmark(policies, tasks=tasks, out="out")
    assert not Path("out").exists()
