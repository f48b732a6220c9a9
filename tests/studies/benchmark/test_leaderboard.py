"""The leaderboard's command, on a small budget."""

import json
from pathlib import Path

import pytest

from gym_flowsched import compare
from gym_flowsched.agents.registry import learner_type, settings_for
from gym_flowsched.studies.benchmark import SUITES, leaderboard_run
from gym_flowsched.studies.benchmark.leaderboard_entries import LEARNERS, training_cells
from gym_flowsched.studies.benchmark.measuring import Evaluator
from gym_flowsched.studies.sweep.jobs import TRAIN_ARGUMENTS
from tests.support import flowsched, flowsched_json

SUITE = SUITES[2]


@pytest.mark.parametrize("label", LEARNERS)
def test_a_learner_stays_in_one_track_and_plays_only_the_budget(label):
    accesses = set()
    for cell in training_cells(label, SUITE.tasks):
        overrides = {k: v for k, v in cell.training.items() if k not in TRAIN_ARGUMENTS}
        settings = settings_for(cell.policy, cell.point.scenario, overrides)
        learner = learner_type(cell.policy)
        accesses.add(learner.access_of(settings))
        played = settings.steps + learner.extra_slots(settings, settings.steps)
        assert cell.training["keep_last"]
        assert 0.98 < played / {"medium": 2**20, "large": 2**23}[LEARNERS[label].budget] <= 1
    assert len(accesses) == 1


@pytest.mark.slow
def test_the_command_trains_scores_and_then_repeats_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(leaderboard_run, "LEARNERS", ["certainty-equivalent"])
    monkeypatch.setitem(SUITE.budgets, "medium", 2**14)
    arguments = "leaderboard", "--task", "short-queues", "--task", "probing", "--out", "out"
    record = flowsched_json(*arguments, "--workers", 2)
    score = record["policies"][0]["scores"]["short-queues"]
    table = compare("short-queues", [run["name"] for run in score["runs"]])
    assert [run["costs"] for run in score["runs"]] == [
        [pytest.approx(each.cost)] for each in table.policies
    ]
    assert [run["steps"] for run in score["runs"]] == [2**14] * 5
    (_, untrained), (steps, early), *_ = score["curve"]
    assert steps == 1024
    assert untrained["value"] < early["value"] <= 1
    assert Path("out/leaderboard.png").exists()

    assert "exists" in flowsched(*arguments).stderr
    monkeypatch.setattr(Evaluator, "run", None)
    assert flowsched_json(*arguments, "--workers", 1, "--overwrite") == record
    assert json.loads(Path("out/benchmark.json").read_text()) == record
