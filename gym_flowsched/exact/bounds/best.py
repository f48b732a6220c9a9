"""`lower_bound`: the best of the Lagrangian, state-aggregation and belief-grid bounds.

Each is a certified cost that no policy can beat. `lagrangian` is tight with many servers, and
`aggregation` with few. `belief_grid` and `stale_readings` count what hidden channels cost.
"""

import functools
import math
from dataclasses import dataclass, replace

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.errors import FlowSchedError, check_discount
from gym_flowsched.exact.bounds import cache
from gym_flowsched.exact.bounds.belief_grid import SENSINGS, grid_bound
from gym_flowsched.exact.bounds.grid_choice import choose_grids
from gym_flowsched.exact.bounds.lagrangian import lagrangian_bound
from gym_flowsched.exact.bounds.stale_readings import by_readings
from gym_flowsched.exact.size import estimate_size
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario

SENSINGS_WITH_A_BOUND = ("delayed", *SENSINGS)
"""Those whose bound counts what is hidden. Any other gets that of seeing every channel."""
STATES_PER_EFFORT = 600_000
QUICK_EFFORT = 0.01
"""A few seconds' worth at most. What takes more is kept on disk."""
_MOST_EFFORT = 20


@dataclass(frozen=True)
class Bound:
    """A lower bound on the cost of every policy."""

    cost: float
    price: float
    """The Lagrangian relaxation's price of a slot of service; for a batch, of the first slot."""
    by_user: tuple[str, ...]
    """Classes that it relaxed further, to single users. That is looser where they block."""
    cells: int = 0
    """The states of the MDP that gave `cost`; 0 if the Lagrangian relaxation gave it."""
    effort: float = 0.0
    """What it was found with, which for a stored bound can be more than was asked for."""
    points: tuple[int, ...] = ()
    """If a grid of beliefs gave `cost`, the number of its points in each class."""

    @property
    def method(self) -> str:
        """One of "belief grid", "merged states" (state aggregation) and "Lagrangian relaxation"."""
        if self.points:
            return "belief grid"
        return "merged states" if self.cells else "Lagrangian relaxation"


def lower_bound(
    scenario: ScenarioLike,
    *,
    discount: float = 1.0,
    effort: float = 1.0,
    fresh: bool = False,
    progress: bool = False,
) -> Bound:
    """The highest cost that, within an effort, is certified to be no more than any policy's.

    Under hidden channels it is the bound of a scheduler that sees more. Scenarios with other than
    geometric sizes, or with replayed traces, have none and are refused. It takes no account of
    limits, so it holds under them too.

    Args:
        scenario: A scenario of any size, or its name, file or dict.
        discount: β. 1 is the mean cost per slot, or a batch's total.
        effort: 1 allows an MDP of 600,000 states, which takes about a minute. Time and memory
            grow in proportion, up to the limit of 20. 0 gives the Lagrangian relaxation alone.
        fresh: Compute it even if one of this effort or more is stored, with the package or from an
            earlier call.
        progress: Show the bound rising, on a terminal.

    Example:
        ```python
        print(lower_bound("five-classes").cost)
        ```
    """
    scenario = load_scenario(scenario).without_limits().replace(name="", description="")
    check_discount(discount)
    check_effort(effort)
    if reason := scenario.replace(sensing="present").beyond_counts:
        raise FlowSchedError(f"there is no valid lower bound, as {reason}.")
    discount, effort = float(discount), float(effort)
    stored = cache.load(scenario, discount) if effort and not fresh else None
    if stored and stored["effort"] >= effort:
        return Bound(**stored)
    if effort <= QUICK_EFFORT and not fresh:
        bound = _remembered(scenario, discount, effort, progress)
    else:
        bound = _compute(scenario, discount, effort, progress)
    if stored and stored["cost"] > bound.cost:
        bound = replace(Bound(**stored), effort=effort)
    states = max(estimate_size(scenario).states, bound.cells)
    if effort > QUICK_EFFORT and states > QUICK_EFFORT * STATES_PER_EFFORT:
        cache.save(scenario, discount, vars(bound))
    return bound


def quick_bound(scenario: ScenarioLike, *, discount: float = 1.0) -> Bound:
    """The best stored bound, or else one that takes a few seconds at most, as in `compare`.

    Args:
        scenario: As for `lower_bound`.
        discount: As for `lower_bound`.
    """
    return lower_bound(scenario, discount=discount, effort=QUICK_EFFORT)


def check_effort(effort: float) -> None:
    if not 0 <= effort <= _MOST_EFFORT:
        raise FlowSchedError(f"effort is {effort}; give a number from 0 to {_MOST_EFFORT}.")


def _compute(scenario: Scenario, discount: float, effort: float, progress: bool = False) -> Bound:
    seen = scenario.replace(sensing="present")
    is_total = scenario.is_batch and discount == 1
    if scenario.sensing.kind in SENSINGS and effort and not is_total:
        return _bound_from_beliefs(scenario, discount, effort, progress)
    if (proxy := by_readings(scenario, discount)) is None:
        return _seen_bound(seen, discount, effort, progress)
    # With hardly any users to choose from, seeing every channel can be worth less.
    rough = _seen_bound(seen, discount, min(effort, QUICK_EFFORT), progress)
    best = max(_seen_bound(proxy, discount, effort, progress), rough, key=lambda each: each.cost)
    return replace(best, effort=effort)


def _bound_from_beliefs(
    scenario: Scenario, discount: float, effort: float, progress: bool
) -> Bound:
    seen = scenario.replace(sensing="present")
    with progress_bar("choosing beliefs", None, progress):
        grids = choose_grids(scenario, discount, effort * STATES_PER_EFFORT)
    if grids is None:
        return _seen_bound(seen, discount, effort, progress)
    cost, states, converged = grid_bound(scenario, grids, discount, progress)
    # The grid's optimum is at least the seen one, so only a grid that was not solved needs that.
    other = _seen_bound(seen, discount, effort, progress, aggregates=not converged)
    points = tuple(len(each.beliefs) for each in grids)
    return replace(other, cost=cost, cells=states, points=points) if cost > other.cost else other


def _seen_bound(
    seen: Scenario, discount: float, effort: float, progress: bool, aggregates: bool = True
) -> Bound:
    servers, is_quick = seen.usable_servers, 0 < effort <= QUICK_EFFORT
    with progress_bar("relaxing", None, progress):
        cost, price, by_user = lagrangian_bound(seen, servers, discount, is_quick)
    if effort and aggregates and not seen.is_batch and math.isfinite(cost):
        from gym_flowsched.exact.bounds.aggregation import aggregation_bound

        with progress_bar("bounding", 1, progress) as report:
            aggregated, states = aggregation_bound(
                seen, servers, discount, effort * STATES_PER_EFFORT, report
            )
        if aggregated > cost:
            return Bound(aggregated, price, by_user, states, effort)
    return Bound(cost, price, by_user, 0, effort)


_remembered = functools.lru_cache(maxsize=64)(_compute)
