"""The protocol on one task: exact costs where they exist, and otherwise paired simulation."""

from functools import cached_property
from typing import Any

import numpy as np

from gym_flowsched import exact
from gym_flowsched.baselines import make_baseline
from gym_flowsched.comparing import NoExactCostError, best_reference, exact_evaluation, simulate
from gym_flowsched.policies import as_actor
from gym_flowsched.simulation import Estimate
from gym_flowsched.studies.benchmark.entrants import Contender
from gym_flowsched.studies.benchmark.results import Run, Score, Yardstick
from gym_flowsched.studies.benchmark.statistics import (
    Floats,
    Interval,
    interquartile_mean,
    resample,
)
from gym_flowsched.studies.benchmark.suite import (
    BOOTSTRAP_DRAWS,
    CONTROL_RULE,
    MAX_STATES,
    REPLICATIONS,
    Task,
)


class Judge:
    def __init__(self, task: Task, progress: bool) -> None:
        self._task, self._scenario, self._progress = task, task.scenario, progress
        self._is_solvable = exact.refusal(self._scenario, max_states=MAX_STATES) is None
        best_rule = Contender(task.best_rule, make_baseline(task.best_rule, self._scenario))
        self._best_sample = self._sample([self._run(best_rule)])

        notes: list[str] = []
        reference = best_reference(self._scenario, 1.0, MAX_STATES, progress, notes)
        self.yardstick = Yardstick(
            reference.kind if reference else None,
            reference.cost if reference else None,
            task.best_rule,
            Interval.of(self._best_sample[:, 0]),
            tuple(notes),
        )

    def score(self, contenders: list[Contender]) -> tuple[Score, Floats]:
        """The score of one entrant's runs, and the sample of their ratios to the best rule."""
        runs = [self._run(each) for each in contenders]
        costs = self._sample(runs)
        cost, ratios = interquartile_mean(costs), costs / self._best_sample
        reference = self.yardstick.reference_cost
        gap = Interval.of(cost / reference - 1) if reference else None
        ratio = Interval.of(interquartile_mean(ratios))
        return Score(Interval.of(cost), gap, ratio, tuple(runs)), ratios

    def _sample(self, runs: list[Run]) -> Floats:
        return resample([run.costs for run in runs], BOOTSTRAP_DRAWS, self._task.seed)

    def _run(self, contender: Contender) -> Run:
        policy = contender.policy
        notes: tuple[str, ...]
        result = self._evaluate(policy)
        if result:
            method, costs = "exact", np.array([result.cost])
            performance, notes = result.performance, ()
        else:
            estimate = self._simulate(policy)
            method, costs = "simulate", estimate.costs
            performance = estimate.performance
            # The protocol fixes the length, so that advice cannot be followed.
            notes = tuple(each.replace("; simulate more slots", "") for each in estimate.warnings)
            costs = costs - self._luck
        total, features = performance.total, as_actor(self._scenario, policy).views.features
        service = (total.delay, total.blocking, total.throughput)
        return Run(contender.name, method, costs, *service, features, contender.training, notes)

    def _evaluate(self, policy: Any) -> exact.Evaluation | None:
        if not self._is_solvable:
            return None
        try:
            return exact_evaluation(
                self._scenario, policy, max_states=MAX_STATES, progress=self._progress
            )
        except NoExactCostError:
            return None

    def _simulate(self, policy: Any) -> Estimate:
        return simulate(
            self._scenario,
            policy,
            slots=self._task.slots * REPLICATIONS,
            control_variates=False,
            seed=self._task.seed,
            replications=REPLICATIONS,
            warmup=self._task.warmup,
            progress=self._progress,
        )

    @cached_property
    def _luck(self) -> Floats | float:
        """A control variate: each replication's error for a rule whose exact cost is known."""
        control = make_baseline(CONTROL_RULE, self._scenario)
        known = self._evaluate(control)
        return self._simulate(control).costs - known.cost if known else 0.0
