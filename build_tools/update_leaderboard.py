"""Train some of the leaderboard's learners again, and publish them beside the others' stored runs.

    python -m build_tools.update_leaderboard runs/leaderboard model-free-ppo

The rules that every figure is measured from are evaluated anew, and must cost what they did.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from build_tools.leaderboard_tables import ENTRIES, ROOT
from gym_flowsched.studies.benchmark.aggregating import aggregates, improvements
from gym_flowsched.studies.benchmark.entrants import RunPolicy, runs_on
from gym_flowsched.studies.benchmark.judge import Judge, TaskResult
from gym_flowsched.studies.benchmark.leaderboard_entries import LEARNERS
from gym_flowsched.studies.benchmark.leaderboard_plot import plot_leaderboard
from gym_flowsched.studies.benchmark.leaderboard_run import train_learner
from gym_flowsched.studies.benchmark.records import Entry, Run
from gym_flowsched.studies.benchmark.results import Benchmark
from gym_flowsched.studies.benchmark.running import write_results
from gym_flowsched.studies.benchmark.statistics import Interval
from gym_flowsched.studies.benchmark.suite2 import SECOND_SUITE

PUBLISHED = ROOT / "docs" / "leaderboard"


class Rejudge(Judge):
    """A judge that also takes a run of the published file for a policy."""

    def _run(self, policy: RunPolicy) -> Run:
        return policy.policy if isinstance(policy.policy, Run) else super()._run(policy)

    def _described(self, run: Run, policy: RunPolicy, score: float) -> Run:
        return run if run is policy.policy else super()._described(run, policy, score)

    def published(self, label: str, score: dict[str, Any]) -> TaskResult:
        runs = [RunPolicy(each["name"], _stored_run(each)) for each in score["runs"]]
        result = self.judge(label, runs)
        np.testing.assert_allclose(result.score.ahead.value, score["ahead"]["value"], atol=1e-6)
        curve = tuple((steps, Interval(**each)) for steps, each in score["curve"])
        return result._replace(score=replace(result.score, curve=curve))


def _stored_run(fields: dict[str, Any]) -> Run:
    unknown = {key: np.nan for key in ("delay", "throughput") if fields[key] is None}
    return Run(**fields | unknown | {"costs": np.array(fields["costs"])})


def updated(out: Path, labels: list[str]) -> Benchmark:
    suite, tasks = SECOND_SUITE, list(SECOND_SUITE.tasks.values())
    trained = {label: train_learner(label, tasks, out) for label in labels}
    results: dict[str, dict[str, TaskResult]] = {label: {} for label in (*LEARNERS, *ENTRIES)}
    references = {}
    for task in tasks:
        judge = Rejudge(suite, task, False, out / "evaluations")
        references[task.name] = judge.reference
        for label, found in results.items():
            if folders := trained.get(label, {}).get(task.name):
                found[task.name] = judge.judge(label, runs_on(suite, task, folders))
            elif label not in trained and (score := ENTRIES[label]["scores"].get(task.name)):
                found[task.name] = judge.published(label, score)
    entries = []
    for label, found in results.items():
        stored = ENTRIES.get(label, {"absent": {}, "is_rule": False})
        scores = {task: each.score for task, each in found.items()}
        means = aggregates(suite, found)
        entries.append(Entry(label, scores, stored["absent"], means, stored["is_rule"]))
    learners = {each.name: results[each.name] for each in entries if not each.is_rule}
    return Benchmark(references, tuple(entries), suite.version, improvements(learners))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder for the runs")
    parser.add_argument("learners", nargs="+", choices=LEARNERS)
    options = parser.parse_args()
    result = updated(options.out, options.learners)
    write_results(result, PUBLISHED)
    (PUBLISHED / "benchmark.png").unlink()  # the manual shows the next picture instead
    plot_leaderboard(result, PUBLISHED / "leaderboard.png")
