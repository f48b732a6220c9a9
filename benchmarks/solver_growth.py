"""How the exact solver's time and memory grow with the states.

    python benchmarks/solver_growth.py [--plot docs/images/solver-growth.png]

Each solve runs in a new process, whose peak resident memory includes Python and its libraries.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click

from gym_flowsched import exact, load_scenario
from gym_flowsched._util.tables import table_text
from gym_flowsched.exact.size import estimate_size
from gym_flowsched.scenario import Scenario

THREE_CLASSES = {
    "servers": 3,
    "classes": [
        {"completion": [0.004, 0.012], "q_bg": 0.2, "q_gg": 0.8, "arrival": 0.009},
        {"completion": [0.02, 0.05], "q_bg": 0.1, "q_gg": 0.4, "arrival": 0.03},
        {"completion": [0.1, 0.2], "q_bg": 0.3, "q_gg": 0.7, "arrival": 0.1},
    ],
}
SERIES = {
    "scenario1": ("scenario1", (10, 20, 30, 43, 60, 78)),
    "scenario6": ("scenario6", (10, 20, 30, 43)),
    "three classes, M = 3": (THREE_CLASSES, (4, 6, 9, 13)),
}


class Measurement(NamedTuple):
    states: int
    seconds: float
    gigabytes: float
    width: float


def measure(scenario: Scenario) -> Measurement:
    started = time.perf_counter()
    solution = exact.solve(scenario)
    seconds = time.perf_counter() - started
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Measurement(solution.states, seconds, peak / 1e9, solution.upper / solution.lower - 1)


def draw(results: dict[str, list[Measurement]], path: Path) -> None:
    from gym_flowsched._util.plotting import figure_file

    with figure_file(path, (7.5, 3)) as figure:
        time_axes, memory_axes = figure.subplots(1, 2)
        for name, series in results.items():
            states, seconds, gigabytes, _ = zip(*series, strict=True)
            time_axes.loglog(states, seconds, "o-", label=name)
            memory_axes.loglog(states, gigabytes, "o-")
        time_axes.set(xlabel="states", ylabel="seconds")
        memory_axes.set(xlabel="states", ylabel="peak memory (GB)")
        for axes in (time_axes, memory_axes):
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.yaxis.set_major_formatter("{x:g}")
        time_axes.legend()


@click.command(help=__doc__)
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw the results here.")
def main(plot: Path | None) -> None:
    results: dict[str, list[Measurement]] = {name: [] for name in SERIES}
    rows = []
    for name, (source, capacities) in SERIES.items():
        for capacity in capacities:
            scenario = load_scenario(source).replace(capacity=capacity)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                result = process.submit(measure, scenario).result()
            results[name].append(result)
            sizes = [f"{result.gigabytes:.2f}", f"{estimate_size(scenario).memory / 1e9:.2f}"]
            figures = [f"{result.states:,}", f"{result.seconds:.2f}", *sizes, f"{result.width:.0e}"]
            rows.append([name, str(capacity), *figures])
    header = ["scenario", "capacity", "states", "seconds", "GB", "estimate", "width"]
    click.echo(table_text(header, rows))
    if plot:
        draw(results, plot)


if __name__ == "__main__":
    main()
