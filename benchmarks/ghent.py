"""The study of docs/traces.md, on the 4G/LTE logs of Van der Hooft and others (Ghent, 2016).

FOLDER holds report_foot_*.json, report_car_*.json and report_train_*.json, as converted in the
repository UMass-LIDS/sabre. Walkers fetch 16 Mbit, and riders of cars and trains 2 Mbit.
"""

import argparse
import glob
import time
from pathlib import Path

from gym_flowsched import Scenario, load_scenario, replay_study, simulate, train
from gym_flowsched._util.tables import table_text, with_interval
from gym_flowsched.traces import fit_channel, write_scenario

CLASSES = {"walkers": ["foot"], "riders": ["car", "train"]}
TRAFFIC = {"mean_size_bits": [16e6, 2e6], "arrival_per_second": [0.6, 4.98], "slot_seconds": 0.01}
CONDITIONS, CAPACITY = 5, 100
WINDOWS = (100, 1000, 10_000, 100_000)
PARTS = ("conditions", "rules", "learner")


def fitted(logs: Path, out: Path, conditions: int, hold_out: float, capacity: int) -> Scenario:
    fits = {
        name: fit_channel(
            [f"{glob.escape(str(logs))}/report_{kind}_*.json" for kind in kinds],
            conditions=conditions,
            hold_out=hold_out,
        )
        for name, kinds in CLASSES.items()
    }
    write_scenario(fits, out, replay=True, capacity=capacity, overwrite=True, **TRAFFIC)
    return load_scenario(out)


def at_mean_rates(scenario: Scenario) -> Scenario:
    fields = scenario.to_dict()
    for table in fields["classes"]:
        table["replay"]["rates"] = "mean"
    return load_scenario(fields)


def cost_table(heading: str, runs: dict[str, tuple[Scenario, str]], slots: int) -> dict[str, float]:
    results = {name: simulate(*run, slots=slots) for name, run in runs.items()}
    rows = [
        [name, with_interval(each.cost, each.half_width), f"{each.performance.total.blocking:.4%}"]
        for name, each in results.items()
    ]
    print(table_text([heading, "cost", "blocking"], rows), end="\n\n", flush=True)
    return {name: each.cost for name, each in results.items()}


def by_conditions(logs: Path, folder: Path, slots: int) -> None:
    """max-rate on all the logs, with room for everyone."""
    scenarios = {n: fitted(logs, folder / "all.toml", n, 0, 150) for n in (2, 5, 16)}
    runs = {f"{n} conditions' means": (at_mean_rates(s), "max-rate") for n, s in scenarios.items()}
    cost_table("rates", runs | {"as measured": (scenarios[2], "max-rate")}, 2 * slots)


def trained(scenario: Scenario, folder: Path, seed: int, steps: int | None) -> Path:
    """An agent that is already there is kept, or finished. Its own table is cut short."""
    start, how = time.process_time(), {"slots": 6400, "keep_last": True, "resume": folder.exists()}
    run = train(scenario, algo="model-free-ppo", steps=steps, seed=seed, out=folder, **how)
    print(f"Seed {seed}: {run.steps:,} steps, {time.process_time() - start:.0f} CPU s", flush=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--out", type=Path, default=Path("runs/ghent"), help="for the agents")
    parser.add_argument("--slots", type=int, default=10_000_000, help="for each cost")
    parser.add_argument("--steps", type=int, help="for each agent; by default the learner's own")
    parser.add_argument("--resamples", type=int, default=20, help="of the files")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    parts, slots = [options.only] if options.only else PARTS, options.slots
    effort = {"slots": slots, "resamples": options.resamples}

    if "conditions" in parts:
        by_conditions(options.logs, options.out, slots)
    half = fitted(options.logs, options.out / "half.toml", CONDITIONS, 0.5, CAPACITY)
    if "rules" in parts:
        windows = {f"pf:{each}": (half, f"pf:{each}") for each in WINDOWS}
        costs = cost_table("on the fitted logs", windows, slots)
        rules = ["max-rate", "pi-star", min(costs, key=costs.__getitem__), "generalist"]
        print(replay_study(half, rules, **effort), end="\n\n", flush=True)
    if "learner" in parts:
        agents = {
            f"seed {seed}": trained(
                half, options.out / f"model-free-ppo-{seed}", seed, options.steps
            )
            for seed in range(options.seeds)
        }
        print(replay_study(half, {"max-rate": "max-rate", **agents}, **effort))


if __name__ == "__main__":
    main()
