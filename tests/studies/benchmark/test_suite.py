"""Published scores name a suite version, so nothing that they depend on may change under it."""

import subprocess
import sys

import gymnasium as gym
import pytest

from gym_flowsched import benchmark
from gym_flowsched.comparing import best_reference
from gym_flowsched.registration import SCENARIO_IDS
from gym_flowsched.studies.benchmark import SUITE_VERSION, TASKS
from gym_flowsched.studies.benchmark.report import benchmark_text
from gym_flowsched.studies.benchmark.suite import MAX_STATES, protocol_digest
from tests.support import ROOT

# If a test here fails, undo the change, or raise SUITE_VERSION, add a line and remake the
# leaderboard. A changed scenario needs a new Gymnasium id too. Never edit an old line.
DIGESTS = {1: "78dc7b9add62a18b"}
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
    }
}


def test_the_scenarios_and_the_protocol_are_those_of_this_version():
    assert protocol_digest() == DIGESTS[SUITE_VERSION]


@pytest.mark.parametrize("name", TASKS)
def test_gaps_are_measured_from_the_reference_of_this_version(name):
    reference = best_reference(TASKS[name].scenario, 1.0, MAX_STATES, False, [])
    found = reference and (reference.kind, pytest.approx(reference.cost, rel=1e-5))
    assert found == REFERENCES[SUITE_VERSION][name]


def test_each_task_is_registered_with_its_scenario():
    assert set(TASKS) <= set(SCENARIO_IDS)
    for task in TASKS.values():
        assert gym.make(task.env_id).unwrapped.scenario == task.scenario


def test_registering_and_benchmarking_rules_load_nothing_heavy():
    program = (
        "import sys, gym_flowsched; assert not {'numba', 'pydantic'} & {*sys.modules}; "
        "gym_flowsched.benchmark(['cmu'], tasks=['scenario1']); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_no_rule_beats_a_best_rule_and_the_leaderboard_has_their_rows():
    result = benchmark()
    for entry in result.policies:
        for task, score in entry.scores.items():
            assert score.ratio.value > 0.9995, (entry.name, task)
    published = (ROOT / "docs" / "leaderboard.txt").read_text("utf-8")
    rows = {tuple(line.split()) for line in published.splitlines()}
    names = {entry.name for entry in result.policies}
    for row in map(str.split, benchmark_text(result).splitlines()):
        if row and row[0] in names and row[1] != "on":
            assert tuple(row) in rows
