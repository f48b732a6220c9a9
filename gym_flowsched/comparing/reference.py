"""What gaps are measured from: the optimum, or else a lower bound on it."""

from dataclasses import replace
from typing import Any

from gym_flowsched import exact
from gym_flowsched.comparing.records import Reference
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.exact.bounds.best import QUICK_EFFORT, SENSINGS_WITH_A_BOUND
from gym_flowsched.exact.constrained import solvable_limits
from gym_flowsched.scenario import Scenario


def solved_reference(solution: exact.Solution, notes: list[str]) -> Reference:
    if solution.converged:
        return Reference("optimum", solution.cost)
    notes.append(
        "The solver did not reach its tolerance. The optimum lies from "
        f"{solution.lower:.8g} to {solution.upper:.8g}, and the bound is the lower end."
    )
    return Reference("bound", solution.lower)


def exact_reference(
    scenario: Scenario, options: dict[str, Any], notes: list[str]
) -> Reference | None:
    """That of a scenario which can be solved, with the optimal policy's figures."""
    try:
        solution, is_whole = _solve(scenario, options, notes)
    except exact.ImpossibleLimitsError as error:
        notes.append(f"No gaps: {error}")
        return None
    reference = solved_reference(solution, notes)
    if not (solution.converged and is_whole):
        return Reference("bound", solution.lower)
    optimal = exact.evaluate(scenario, solution.decide, **options)
    return replace(reference, performance=optimal.performance)


def _solve(
    scenario: Scenario, options: dict[str, Any], notes: list[str]
) -> tuple[exact.Solution, bool]:
    """The optimum under those limits that can be solved, and whether that is all of them."""
    if scenario.limits and options["discount"] < 1:
        notes.append("Limits are on long-run means, so with a discount the bound leaves them out.")
        return exact.solve(scenario.without_limits(), **options), False
    solution = exact.solve(scenario, **options)
    if not (is_whole := len(solvable_limits(scenario)) == len(scenario.limits)):
        notes.append("max_late has no exact optimum, so the bound leaves it out.")
    return solution, is_whole


def best_reference(
    scenario: Scenario,
    discount: float,
    max_states: int,
    progress: bool,
    notes: list[str],
    effort: float = QUICK_EFFORT,
) -> Reference | None:
    """The optimum, or else the best lower bound within `effort`. Adds to `notes` what it is."""
    observed, seeing = scenario.replace(sensing="present"), None
    if exact.refusal(observed, max_states=max_states) is None:
        options = {"discount": discount, "max_states": max_states, "progress": progress}
        try:
            seeing, is_whole = _solve(observed, options, notes)
        except exact.ImpossibleLimitsError as error:
            proviso = "even with every channel seen, " * scenario.sensing.hides_channels
            notes.append(f"No gaps: {proviso}{error}")
            return None
        if not scenario.sensing.hides_channels:
            return solved_reference(seeing, notes) if is_whole else Reference("bound", seeing.lower)
    bound = None
    if seeing is None or scenario.sensing.kind in SENSINGS_WITH_A_BOUND:
        try:
            bound = exact.lower_bound(scenario, discount=discount, effort=effort, progress=progress)
        except FlowSchedError as error:
            if seeing is None:
                notes.append(f"No gaps: {error}")
    if seeing and (bound is None or seeing.lower >= bound.cost):
        notes.append("The bound is the optimum of a scheduler that sees every channel.")
        return Reference("bound", seeing.lower)
    if bound is None:
        return None
    notes.append(
        f"The bound is from {bound.method}. The optimum may lie well above it, so a true gap can "
        f"be smaller.{' `flowsched bound` finds a tighter one.' if bound.effort < 1 else ''}"
    )
    notes += scenario.limits_ignored_by("The bound holds, but it")
    return Reference("bound", bound.cost)
