"""What gaps are measured from: the optimum, or else a lower bound on it."""

from gym_flowsched import exact
from gym_flowsched.comparing.figures import Reference
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.exact.bounds.best import QUICK_EFFORT, SENSINGS_WITH_A_BOUND
from gym_flowsched.scenario import Scenario


def solved_reference(solution: exact.Solution, notes: list[str]) -> Reference:
    if solution.converged:
        return Reference("optimum", solution.cost)
    notes.append(
        "The solver did not reach its tolerance. The optimum lies from "
        f"{solution.lower:.8g} to {solution.upper:.8g}, and the bound is the lower end."
    )
    return Reference("bound", solution.lower)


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
        seeing = exact.solve(observed, discount=discount, max_states=max_states, progress=progress)
        if not scenario.sensing.hides_channels:
            return solved_reference(seeing, notes)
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
    return Reference("bound", bound.cost)
