"""The published result file is the source of the manual's figures, and is a fair contest."""

import json

import pytest

from build_tools.leaderboard_tables import BLOCK, ENTRIES, PAGES, RECORD, TASKS, filled
from gym_flowsched import benchmark
from gym_flowsched.studies.benchmark import SUITES
from gym_flowsched.studies.benchmark.leaderboard_entries import LEARNERS, training_cells
from gym_flowsched.studies.benchmark.reference_rows import CHOICES

SUITE = SUITES[2]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_pages_figures_are_those_of_the_result_file(page):
    text = page.read_text("utf-8")
    assert text == filled(text), "run python build_tools/leaderboard_tables.py"


@pytest.mark.parametrize("label", LEARNERS)
def test_it_has_every_run_that_the_command_trains_within_one_budget_and_access(label):
    runs = [run for score in ENTRIES[label]["scores"].values() for run in score["runs"]]
    cells = training_cells(label, SUITE.tasks)
    assert len({(run["access"], run["budget"]) for run in runs}) == 1
    for run, cell in zip(runs, cells, strict=True):
        assert (run["training"]["algo"], run["training"]["seed"]) == (cell.policy, cell.seed)
        settings = run["training"]["settings"]
        assert all(settings.get(name, value) == value for name, value in cell.training.items())
        assert 0.98 < run["steps"] / {"medium": 2**20, "large": 2**23}[LEARNERS[label].budget] <= 1


def test_no_rule_beats_a_strongest_rule_and_pretrained_is_not_behind_one():
    assert RECORD["suite_digest"] == SUITE.digest()
    choices = json.loads(CHOICES.read_text("utf-8"))["tasks"]
    for task, own in TASKS.items():
        assert own["reference_rows"]["strongest_rule"]["runs"][0]["name"] == choices[task]["rule"]
        rules = [
            e["scores"][task] for e in ENTRIES.values() if e["is_rule"] and task in e["scores"]
        ]
        assert (
            max(each["ahead"]["value"] for each in [*rules, *own["reference_rows"].values()]) < 1e-6
        )
        assert ENTRIES["pretrained"]["scores"][task]["ahead"]["high"] > 0


def test_todays_code_gives_a_published_figure():
    found = benchmark("pretrained", suite=2, tasks="short-queues")["pretrained"]
    published = ENTRIES["pretrained"]["scores"]["short-queues"]["ahead"]["value"]
    assert found.scores["short-queues"].ahead.value == pytest.approx(published, rel=1e-4)
