"""Exact policy evaluation: the cost, delay, blocking and throughput of any memoryless policy."""

import contextlib
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.exact import direct
from gym_flowsched.exact.choices import Decide, policy_departures
from gym_flowsched.exact.class_space import Vector, reachable
from gym_flowsched.exact.criterion import ENDLESS, TOLERANCE, Criterion, Interval
from gym_flowsched.exact.elimination import TooLargeError
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.one_user import may_never_empty
from gym_flowsched.exact.performance import Occupancy, has_starved_class, performance
from gym_flowsched.exact.policy_table import PolicyTable
from gym_flowsched.exact.size import MAX_STATES, check_solvable
from gym_flowsched.exact.threads import one_blas_thread
from gym_flowsched.exact.values import HasValues, policy_values
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Evaluation(HasValues):
    """The policy's cost lies from `lower` to `upper`."""

    cost: float
    lower: float
    upper: float
    converged: bool
    """Whether the interval, and the other figures, are within the tolerance."""
    performance: Performance


class Analysis(NamedTuple):
    interval: Interval
    converged: bool
    occupancy: Occupancy


def evaluate(
    scenario: ScenarioLike,
    decide: Decide,
    *,
    discount: float = 1.0,
    tolerance: float = TOLERANCE,
    max_states: int = MAX_STATES,
    progress: bool = False,
) -> Evaluation:
    """The exact cost and values of a policy that depends only on the users in each group.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`.
        decide: Gets counts by [state, group], a chunk of states at a time, and yields pairs of a
            probability and a choice: `GroupScores`, `PlaceScores` or `Served`.
        discount: As for `solve`.
        tolerance: As for `solve`.
        max_states: As for `solve`.
        progress: As for `solve`.

    Example:
        ```python
        longest_first = evaluate("switching", lambda counts: [(1, GroupScores(counts))])
        ```
    """
    scenario = load_scenario(scenario)
    criterion = Criterion.of(scenario, discount, tolerance)
    check_solvable(scenario, max_states)
    with progress_bar("evaluating exactly", None, progress):
        if isinstance(decide, PolicyTable) and decide.model.scenario == scenario:
            model, departures = decide.model, decide.departures()
        else:
            model = Model(scenario)
            departures = policy_departures(model, decide)
        interval, converged, occupancy = analyse(model, departures, criterion)
    figures = performance(model, departures, occupancy, interval.cost)
    evaluation = Evaluation(*interval, converged, figures)
    return evaluation.with_values(
        partial(policy_values, model, criterion, departures, interval.cost)
    )


def analyse(model: Model, departures: sparse.csr_array, criterion: Criterion) -> Analysis:
    has_fallback = direct.can_write_out(model)
    # Equations without a solution show in the certificate, and need no warnings.
    with one_blas_thread(), np.errstate(all="ignore"):
        analysis = _iterate(Solver(model, has_fallback), departures, criterion)
    if has_fallback and (
        not analysis.converged or has_starved_class(model, departures, analysis.occupancy)
    ):
        with one_blas_thread(), contextlib.suppress(TooLargeError):
            return _eliminate(model, departures, criterion, analysis.occupancy.shares)
    if criterion.is_total and may_never_empty(model.scenario):
        return analysis._replace(interval=ENDLESS, converged=False)
    return analysis


def _iterate(solver: Solver, departures: sparse.csr_array, criterion: Criterion) -> Analysis:
    model, is_batch = solver.model, solver.model.scenario.is_batch
    undiscounted = equations = Equations(
        solver, departures, 1.0, model.busy > 0 if is_batch else None
    )
    shares = weights = undiscounted.occupancy()
    if criterion.discount < 1:
        equations = Equations(solver, departures, criterion.discount)
        weights = equations.occupancy()

    def certify(
        criterion: Criterion, equations: Equations, weights: Vector, slot_cost: Vector
    ) -> Interval:
        cost = departures @ slot_cost
        estimate = float(weights @ cost)
        accuracy = criterion.residual_goal(slot_cost, estimate)
        values, _ = equations.values(cost, np.zeros(model.states), accuracy)
        if criterion.is_total:
            values *= slot_cost > 0
        stepped = cost + criterion.discount * (departures @ model.transitions(values))
        _, lower, upper = criterion.interval(model.start, slot_cost, values, stepped)
        # An estimate outside the certificate widens it, as the occupancy is then in doubt.
        return Interval.around(estimate, min(lower, estimate), max(upper, estimate))

    interval = certify(criterion, equations, weights, model.slot_cost)
    converged = criterion.is_met(model.slot_cost, interval)
    if converged:
        # Closed classes may share a cost and differ in the other figures. A cost that weighs every
        # class's states differently tells them apart.
        rng = np.random.default_rng(0)
        probe = model.summed(lambda space: (1 + rng.random(len(space.counts))) * space.users)
        long_run = Criterion(1.0, is_batch, max(criterion.tolerance, TOLERANCE))
        converged = long_run.is_met(probe, certify(long_run, undiscounted, shares, probe))
    return Analysis(interval, converged, Occupancy(shares, weights, None, is_iterated=True))


def _eliminate(
    model: Model, departures: sparse.csr_array, criterion: Criterion, likely: Vector
) -> Analysis:
    matrix = direct.transition_matrix(model, departures)
    reached = reachable(matrix, model.start)
    if not reached.all():
        matrix = matrix[reached][:, reached]
    start, (shares, visits, weights) = model.start[reached], np.zeros((3, model.states))
    long_run = direct.LongRun(matrix, np.nan_to_num(likely[reached]))
    shares[reached], visits[reached] = long_run.occupancy(start)
    if criterion.discount < 1:
        factors = direct.discounted(matrix, criterion.discount)
        weights[reached] = (1 - criterion.discount) * factors.visits(start)
    else:
        weights = visits if criterion.is_total else shares
    costs = departures @ model.slot_cost
    cost = math.inf if criterion.is_total and shares @ costs > 0 else float(weights @ costs)
    interval = Interval(cost, cost * (1 - direct.ACCURACY), cost * (1 + direct.ACCURACY))
    if model.scenario.is_batch:
        occupancy = Occupancy(visits, weights, shares, is_iterated=False)
    else:
        occupancy = Occupancy(shares, weights, None, is_iterated=False)
    return Analysis(interval, criterion.is_met(model.slot_cost, interval), occupancy)
