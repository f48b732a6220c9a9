"""The exact cost, delay, blocking and throughput of any memoryless policy."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_flowsched.exact import direct
from gym_flowsched.exact.choices import Decide, policy_departures
from gym_flowsched.exact.class_space import Vector, reachable
from gym_flowsched.exact.criterion import TOLERANCE, Criterion, Interval, total_interval
from gym_flowsched.exact.elimination import TooLargeError
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.optimum import PolicyTable
from gym_flowsched.exact.performance import Occupancy, has_starved_class, performance
from gym_flowsched.exact.size import MAX_STATES, check_solvable
from gym_flowsched.metrics import Performance
from gym_flowsched.progress import progress_bar
from gym_flowsched.scenario import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Evaluation:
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
    """The cost of a policy that depends only on the users in each group. Options are `solve`'s.

    `decide(counts)` gets counts by [state, group], a chunk of states at a time, and yields pairs
    of a probability and a choice: `GroupScores`, `PlaceScores` or `Served`. The cμ rule is
    `lambda counts: [(1, GroupScores(holding_cost * completion))]`.
    """
    scenario = load_scenario(scenario)
    criterion = Criterion.of(scenario, discount, tolerance)
    check_solvable(scenario, max_states)
    with progress_bar("evaluating exactly", None, progress):
        if isinstance(decide, PolicyTable) and decide.model.scenario == scenario:
            model, departures = decide.model, decide.model.departures(decide.actions)
        else:
            model = Model(scenario)
            departures = policy_departures(model, decide)
        interval, converged, occupancy = analyse(model, departures, criterion)
    figures = performance(model, departures, occupancy, interval.cost)
    return Evaluation(*interval, converged, figures)


def analyse(model: Model, departures: sparse.csr_array, criterion: Criterion) -> Analysis:
    has_fallback = direct.can_write_out(model)
    with np.errstate(all="ignore"):  # equations without a solution show in the certificate
        analysis = _iterate(Solver(model, has_fallback), departures, criterion)
    if has_fallback and (
        not analysis.converged or has_starved_class(model, departures, analysis.occupancy)
    ):
        with contextlib.suppress(TooLargeError):
            return _eliminate(model, departures, criterion, analysis.occupancy.shares)
    return analysis


def _iterate(solver: Solver, departures: sparse.csr_array, criterion: Criterion) -> Analysis:
    model = solver.model
    is_batch, cost = model.scenario.is_batch, departures @ model.slot_cost
    undiscounted = Equations(solver, departures, 1.0, model.busy > 0 if is_batch else None)
    shares, _ = undiscounted.occupancy()
    equations, weights = undiscounted, shares
    if criterion.discount < 1:
        equations = Equations(solver, departures, criterion.discount)
        weights, _ = equations.occupancy()

    def certified(equations: Equations, cost: Vector, weights: Vector, beta: float) -> Interval:
        estimate = float(weights @ cost)
        accuracy = 0.2 * criterion.allowed_width(model, estimate)
        is_total = is_batch and beta == 1
        holding = model.slot_cost if cost is own_cost else cost
        if is_total:
            accuracy *= holding[holding > 0].min(initial=1) / (estimate + holding.max() + 1e-300)
        values, _ = equations.values(cost, np.zeros(model.states), accuracy)
        if is_total:
            values *= holding > 0
        stepped = cost + beta * (departures @ model.motion(values))
        if is_total:
            _, lower, upper = total_interval(model.start, holding, values, stepped - values)
        else:
            _, lower, upper = Criterion(beta, False, 0).interval(model, values, stepped)
        # The interval must hold the estimate too, or the occupancy is not to be trusted.
        return Interval.around(estimate, min(lower, estimate), max(upper, estimate))

    own_cost = cost
    interval = certified(equations, cost, weights, criterion.discount)
    converged = criterion.is_met(model, interval)
    if converged:
        # Closed classes may share a cost and differ in the other figures. A cost that weighs every
        # class's states differently tells them apart.
        rng = np.random.default_rng(0)
        probe = model.summed(lambda space: (1 + rng.random(len(space.counts))) * space.users)
        converged = criterion.is_met(model, certified(undiscounted, probe, shares, 1.0))
    return Analysis(interval, converged, Occupancy(shares, weights, np.zeros(model.states), 1e-11))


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
        occupancy = Occupancy(visits, weights, shares, 0.0)
    else:
        occupancy = Occupancy(shares, weights, np.zeros(model.states), 0.0)
    return Analysis(interval, criterion.is_met(model, interval), occupancy)
