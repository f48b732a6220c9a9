"""A benchmark's tables by access and budget: the cost saved against the strongest rule."""

import itertools
from typing import get_args

from gym_flowsched._util.tables import number, paragraph, table_text
from gym_flowsched.agents.learner import Access
from gym_flowsched.studies.benchmark.records import BenchmarkFigures, Entry
from gym_flowsched.studies.benchmark.reference_rows import STRONGEST_RULE
from gym_flowsched.studies.benchmark.statistics import Interval

_INTRODUCTION = (
    "How far each policy is ahead of the task's strongest hand-written rule: the share of that "
    "rule's cost that it saves. Over a group it is the geometric mean. Compare learners within a "
    "track and a budget."
)
_HEADER = ("task", "strongest rule", "ahead", "95% interval", "blocking", "rule's")


def tracks_text(result: BenchmarkFigures) -> list[str]:
    if not result.suite.is_scored:
        return []
    accesses, budgets = [*get_args(Access), None], [*result.suite.budgets, None]
    entries = sorted(
        (each for each in result.policies if each.scores),
        key=lambda each: (each.is_rule, accesses.index(each.access), budgets.index(each.budget)),
    )
    parts = [paragraph(_INTRODUCTION)]
    for title, track in itertools.groupby(entries, _title):
        parts.append(f"{title}\n{'=' * len(title)}")
        for entry in track:
            parts += [paragraph(_heading(entry)), _table(result, entry)]
    return parts


def _title(entry: Entry) -> str:
    if entry.is_rule:
        return "Hand-written rules"
    if entry.access is None:
        return "No track: state the access with Trained"
    budget = f"budget {entry.budget}" if entry.budget else "outside the budgets"
    return f"Track {entry.access}, {budget}"


def _heading(entry: Entry) -> str:
    steps = [run.steps for run in entry.runs if run.steps is not None]
    if not steps:
        return entry.name
    rewards = " and ".join(sorted({run.reward for run in entry.runs if run.reward}))
    return f"{entry.name}: up to {max(steps):,} steps, with the {rewards} reward"


def _table(result: BenchmarkFigures, entry: Entry) -> str:
    rows = []
    for task, score in entry.scores.items():
        rule = result.tasks[task].reference_rows[STRONGEST_RULE]
        blocking = [number(each.blocking, ".2%") for each in (score, rule)]
        rows.append([task, rule.runs[0].name, *_ahead(score.ahead), *blocking])
    rows += [
        [f"({group})", "", *_ahead(own.ahead), "", ""] for group, own in entry.aggregates.items()
    ]
    return table_text(_HEADER, rows, (0, 1))


def _ahead(ahead: Interval | None) -> tuple[str, str]:
    assert ahead
    form = "z.1%" if ahead.low > -1 else "z.0%"
    span = f"{ahead.low:{form}} to {ahead.high:{form}}" if ahead.low < ahead.high else "-"
    return f"{ahead.value:{form}}", span
