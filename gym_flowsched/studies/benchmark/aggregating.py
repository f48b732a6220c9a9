"""Figures over several tasks: means, performance profiles and probabilities of improvement."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gym_flowsched.studies.benchmark.judge import TaskResult
from gym_flowsched.studies.benchmark.records import Aggregate, Improvement
from gym_flowsched.studies.benchmark.statistics import (
    Floats,
    Interval,
    geometric_mean,
    interquartile_mean,
    probability_of_improvement,
    share_above,
)
from gym_flowsched.studies.benchmark.suite import BOOTSTRAP_DRAWS, Suite

BEST_RULE = "the best rule"
# Between round numbers, so that rounding cannot put a run that scores 0 or 1 on either side.
_THRESHOLDS = np.linspace(-0.99, 1.11, 106).round(2).tolist()

TaskResults = Mapping[str, TaskResult]
"""By task."""


def aggregates(suite: Suite, results: TaskResults) -> dict[str, Aggregate]:
    """For each group that was run wholly."""
    found = {}
    for group, names in suite.groups.items():
        if not all(name in results for name in names):
            continue
        ratios = [results[name].ratios for name in names]
        means = (interquartile_mean(*ratios), geometric_mean(*ratios))
        found[group] = Aggregate(Interval.of(means[0]), Interval.of(means[1]))
        if scores := [each for name, each in _scores(results).items() if name in names]:
            profile = tuple((each, Interval.of(share_above(each, *scores))) for each in _THRESHOLDS)
            score = Interval.of(interquartile_mean(*scores))
            found[group] = replace(found[group], score=score, profile=profile)
        if rivals := [each for n in names if (each := results[n].to_strongest) is not None]:
            found[group] = replace(found[group], ahead=Interval.of(1 - geometric_mean(*rivals)))
    return found


def improvements(entries: Mapping[str, TaskResults]) -> tuple[Improvement, ...]:
    """Of each entry over each later one and over the best rule, on the tasks that both ran on."""
    scores = [(label, _scores(results)) for label, results in entries.items()]
    zero = np.zeros((1 + BOOTSTRAP_DRAWS, 1))
    scores.append((BEST_RULE, {task: zero for _, own in scores for task in own}))
    found = []
    for (label, own), (over, other) in itertools.combinations(scores, 2):
        if tasks := [task for task in own if task in other]:
            probability = probability_of_improvement(
                [own[t] for t in tasks], [other[t] for t in tasks]
            )
            found.append(Improvement(label, over, len(tasks), Interval.of(probability)))
    return tuple(found)


def _scores(results: TaskResults) -> dict[str, Floats]:
    return {task: each.scores for task, each in results.items() if each.scores is not None}
