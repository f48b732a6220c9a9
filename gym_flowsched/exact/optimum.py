"""`solve`: the optimal policy and its certified cost."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

from numpy.typing import ArrayLike

from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.exact.class_space import Indices
from gym_flowsched.exact.constrained import ColumnGeneration, solvable_limits
from gym_flowsched.exact.criterion import TOLERANCE, Criterion, Interval
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.policy_iteration import PolicyIteration, narrowing_bar
from gym_flowsched.exact.policy_table import PolicyTable
from gym_flowsched.exact.size import MAX_STATES, check_solvable
from gym_flowsched.exact.values import HasValues, optimal_values
from gym_flowsched.scenario import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Solution(HasValues):
    """The optimum lies from `lower` to `upper`, and so does the cost of the policy given here."""

    cost: float
    lower: float
    upper: float
    states: int
    converged: bool
    """Whether the interval is within the tolerance. It holds either way."""
    decide: PolicyTable = field(repr=False, compare=False)
    """The policy, in the form that `evaluate` takes."""
    prices: tuple[float, ...] = ()
    """For each `max_delay` and `max_blocking`, its Lagrange multiplier: 0 if the limit is slack."""

    def served(self, counts: ArrayLike) -> Indices:
        """The users to serve in each group, given those present on the last axis.

        Counts that the scenario's start cannot lead to are served by cμ. Under limits the policy
        may draw its choice; this is then the likeliest one, and `decide` gives them all.
        """
        return self.decide.served(counts)


def solve(
    scenario: ScenarioLike,
    *,
    discount: float = 1.0,
    tolerance: float = TOLERANCE,
    max_states: int = MAX_STATES,
    progress: bool = False,
) -> Solution:
    """The lowest cost of any policy that never idles a server while a user waits.

    The policy must meet every `max_delay` and `max_blocking`, and may be random for that. If none
    does, the error says how far the limits can go. `max_late` is left out, so with it the cost is
    only a lower bound.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`.
        discount: With 1, the cost is the long-run mean per slot, or a batch's expected total. With
            β below 1 it is (1 − β) Σ βᵗ costₜ. Each is from the scenario's start.
        tolerance: The relative width of the certified interval to reach.
        max_states: A scenario with more states is refused at once.
        progress: Show the interval narrowing, if at a terminal.

    Example:
        ```python
        solution = solve("switching")
        print(solution.cost, solution.served([3, 1, 0, 2]), solution.values([3, 1, 0, 2]))
        ```
    """
    scenario = load_scenario(scenario)
    criterion = Criterion.of(scenario, discount, tolerance)
    check_solvable(scenario, max_states)
    if solvable_limits(scenario) and discount < 1:
        raise FlowSchedError(
            "limits are on long-run means, so a discounted cost has no optimum under them; leave "
            f"out {option('discount')}, or the limits."
        )
    with narrowing_bar("solving", tolerance, progress) as show:
        model = Model(scenario)
        if solvable_limits(scenario):
            return _under_limits(model, criterion, show)
        interval, policy, values = PolicyIteration(model, criterion, show).run()
    converged = criterion.is_met(model.slot_cost, interval)
    solution = Solution(*interval, model.states, converged, PolicyTable(model, policy))
    return solution.with_values(partial(optimal_values, model, criterion, values))


def _under_limits(model: Model, criterion: Criterion, show: Callable[[Interval], None]) -> Solution:
    interval, table, prices = ColumnGeneration(model, criterion, show).run()
    converged = criterion.is_met(model.slot_cost, interval)
    solution = Solution(*interval, model.states, converged, table, tuple(prices.tolist()))
    return solution.with_values(_refuse_values)


def _refuse_values() -> NoReturn:
    raise FlowSchedError(
        "an optimum under limits has no optimal values. Evaluate its decide for that policy's, or "
        "solve scenario.without_limits()."
    )
