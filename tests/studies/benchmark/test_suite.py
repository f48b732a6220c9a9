"""Published scores name a suite version, so nothing that they depend on may change under it."""

import subprocess
import sys

import gymnasium as gym
import pytest

from gym_flowsched import benchmark, compare
from gym_flowsched.registration import SCENARIO_IDS
from gym_flowsched.studies.benchmark import SUITES, TASKS
from gym_flowsched.studies.benchmark.entrants import runs_on
from gym_flowsched.studies.benchmark.measuring import Evaluator
from tests.support import ROOT

# If a test here fails, undo the change, or add a suite with its own lines and
# leaderboard. A changed scenario needs a new Gymnasium id too. Never edit an old line.
DIGESTS = {1: "78dc7b9add62a18b", 2: "75997591d4021e74"}
REFERENCES = {
    1: {
        "scenario1": ("optimum", 1.50999),
        "scenario2": ("optimum", 10.0939),
        "scenario3": ("optimum", 2.94168),
        "scenario4": ("optimum", 4.91840),
        "scenario5": ("optimum", 10.4342),
        "scenario6": ("optimum", 6.43570),
        "two-servers": ("optimum", 4.72572),
        "five-classes": ("bound", 2.22158),
        "eight-servers": ("bound", 14.7542),
        "many-conditions": ("bound", 3.21052),
        "heavy-tails": None,
        "delayed-reading": ("bound", 2.39917),
        "served-only": ("bound", 4.33114),
    },
    2: {
        "switching": ("optimum", 3.50069),
        "dear-and-cheap": ("optimum", 13.5692),
        "long-fades": ("optimum", 3.79526),
        "short-queues": ("optimum", 2.94497),
        "three-servers": ("optimum", 5.83088),
        "six-classes": ("bound", 2.93286),
        "five-conditions": ("bound", 3.49334),
        "stale-readings": ("bound", 3.92732),
        "probing": ("bound", 3.56765),
        "uneven-sizes": None,
    },
}


SINGLE = [SUITES[2].tasks[name] for name in SUITES[2].groups["single"]]


@pytest.mark.parametrize("version", SUITES)
def test_the_scenarios_and_the_protocol_are_those_of_their_version(version):
    assert SUITES[version].digest() == DIGESTS[version]


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in REFERENCES for n in REFERENCES[v]])
def test_gaps_are_measured_from_the_reference_of_their_version(
    version, name, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    found = Evaluator(SUITES[version], SUITES[version].tasks[name], False).reference([])
    assert (found and (found.kind, pytest.approx(found.cost, rel=1e-5))) == REFERENCES[version][
        name
    ]


def test_each_task_is_registered_with_its_scenario():
    assert set(TASKS) <= set(SCENARIO_IDS)
    for task in [*TASKS.values(), *SINGLE]:
        assert gym.make(task.env_id).unwrapped.scenario == task.scenario


@pytest.mark.parametrize("task", SINGLE, ids=lambda task: task.name)
def test_a_task_of_suite_2_has_headroom_that_no_full_class_gives(task):
    _, reference = REFERENCES[2][task.name] or (None, None)
    target = task.best_known or reference
    for each in task.scenario.classes:
        assert each.capacity * each.holding_cost + each.arrival_rate * each.blocking_cost > target
    if not task.best_known:
        assert compare(task.name, task.best_rule).policies[0].cost > 1.05 * target
        return
    (rule,) = runs_on(SUITES[2], task, task.best_rule)
    assert Evaluator(SUITES[2], task, False).run(rule).costs.mean() > 1.03 * target
    if not task.scenario.beyond_counts:
        assert 0.85 * target < reference < target


def test_every_task_of_both_suites_has_a_pretrained_agent():
    for suite in SUITES.values():
        for task in suite.tasks.values():
            assert len(runs_on(suite, task, "pretrained")) == 1


def test_registering_and_benchmarking_rules_load_nothing_heavy():
    program = (
        "import sys, gym_flowsched; assert not {'numba', 'pydantic'} & {*sys.modules}; "
        "gym_flowsched.benchmark(['cmu'], tasks=['scenario1']); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "page"), [(1, "leaderboard/suite-1.txt"), (2, "leaderboard/benchmark.txt")]
)
def test_no_rule_beats_a_best_rule_and_the_leaderboard_has_their_rows(version, page):
    result = benchmark(suite=version)
    for entry in result.policies:
        for task, score in entry.scores.items():
            assert score.ratio.high > 0.9995, (entry.name, task)
    published = (ROOT / "docs" / page).read_text("utf-8")
    rows = {tuple(line.split()) for line in published.splitlines()}
    names = {entry.name for entry in result.policies}
    for row in map(str.split, str(result).splitlines()):
        if len(row) > 1 and row[0] in names and row[1] != "on":
            assert tuple(row) in rows


@pytest.mark.slow
def test_the_pretrained_agents_are_well_ahead_and_never_behind_the_strongest_rule():
    scores = benchmark("pretrained", suite=2)["pretrained"].scores
    assert list(scores) == list(SUITES[2].tasks)
    assert sum(each.ratio.high < 0.97 for each in scores.values()) >= 8
    assert all(each.ratio.value < 1 for each in scores.values())
    assert [task for task, score in scores.items() if score.ahead.high < 0] == []
