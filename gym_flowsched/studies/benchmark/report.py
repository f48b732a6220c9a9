"""A benchmark as text for people: a table for each task, and then the aggregates."""

import re
from collections import defaultdict

import numpy as np

from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched.studies.benchmark.results import Benchmark, Entry, Score, Yardstick
from gym_flowsched.studies.benchmark.statistics import Interval
from gym_flowsched.studies.benchmark.suite import GROUPS, SUITE_VERSION

_FEW_RUNS = 5
_INTERVAL = "95% interval"


def benchmark_text(result: Benchmark) -> str:
    heading = (
        f"Suite {SUITE_VERSION}. A ratio is the mean cost a slot over that of the task's best "
        "rule, so lower is better. A cost over several runs is their interquartile mean."
    )
    parts = [paragraph(heading)]
    for name, yardstick in result.tasks.items():
        parts += [paragraph(_task_heading(name, yardstick)), _task_table(result, name)]
    parts += [_group_text(result, group) for group in GROUPS if ranked(result, group)]
    notes = [note for entry in result.policies for note in _notes(entry, result)]
    return "\n\n".join([*parts, *map(paragraph, notes)])


def ranked(result: Benchmark, group: str) -> list[Entry]:
    """The policies that ran on the whole group, best first."""
    entries = [entry for entry in result.policies if group in entry.aggregates]
    return sorted(entries, key=lambda entry: entry.aggregates[group].interquartile_mean.value)


def _task_heading(name: str, yardstick: Yardstick) -> str:
    reference = "no optimum or bound"
    if yardstick.reference:
        reference = f"gaps to the {yardstick.reference} {number(yardstick.reference_cost)}"
    best = yardstick.best_rule_cost
    cost = with_interval(best.value, (best.high - best.low) / 2)
    return f"{name}: {reference}, ratios to {yardstick.best_rule} {cost}"


def _task_table(result: Benchmark, task: str) -> str:
    rows = [
        [entry.name, *(_figures(entry.scores[task]) if task in entry.scores else _ABSENT)]
        for entry in result.policies
    ]
    return table_text(["policy", "runs", "cost", "gap", "ratio", _INTERVAL, "blocking"], rows)


_ABSENT = ["0", "absent", "-", "-", "-", "-"]


def _figures(score: Score) -> list[str]:
    is_exact = len(score.runs) == 1 and score.runs[0].method == "exact"
    return [
        str(len(score.runs)),
        number(score.cost.value, "#.6g" if is_exact else "#.4g"),
        number(score.gap.value if score.gap else None, ".2%"),
        number(score.ratio.value, ".4f"),
        "exact" if is_exact and score.ratio.low == score.ratio.high else _span(score.ratio),
        number(float(np.mean([run.blocking for run in score.runs])), ".2%"),
    ]


def _span(interval: Interval) -> str:
    return f"{interval.low:.4f}-{interval.high:.4f}" if interval.low < interval.high else "-"


def _group_text(result: Benchmark, group: str) -> str:
    rows = []
    for entry in ranked(result, group):
        means = (entry.aggregates[group].interquartile_mean, entry.aggregates[group].geometric_mean)
        rows.append([entry.name, *(t for m in means for t in (f"{m.value:.4f}", _span(m)))])
    heading = (
        f"Ratios over the {len(GROUPS[group])} tasks of {group!r}, for policies that ran on all"
    )
    header = ["policy", "interquartile", _INTERVAL, "geometric", _INTERVAL]
    return f"{paragraph(heading)}\n\n{table_text(header, rows)}"


def _notes(entry: Entry, result: Benchmark) -> list[str]:
    tasks_of = defaultdict(list)
    for task in result.tasks:
        if task in entry.absent:
            # Reasons that differ only in the task's name are given once.
            reason = re.sub(rf"(?<= ){task}(?=[ ,])", "the task", entry.absent[task], count=1)
            tasks_of[f"absent: {reason}"].append(task)
            continue
        runs = entry.scores[task].runs
        remarks = [note for run in runs for note in run.notes]
        if any("remaining" in run.features for run in runs):
            remarks.append("it sees jobs' sizes, which the best rule and the optimum do not.")
        if len(runs) < _FEW_RUNS and (len(runs) > 1 or runs[0].training):
            remarks.append(f"fewer than {_FEW_RUNS} seeds say little of how training varies.")
        for remark in dict.fromkeys(remarks):
            tasks_of[remark].append(task)
    return [f"{entry.name} on {', '.join(tasks)}: {remark}" for remark, tasks in tasks_of.items()]
