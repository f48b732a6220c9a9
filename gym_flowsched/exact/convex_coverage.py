"""The trade between the classes' costs: the policies that are best for some weights on them.

The best of the policies found so far is a piecewise linear function of the weights, and the optimum
is concave and lies below it. So the two are furthest apart at a corner, and only those are solved.

Source: Roijers, Whiteson and Oliehoek (2015), optimistic linear support.
"""

import math

import numpy as np

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.criterion import Criterion
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.pricing import Pricing
from gym_flowsched.exact.size import refusal
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario

FRONT_TOLERANCE = 1e-3
MOST_STATES = {2: 1_000_000, 3: 30_000, 4: 1_500}
"""By the number of classes. Each further class takes many times the solves."""


def convex_coverage(
    scenario: Scenario,
    *,
    discount: float = 1.0,
    tolerance: float = FRONT_TOLERANCE,
    max_states: int | None = None,
    progress: bool = False,
) -> list[Performance]:
    """The figures of the policies on the Pareto front, in the order of the first class's cost.

    Args:
        scenario: One with two to four classes.
        discount: β from 0 to 1; 1 is the mean cost.
        tolerance: For any weights, one of the policies is within this share of the best cost.
        max_states: The most states to solve. The default falls with the number of classes.
        progress: Show a progress bar, if at a terminal.
    """
    criterion, classes = Criterion.of(scenario, discount, tolerance), len(scenario.classes)
    check_front_size(scenario, max_states)
    pricing, points = Pricing(Model(scenario), criterion), []
    holding, blocking = scenario.per_class("holding_cost"), scenario.per_class("blocking_cost")
    costs, solved, lowest = np.zeros((0, classes)), np.zeros((0, classes)), np.zeros(0)
    corners, is_done = np.eye(classes), False
    with progress_bar("tracing the front", None, progress) as report:
        while not is_done:
            is_done = True
            for weights in corners:
                reached = (costs @ weights).min(initial=math.inf)
                if _is_near(reached, _implied_bound(weights, solved, lowest), tolerance, costs):
                    continue
                best = pricing.best(weights * holding, weights * blocking, tolerance / 20)
                own, lower = (
                    np.array([c.cost for c in best.performance.by_class]),
                    best.interval.lower,
                )
                if not np.isfinite(own).all():
                    raise FlowSchedError(
                        "the batch may never empty, so it has no front; give a discount."
                    )
                solved, lowest = np.vstack([solved, weights]), np.append(lowest, lower)
                if not _is_near(reached, lower, tolerance, costs):
                    costs, is_done = np.vstack([costs, own]), False
                    points.append(best.performance)
                    if not _is_near(float(own @ weights), lower, tolerance / 2, costs):
                        raise FlowSchedError(
                            f"the solver did not reach its tolerance at the weights "
                            f"{weights.round(4).tolist()}; raise {option('tolerance')}."
                        )
                report(len(solved), f"{len(points)} points")
            corners = _corner_weights(costs)
    return [points[each] for each in _undominated(costs)]


def check_front_size(scenario: Scenario, max_states: int | None) -> None:
    classes = len(scenario.classes)
    if classes not in MOST_STATES:
        raise FlowSchedError(
            f"a front is for {min(MOST_STATES)} to {max(MOST_STATES)} classes, but the scenario "
            f"has {classes}."
        )
    if reason := refusal(scenario, max_states or MOST_STATES[classes]):
        raise FlowSchedError(f"{reason} So its front cannot be traced.")


def _is_near(reached: float, lower: float, tolerance: float, costs: Vector) -> bool:
    """With a floor for a best cost of 0, and room for rounding at the corners."""
    return bool(reached <= lower * (1 + 0.999 * tolerance) + 1e-11 * costs.max(initial=0))


def _implied_bound(weights: Vector, solved: Vector, lowest: Vector) -> float:
    """No cost is negative, so weights of at least α times others cost at least α times as much."""
    with np.errstate(divide="ignore", invalid="ignore"):
        multiples = np.where(solved > 0, weights / solved, math.inf).min(axis=1)
    return float((multiples * lowest).max(initial=0))


def _corner_weights(costs: Vector) -> Vector:
    """The vertices of the region under every point's plane, over all weights that add up to 1."""
    from scipy.spatial import HalfspaceIntersection

    # Qhull needs numbers of like size, which scaling each class's cost gives.
    classes, units = costs.shape[1], costs.max(axis=0)
    units[units <= 1e-12 * units.max()] = units.max() or 1
    scaled, free = costs / units, classes - 1
    # The variables are all weights but the last, and the height. A row is A x + b ≤ 0.
    planes = np.column_stack([scaled[:, -1:] - scaled[:, :-1], np.ones(len(costs)), -scaled[:, -1]])
    walls = np.vstack([-np.eye(classes, classes + 1), [*[1] * free, 0, -1]])
    walls[free, -1] = -1  # a floor at the height −1
    inside = np.array([*[1 / classes] * free, -0.5])
    vertices = HalfspaceIntersection(np.vstack([planes, walls]), inside).intersections
    shares = vertices[vertices[:, -1] > -0.5, :-1]
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    weights = np.where(shares < 1e-12, 0, shares) / units
    # In this order neighbours follow each other, and each solve starts near its end.
    return np.unique(weights / weights.sum(axis=1, keepdims=True), axis=0)


def _undominated(costs: Vector) -> list[int]:
    """A weight of 0 can give a point that is as good as another for one class, and else worse."""
    kept: list[int] = []
    for point in np.argsort(costs.sum(axis=1)).tolist():
        if not (costs[kept] <= costs[point] * (1 + 1e-7)).all(axis=1).any():
            kept.append(point)
    return sorted(kept, key=lambda point: costs[point].tolist())
