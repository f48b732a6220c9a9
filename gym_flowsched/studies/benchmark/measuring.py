"""Evaluating a policy on one task: exactly, or else by simulation with common random numbers."""

import csv
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from gym_flowsched import exact
from gym_flowsched.agents.tabulating import with_runner
from gym_flowsched.comparing import (
    NoExactCostError,
    Reference,
    best_reference,
    exact_evaluation,
    resolve_policy,
    simulate,
)
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.exact.bounds.best import QUICK_EFFORT
from gym_flowsched.policies import as_actor
from gym_flowsched.simulation import Estimate
from gym_flowsched.studies.benchmark.entrants import RunPolicy
from gym_flowsched.studies.benchmark.records import Run
from gym_flowsched.studies.benchmark.statistics import Floats
from gym_flowsched.studies.benchmark.suite import CONTROL_RULE, MAX_STATES, Suite, Task
from gym_flowsched.studies.held_out import held_out_gaps


class Evaluator:
    def __init__(self, suite: Suite, task: Task, progress: bool) -> None:
        self._suite, self._task, self._progress = suite, task, progress
        self._scenario = task.scenario
        self._is_solvable = exact.refusal(self._scenario, max_states=MAX_STATES) is None

    def reference(self, notes: list[str]) -> Reference | None:
        """What gaps are measured from. Adds to `notes` what it is."""
        effort = 0 if self._suite.has_first_bounds else QUICK_EFFORT
        return best_reference(self._scenario, 1.0, MAX_STATES, self._progress, notes, effort)

    def run(self, entered: RunPolicy) -> Run:
        policy = as_actor(self._scenario, entered.policy)
        notes: tuple[str, ...]
        result = self._evaluate(policy)
        if result:
            method, costs = "exact", np.array([result.cost])
            performance, notes = result.performance, ()
        else:
            estimate = self._simulate(with_runner(self._scenario, policy))
            method, costs = "simulate", estimate.costs - self._control_errors
            performance = estimate.performance
            # The protocol fixes the length, so that advice cannot be followed.
            notes = tuple(each.replace("; simulate more slots", "") for each in estimate.warnings)
        total = performance.total
        service = (total.delay, total.blocking, total.throughput)
        features, notes = policy.views.features, tuple(dict.fromkeys((*policy.notes, *notes)))
        return Run(entered.name, method, costs, *service, features, entered.training, notes)

    def curve_costs(self, path: Path) -> dict[int, Floats]:
        """Costs by steps, from the paired differences in a folder's own learning curve.

        Those are precise enough only where they can be added to an exact cost.
        """
        if (control := self._control_cost) is None:
            return {}
        try:
            rows = csv.DictReader(path.read_text("utf-8").splitlines())
            return {
                int(row["steps"]): np.array([control + float(row["difference"])]) for row in rows
            }
        except (KeyError, TypeError, ValueError):
            raise FlowSchedError(f"{path} is damaged; mend or delete it.") from None

    @cached_property
    def _control_cost(self) -> float | None:
        """The exact cost of `CONTROL_RULE`, if it has one."""
        known = self._evaluate(resolve_policy(CONTROL_RULE, self._scenario))
        return known.cost if known else None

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
            slots=self._task.slots * self._suite.replications,
            seed=self._task.seed,
            replications=self._suite.replications,
            warmup=self._task.warmup,
            control_variates=False,
            progress=self._progress,
        )

    @cached_property
    def _control_errors(self) -> Floats | float:
        """A control variate: each replication's error for a rule whose exact cost is known."""
        if self._control_cost is None:
            return 0.0
        return (
            self._simulate(resolve_policy(CONTROL_RULE, self._scenario)).costs - self._control_cost
        )


class MixedEvaluator(Evaluator):
    """The mean of cost / optimum over the held-out scenarios, which has to be exact."""

    def reference(self, notes: list[str]) -> Reference:
        return Reference("optimum", 1.0)

    def run(self, entered: RunPolicy) -> Run:
        found = held_out_gaps(
            entered.source, per_scenario=entered.per_scenario, progress=self._progress
        )
        costs, service = np.array([1 + found.mean_gap]), (np.nan, fmean(found.blocking), np.nan)
        features = as_actor(self._scenario, entered.policy).views.features
        return Run(entered.name, "exact", costs, *service, features, entered.training, found.notes)
