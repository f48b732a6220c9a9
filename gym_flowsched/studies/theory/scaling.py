"""Conjecture 2: PI*'s distance to the lower bound as servers and arrivals grow together."""

from pathlib import Path
from typing import NamedTuple

from gym_flowsched import exact
from gym_flowsched._util.plotting import figure_file
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import make_baseline
from gym_flowsched.comparing import simulate
from gym_flowsched.studies.theory.finding import Finding
from gym_flowsched.studies.theory.system import two_class_system

_SERVERS = (1, 2, 5, 10, 20, 50, 100, 200)
_LOAD = 0.8
_SERVER_SLOTS_A_RUN = 1_000_000
_NEAR = 0.02


class Distance(NamedTuple):
    servers: int
    bound: float
    cost: float
    gap: float
    gap_half_width: float
    blocking: float


def measure_distances(runs: int, seed: int, progress: bool) -> list[Distance]:
    results = []
    with progress_bar("many servers", len(_SERVERS), progress) as report:
        for done, servers in enumerate(_SERVERS):
            report(done)
            results.append(distance_at(servers, runs, seed))
    return results


def distance_at(servers: int, runs: int, seed: int) -> Distance:
    # Without blocking, the paper's relaxation is proportional to the scale.
    unblocked = two_class_system("Markov", _LOAD, servers=1, capacity=500_000)
    bound = servers * exact.lower_bound(unblocked, effort=0).cost
    scenario = two_class_system("Markov", _LOAD, servers, capacity=500 + 10 * servers)
    estimate = simulate(
        scenario,
        make_baseline("pi-star", scenario),
        control_variates=False,
        slots=runs * _SERVER_SLOTS_A_RUN // servers,
        warmup=2000 + 20_000 // servers,
        replications=runs,
        seed=seed,
    )
    gap, blocking = estimate.cost / bound - 1, estimate.performance.total.blocking
    return Distance(servers, bound, estimate.cost, gap, estimate.half_width / bound, blocking)


def judge_distances(results: list[Distance]) -> Finding:
    ends = [
        f"{each.gap:.1%} ±{each.gap_half_width:.1%} at M = {each.servers}"
        for each in (results[0], results[-1])
    ]
    holds = results[-1].gap + results[-1].gap_half_width < _NEAR
    return Finding("Conjecture 2", holds, f"PI* is above the bound by {' and '.join(ends)}")


def draw_distances(results: list[Distance], path: Path) -> None:
    with figure_file(path, (4.6, 3)) as figure:
        axes = figure.subplots()
        series = [(each.servers, 100 * each.gap, 100 * each.gap_half_width) for each in results]
        scales, gaps, half_widths = zip(*series, strict=True)
        axes.errorbar(scales, gaps, half_widths, fmt="o-", markersize=3.5)
        for servers, gap, _ in series:
            axes.annotate(f"{gap:z.1f}", (servers, gap), (3, 5), textcoords="offset points", size=8)
        axes.axhline(0, color="0.6", linewidth=0.6)
        axes.set(xscale="log", xlabel="servers M", ylabel="PI*'s cost above the bound (%)")
        axes.set_xticks(_SERVERS, map(str, _SERVERS))
        axes.set_title(f"Arrivals in proportion to M, at ϱ* = {_LOAD}")
