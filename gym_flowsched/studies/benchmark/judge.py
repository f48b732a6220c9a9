"""Scoring on one task: from the costs of an entrant's runs to its gap, ratio and score."""

import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gym_flowsched.agents.learner import FEATURES_OF_THE_MODEL
from gym_flowsched.studies.benchmark.entrants import RunPolicy, runs_on
from gym_flowsched.studies.benchmark.measuring import Evaluator, MixedEvaluator
from gym_flowsched.studies.benchmark.records import Run, Score, TaskReference
from gym_flowsched.studies.benchmark.reference_rows import STRONGEST_RULE, reference_policies
from gym_flowsched.studies.benchmark.run_cache import cached_run
from gym_flowsched.studies.benchmark.statistics import (
    Floats,
    Interval,
    interquartile_mean,
    resample,
)
from gym_flowsched.studies.benchmark.suite import BOOTSTRAP_DRAWS, Suite, Task
from gym_flowsched.studies.benchmark.suite2 import MixedTask, ScoredTask


class TaskResult(NamedTuple):
    """A `Score`, with the samples that aggregates are made from. Suite 1 has only `ratios`."""

    score: Score
    ratios: Floats
    scores: Floats | None = None
    to_strongest: Floats | None = None
    """Ratios to the strongest hand-written rule."""


class Judge:
    def __init__(self, suite: Suite, task: Task, progress: bool, cache: Path | None = None) -> None:
        """`cache` is a folder in which evaluations are kept."""
        self._suite, self._task = suite, task
        evaluator = MixedEvaluator if isinstance(task, MixedTask) else Evaluator
        self._evaluator = evaluator(suite, task, progress)
        self._evaluate = self._evaluator.run
        if cache:
            self._evaluate = partial(cached_run, cache, task, self._evaluate)
        self._rules_runs: dict[Any, Run] = {}
        (best_rule,) = runs_on(suite, task, task.best_rule)
        self._best_sample = self._rule_sample(best_rule)
        notes: list[str] = []
        found = self._evaluator.reference(notes)
        kind, cost = (found.kind, found.cost) if found else (None, None)
        best = Interval.of(self._best_sample[:, 0])
        self.reference = TaskReference(kind, cost, task.best_rule, best, tuple(notes))
        if isinstance(task, ScoredTask):
            target = task.best_known or cost
            assert target is not None
            self._headroom = best.value - target
            self.reference = replace(self.reference, difficulty=task.difficulty, target_cost=target)
            policies = reference_policies(suite, task)
            self._strongest_sample = self._rule_sample(policies[STRONGEST_RULE])
            rows = {key: self.judge(key, [each]).score for key, each in policies.items()}
            self.reference = replace(self.reference, reference_rows=rows)

    def judge(self, label: str, policies: list[RunPolicy]) -> TaskResult:
        runs = [self._run(each) for each in policies]
        costs = self._sample(label, [run.costs for run in runs])
        cost, ratios = interquartile_mean(costs), costs / self._best_sample
        reference = self.reference.reference_cost
        gap = Interval.of(cost / reference - 1) if reference else None
        score = Score(Interval.of(cost), gap, Interval.of(interquartile_mean(ratios)), tuple(runs))
        if self.reference.target_cost is None:
            return TaskResult(score, ratios)
        scores, to_strongest = self._scores(costs), costs / self._strongest_sample
        score = replace(
            score,
            runs=tuple(map(self._described, runs, policies, scores[0].tolist())),
            score=Interval.of(interquartile_mean(scores)),
            curve=self._curve(label, [*map(self._checkpoints, policies, runs)]),
            ahead=Interval.of(1 - interquartile_mean(to_strongest)),
        )
        return TaskResult(score, ratios, scores, to_strongest)

    def _rule_sample(self, rule: RunPolicy) -> Floats:
        run = self._rules_runs[rule.source] = self._run(rule)
        return resample([run.costs], BOOTSTRAP_DRAWS, self._task.seed)

    def _run(self, policy: RunPolicy) -> Run:
        """The rules that others are measured from are evaluated only once."""
        is_named = isinstance(policy.source, str) or policy.per_scenario
        return (self._rules_runs.get(policy.source) if is_named else None) or self._evaluate(policy)

    def _sample(self, label: str, costs: list[Floats]) -> Floats:
        stream = 1 if self._suite.pairs_seeds else zlib.crc32(label.encode(errors="replace"))
        return resample(costs, BOOTSTRAP_DRAWS, self._task.seed, stream)

    def _scores(self, costs: Floats) -> Floats:
        """Each draw's saving is paired with the rule's cost in that draw; the scale is fixed."""
        return (self._best_sample - costs) / self._headroom

    def _described(self, run: Run, policy: RunPolicy, score: float) -> Run:
        steps = policy.steps
        budget = None if steps is None else self._suite.budget_of(steps - policy.overrun)
        # Whatever its owner says, a policy that is shown the model has it.
        access = "model" if FEATURES_OF_THE_MODEL & {*run.features} else policy.access
        learning: dict[str, Any] = {"reward": policy.reward, "access": access}
        return replace(run, score=score, steps=steps, budget=budget, **learning)

    def _checkpoints(self, policy: RunPolicy, final: Run) -> dict[int, Floats]:
        """Costs by steps."""
        if policy.checkpoints and policy.steps is not None:
            earlier = {steps: self._run(each).costs for steps, each in policy.checkpoints.items()}
            return earlier | {policy.steps: final.costs}
        stored = self._evaluator.curve_costs(policy.curve_file) if policy.curve_file else {}
        return {steps + policy.extra_slots(steps): costs for steps, costs in stored.items()}

    def _curve(self, label: str, runs: list[dict[int, Floats]]) -> tuple[tuple[int, Interval], ...]:
        points = []
        for steps in sorted(set.intersection(*map(set, runs))):
            scores = self._scores(self._sample(label, [run[steps] for run in runs]))
            points.append((steps, Interval.of(interquartile_mean(scores))))
        return tuple(points)
