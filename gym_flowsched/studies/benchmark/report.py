"""A benchmark as text for people: a table for each task, the aggregates, and then the tracks."""

import re
from collections import defaultdict

from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched.studies.benchmark.records import BenchmarkFigures, Entry, Score, TaskReference
from gym_flowsched.studies.benchmark.statistics import Interval
from gym_flowsched.studies.benchmark.tracks import tracks_text

_INTERVAL = "95% interval"


def benchmark_text(result: BenchmarkFigures) -> str:
    heading = (
        f"Suite {result.suite_version}. {result.suite.metric.meaning} A cost over several runs is "
        "their interquartile mean."
    )
    parts = [paragraph(heading)]
    for name, task in result.tasks.items():
        parts += [paragraph(_task_heading(name, task)), _task_table(result, name)]
    parts += [_group_text(result, group) for group in result.suite.groups if ranked(result, group)]
    parts += [*tracks_text(result), *_improvement_text(result)]
    notes = [note for entry in result.policies for note in _notes(entry, result)]
    return "\n\n".join([*parts, *map(paragraph, notes)])


def ranked(result: BenchmarkFigures, group: str) -> list[Entry]:
    """The policies that ran on the whole group, best first."""

    def badness(entry: Entry) -> float:
        aggregate = entry.aggregates[group]
        return -aggregate.score.value if aggregate.score else aggregate.interquartile_mean.value

    return sorted((entry for entry in result.policies if group in entry.aggregates), key=badness)


def _task_heading(name: str, task: TaskReference) -> str:
    reference = "no optimum or bound"
    if task.reference:
        reference = f"gaps to the {task.reference} {number(task.reference_cost)}"
    best = task.best_rule_cost
    rule = f"{task.best_rule} {with_interval(best.value, (best.high - best.low) / 2)}"
    if task.target_cost is None:
        return f"{name}: {reference}, ratios to {rule}"
    target = f"the best known cost {number(task.target_cost, '#.4g')}"
    target = "the optimum" if task.reference == "optimum" else target
    return f"{name} ({task.difficulty}): {reference}; scores from {rule} to {target}"


def _task_table(result: BenchmarkFigures, task: str) -> str:
    references = result.tasks[task].reference_rows.items()
    rows = [[f"({key.replace('_', ' ')})", *_figures(score)] for key, score in references]
    rows += [
        [entry.name, *(_figures(entry.scores[task]) if task in entry.scores else _ABSENT)]
        for entry in result.policies
    ]
    measure = result.suite.metric.name
    return table_text(["policy", "runs", "cost", "gap", measure, _INTERVAL, "blocking"], rows)


_ABSENT = ["0", "absent", "-", "-", "-", "-"]


def _figures(score: Score) -> list[str]:
    is_exact = len(score.runs) == 1 and score.runs[0].method == "exact"
    value, span = _score_texts(score.score) if score.score else _ratio_texts(score.ratio)
    return [
        str(len(score.runs)),
        number(score.cost.value, "#.6g" if is_exact else "#.4g"),
        number(score.gap.value if score.gap else None, ".2%"),
        value,
        "exact" if is_exact and score.ratio.low == score.ratio.high else span,
        number(score.blocking, ".2%"),
    ]


def _ratio_texts(ratio: Interval) -> tuple[str, str]:
    span = f"{ratio.low:.4f}-{ratio.high:.4f}" if ratio.low < ratio.high else "-"
    return number(ratio.value, ".4f"), span


def _score_texts(score: Interval) -> tuple[str, str]:
    form = "z.2f" if score.value > -10 else ".0f"
    span = f"{score.low:{form}} to {score.high:{form}}" if score.low < score.high else "-"
    return f"{score.value:{form}}", span


def _group_text(result: BenchmarkFigures, group: str) -> str:
    rows = []
    for entry in ranked(result, group):
        own = entry.aggregates[group]
        first = _score_texts(own.score) if own.score else _ratio_texts(own.interquartile_mean)
        rows.append([entry.name, *first, *_ratio_texts(own.geometric_mean)])
    where = f"over the {len(result.suite.groups[group])} tasks of {group!r}"
    heading = result.suite.metric.group_heading.format(where=where)
    interquartile, geometric = result.suite.metric.group_columns
    header = ["policy", interquartile, _INTERVAL, geometric, _INTERVAL]
    return f"{paragraph(heading)}\n\n{table_text(header, rows)}"


def _improvement_text(result: BenchmarkFigures) -> list[str]:
    rows = [
        [each.policy, each.over, str(each.tasks), *_score_texts(each.probability)]
        for each in result.improvements
    ]
    heading = (
        "The probability of improvement: that on a task of both, a run scores above the other's. "
        '"The best rule" is the frozen one, which scores 0, and not the strongest rule.'
    )
    header = ["policy", "over", "tasks", "probability", _INTERVAL]
    return [paragraph(heading), table_text(header, rows, (0, 1))] if rows else []


def _notes(entry: Entry, result: BenchmarkFigures) -> list[str]:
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
        is_exact, suite = result.tasks[task].reference == "optimum", result.suite
        fewest = suite.fewest_seeds if is_exact else suite.fewest_simulated_seeds
        if len(runs) < fewest and (len(runs) > 1 or runs[0].training or runs[0].steps):
            remarks.append(f"fewer than {fewest} seeds say little of how training varies.")
        for remark in dict.fromkeys(remarks):
            tasks_of[remark].append(task)
    return [f"{entry.name} on {', '.join(tasks)}: {remark}" for remark, tasks in tasks_of.items()]
