"""Measure a slot's time against the places, memory against the slots, replays, and start-up."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from gym_flowsched import Scenario, load_scenario
from gym_flowsched._util.tables import table_text
from gym_flowsched.baselines import make_baseline
from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv
from gym_flowsched.simulation import Simulator, Tracking

FIRST_STEP = (
    "import gymnasium, gym_flowsched; env = gymnasium.make('FlowSched-v0'); env.reset(); "
    "env.step(env.action_space.sample())"
)


def scaled(factor: int) -> Scenario:
    """Overloaded scenario5 with `factor` times everything, so that its places stay filled."""
    fields = load_scenario("scenario5").replace(arrivals="poisson", servers=factor).to_dict()
    for table in fields["classes"]:
        table["arrival"] = [rate * factor for rate in table["arrival"]]
        table |= {"capacity": 10 * factor, "initial": [5 * factor] * 2}
    return load_scenario(fields)


def started(scenario: Scenario) -> Simulator:
    simulator = Simulator(scenario, 1, Tracking(delays=True))
    simulator.seed(0)
    simulator.restart()
    return simulator


def slot_times(scenario: Scenario) -> list[float]:
    """Seconds per slot through `step` with the default views, and in a compiled run."""
    slots = 2_000_000 // scenario.places
    env, simulator = FlowSchedEnv(scenario), started(scenario)
    rule = make_baseline("pi-star", env)
    action, _ = rule.predict(env.reset(seed=0)[0])
    samples = []
    for _ in range(6):
        start = time.perf_counter()
        for _ in range(slots):
            env.step(action)
        middle = time.perf_counter()
        simulator.run(rule.runner, slots, threads=1)
        samples.append([middle - start, time.perf_counter() - middle])
    return (np.median(samples[1:], axis=0) / slots).tolist()


def peak_memory() -> list[list[str]]:
    simulator = started(load_scenario("scenario1"))
    runner, rows, done = make_baseline("pi-star", simulator.scenario).runner, [], 0
    for total in (10**6, 10**7, 10**8, 10**9):
        simulator.run(runner, total - done)
        done = total
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        rows.append([f"{total:,}", f"{peak:.1f}"])
    return rows


def replaying(log: Path, samples: int, rates: str) -> Scenario:
    """Two classes on a generated log whose rate changes with every sample, ten slots apart."""
    if not log.exists():
        rng = np.random.default_rng(0)
        level = np.where(np.cumsum(rng.random(samples) < 0.1) % 2, 40, 10)
        np.savetxt(log, level * rng.uniform(0.5, 1.5, samples), "%.3f", header="mbps", comments="")
    replay = {"paths": log, "thresholds": [18], "period_seconds": 0.1, "rates": rates}
    shared = {"rates_bps": [1e7, 4e7], "q_bg": 0.01, "q_gg": 0.99, "load": 0.25, "replay": replay}
    classes = [{"mean_size_bits": bits, **shared} for bits in (2e6, 16e6)]
    return load_scenario({"slot_seconds": 0.01, "classes": classes})


def replay_times(log: Path) -> list[list[str]]:
    """CPU time of a slot at each condition's mean rate and at measured rates, taken in turns."""
    steps: dict[tuple[str, str], tuple[Callable[[], object], int, int]] = {}
    for rates in ("mean", "measured"):
        scenario = replaying(log, 100_000, rates)
        for name, env, calls in (
            ("step", FlowSchedEnv(scenario), 20_000),
            ("step of 1,024 copies", FlowSchedVectorEnv(1024, scenario, threads=1), 500),
        ):
            env.reset(seed=0)
            env.action_space.seed(0)
            step = partial(env.step, env.action_space.sample())
            steps[name, rates] = step, calls, getattr(env, "num_envs", 1)
        run = partial(started(scenario).run, make_baseline("pi-star", scenario).runner, 10**6, 1)
        steps["compiled", rates] = run, 1, 10**6
    samples = defaultdict(list)
    for _ in range(8):
        for key, (step, calls, slots) in steps.items():
            start = time.process_time()
            for _ in range(calls):
                step()
            samples[key].append((time.process_time() - start) / (calls * slots) * 1e9)
    rows = []
    for name in dict.fromkeys(name for name, _ in steps):
        mean, measured = (statistics.median(samples[name, r][1:]) for r in ("mean", "measured"))
        rows.append([name, f"{mean:.0f}", f"{measured:.0f}", f"{measured / mean:.2f}"])
    return rows


def replay_memory(folder: Path) -> list[list[str]]:
    """What Python and NumPy allocate to read a log and play it. Arrow's buffers are not seen."""
    rows = []
    for samples in (10**4, 10**5, 10**6):
        scenario = replaying(folder / f"{samples}.csv", samples, "measured")
        tracemalloc.start()
        simulator = started(scenario)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del simulator
        rows.append([f"{samples:,}", f"{kept / 1e6:.2f}", f"{peak / 1e6:.2f}"])
    return rows


def print_replays() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["replay, ns a slot", "mean rates", "measured rates", "ratio"]
        print(table_text(header, replay_times(Path(folder, "timed.csv"))), end="\n\n")
        header = ["samples", "MB kept", "peak MB"]
        print(table_text(header, replay_memory(Path(folder))), end="\n\n")


def seconds_to_run(*arguments: str, cold: bool = False) -> str:
    samples = []
    for _ in range(4 if cold else 6):
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
            command, start = [sys.executable, *arguments], time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, env=environment)
            samples.append(time.perf_counter() - start)
    return f"{statistics.median(samples[1:]):.2f}"


def main() -> None:
    print(table_text(["slots", "peak MiB"], peak_memory()), end="\n\n")
    rows = []
    for scenario in map(scaled, (1, 10, 100, 1000)):
        times = slot_times(scenario)
        per_place = [f"{each * 1e9 / scenario.places:.1f}" for each in times]
        rows.append([f"{scenario.places:,}", f"{scenario.servers:,}", *per_place])
    print(table_text(["places", "M", "step, ns a place", "compiled, ns a place"], rows), end="\n\n")
    print_replays()
    rows = [
        ["import to first step", seconds_to_run("-c", FIRST_STEP)],
        ["the same with a cold cache", seconds_to_run("-c", FIRST_STEP, cold=True)],
        ["flowsched --help", seconds_to_run("-m", "gym_flowsched", "--help")],
    ]
    print(table_text(["whole process", "seconds"], rows))


if __name__ == "__main__":
    main()
