"""The command `flowsched solve`, which finds the optimal cost by policy iteration."""

import click

from gym_flowsched.cli.options import discount_option, json_option
from gym_flowsched.cli.printing import number, print_json, print_table, print_text

_WITHOUT_LATE = "max_late has no exact optimum. This cost leaves it out, so it is a lower bound."


@click.command()
@click.argument("scenario")
@discount_option
@click.option("--tolerance", type=float, metavar="T", help="Its relative width; by default 1e-6.")
@click.option("--max-states", type=click.IntRange(1), metavar="N", help="The most states to solve.")
@json_option
def command(scenario: str, discount: float, as_json: bool, **limits: float | None) -> None:
    """Find the optimal cost, with an interval that is certain to hold it.

    Under a scenario's limits, it is the least cost of any policy that meets them.

    \b
    Example:
      flowsched solve scenario5:0.1 --discount 0.99
    """
    from gym_flowsched.exact import solve
    from gym_flowsched.scenario import load_scenario

    given: dict = {name: value for name, value in limits.items() if value is not None}
    solution = solve(scenario, discount=discount, progress=True, **given)
    figures = {name: getattr(solution, name) for name in ("cost", "lower", "upper")}
    kinds = [limit.kind for limit in load_scenario(scenario).limits]
    notes = [_WITHOUT_LATE] if "late" in kinds else []
    if as_json:
        facts = {"states": solution.states, "converged": solution.converged, "discount": discount}
        print_json(figures | facts | ({"prices": solution.prices, "notes": notes} if kinds else {}))
        return
    row = [number(value, ".10g") for value in figures.values()]
    print_table([*figures, "states"], [[*row, f"{solution.states:,}"]], left=())
    if kinds:
        print_text(notes[0] if notes else "This is the optimum under the scenario's limits.")
    if solution.lower == float("inf"):
        print_text("Some users may never finish, whatever the policy, so the total is infinite.")
    if not solution.converged:
        print_text("The solver did not reach its tolerance. Only the interval is certain.")
