"""Time the exact solver against mdpsolver and QuantEcon on the paper's instances.

The last table varies how long a channel stays in a condition.

    make benchmark-solver
    python benchmarks/solvers.py scenario1 scenario6 --limit 300    # mdpsolver takes minutes

All three stop at the same width of interval. Our time covers everything from the scenario on; the
others are handed the finished matrix, and only their solve is timed.
"""

import itertools
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP

from gym_flowsched import exact, load_scenario
from gym_flowsched._util.tables import number, table_text
from gym_flowsched.scenario import PAPER_SCENARIOS, Scenario

TOLERANCE = 1e-6
DISCOUNT = 0.999
STAYS = (1, 2, 10, 100, 1_000, 10_000, 100_000, math.inf)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the median seconds."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return result, statistics.median(seconds)


def with_mdpsolver(scenario: Scenario, width: float, limit: float | None) -> tuple[float, float]:
    """The mean cost and the seconds taken; NaN and `limit` if it had to be stopped."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=run_mdpsolver, args=(scenario, width, theirs))
    process.start()
    theirs.close()
    ours.recv()
    result = ours.recv() if ours.poll(limit) else (math.nan, limit)
    process.terminate()
    return result


def run_mdpsolver(scenario: Scenario, width: float, pipe: Any) -> None:
    """Its default method: modified policy iteration, on all cores."""
    mdp = exact.export_mdp(scenario)
    firsts = np.searchsorted(mdp.states, np.arange(len(mdp.start) + 1))
    matrix = mdp.transitions

    def by_state(by_pair: list[Any]) -> list[Any]:
        return [by_pair[first:end] for first, end in itertools.pairwise(firsts)]

    def rows(entries: np.ndarray) -> list[Any]:
        return by_state([row.tolist() for row in np.split(entries, matrix.indptr[1:-1])])

    model = mdpsolver.model()
    model.mdp(
        rewards=by_state((-mdp.costs).tolist()),
        tranMatProbs=rows(matrix.data),
        tranMatColumns=rows(matrix.indices),
    )
    pipe.send("loaded")
    _, seconds = timed(lambda: model.solve(criterion="average", tolerance=width))
    # It reports relative values only. One Bellman step from them gives the mean cost.
    values = -np.array(model.getValueVector())
    change = np.minimum.reduceat(mdp.costs + matrix @ values, firsts[:-1]) - values
    pipe.send(((change.min() + change.max()) / 2, seconds))


def with_quantecon(scenario: Scenario, method: str, width: float) -> tuple[float, float]:
    mdp = exact.export_mdp(scenario)
    problem = DiscreteDP(-mdp.costs, mdp.transitions, DISCOUNT, mdp.states, mdp.actions)
    options = {"epsilon": width / (1 - DISCOUNT), "max_iter": 10**6}
    result, seconds = timed(lambda: problem.solve(method, **options))
    return -(1 - DISCOUNT) * (mdp.start @ result.v), seconds


def row(name: str, ours: exact.Solution, seconds: float, cost: float, theirs: float) -> list[str]:
    if not ours.converged or abs(cost / ours.cost - 1) > TOLERANCE:
        raise click.ClickException(f"{name}: {cost} disagrees with {ours}.")
    over = ">" if math.isnan(cost) else ""
    times = [f"{seconds:.4f}", f"{over}{theirs:.2f}", f"{over}{theirs / seconds:,.0f}"]
    return [name, number(ours.cost, ".7f"), number(cost, ".7f"), *times]


def header(first: str) -> list[str]:
    return [first, "our cost", "theirs", "our s", "their s", "ratio"]


def with_stay(slots: float) -> Scenario:
    """Two classes whose conditions last so long on average. With 1 they alternate."""
    channel = {"q_bg": 1 / slots, "q_gg": 1 - 1 / slots, "capacity": 10}
    classes = [
        {"completion": [0.007, 0.02], "arrival": [0.003, 0.003], **channel},
        {"completion": [0.06, 0.14], "arrival": [0.0195, 0.0195], **channel},
    ]
    return load_scenario({"classes": classes})


def stays_table(limit: float | None) -> str:
    """The mean cost beside mdpsolver, and a discounted one beside QuantEcon."""
    rows = []
    for slots in STAYS:
        scenario, name = with_stay(slots), "for ever" if math.isinf(slots) else f"{slots:,}"
        ours, seconds = timed(partial(exact.solve, scenario, tolerance=TOLERANCE), 9)
        mean = row(name, ours, seconds, *with_mdpsolver(scenario, TOLERANCE * ours.cost, limit))
        ours, seconds = timed(partial(exact.solve, scenario, discount=DISCOUNT), 9)
        theirs = with_quantecon(scenario, "policy_iteration", TOLERANCE * ours.cost)
        rows.append([*mean[:5], *row(name, ours, seconds, *theirs)[3:5]])
        click.echo("  ".join(rows[-1]), err=True)
    columns = ["our cost", "mdpsolver's", "our s", "its s", f"our s, β = {DISCOUNT}", "QuantEcon's"]
    return table_text(["stay", *columns], rows)


def paper_tables(names: tuple[str, ...], limit: float | None) -> None:
    scenarios, rows = [load_scenario(name) for name in names or PAPER_SCENARIOS], []
    for scenario in scenarios:
        ours, seconds = timed(lambda each=scenario: exact.solve(each, tolerance=TOLERANCE), 9)
        theirs = with_mdpsolver(scenario, TOLERANCE * ours.cost, limit)
        rows.append(row(scenario.name, ours, seconds, *theirs))
        click.echo("  ".join(rows[-1]), err=True)
    click.echo(table_text(header("mdpsolver, mean cost"), rows))

    scenario, rows = load_scenario("scenario1"), []
    ours, seconds = timed(lambda: exact.solve(scenario, discount=DISCOUNT, tolerance=TOLERANCE), 9)
    for method in ("policy_iteration", "modified_policy_iteration"):
        with_quantecon(scenario.replace(capacity=1), method, 1.0)  # compiles its kernels
        rows.append(
            row(method, ours, seconds, *with_quantecon(scenario, method, TOLERANCE * ours.cost))
        )
    click.echo("\n" + table_text(header(f"QuantEcon, scenario1, β = {DISCOUNT}"), rows))


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--limit", type=float, help="Stop mdpsolver after this many seconds.")
@click.option("--only-stays", is_flag=True, help="Print only the table by the length of a stay.")
def main(names: tuple[str, ...], limit: float | None, only_stays: bool) -> None:
    with_quantecon(with_stay(2).replace(capacity=1), "policy_iteration", 1.0)  # compiles it
    if not only_stays:
        paper_tables(names, limit)
    click.echo("\n" + stays_table(limit))


if __name__ == "__main__":
    main()
