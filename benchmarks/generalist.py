"""The generalist on the built-in scenarios that are too large to solve: its speed, and its cost."""

import argparse
import time

from gym_flowsched import compare, load_scenario
from gym_flowsched._util.tables import table_text
from gym_flowsched.baselines import make_baseline
from gym_flowsched.comparing import comparison_text
from gym_flowsched.simulation import Simulator, Tracking

LARGE = ("five-classes", "eight-servers", "many-conditions")
COPIES, WARM_UP = 16, 5_000


def slots_a_second(name: str, slots: int) -> float:
    """On one core, by CPU time, once the code is compiled and the queues have filled."""
    scenario = load_scenario(name)
    simulator, policy = Simulator(scenario, COPIES, Tracking()), make_baseline("generalist", name)
    simulator.seed(0)
    simulator.restart()
    simulator.run(policy.runner, WARM_UP, threads=1)
    start = time.process_time()
    simulator.run(policy.runner, slots // COPIES, threads=1)
    return slots / (time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["speed", "cost"])
    parser.add_argument(
        "--slots", type=int, help="by default 400,000 for speed, 4 million for cost"
    )
    options = parser.parse_args()
    if options.measure == "speed":
        rows = [[name, f"{slots_a_second(name, options.slots or 400_000):,.0f}"] for name in LARGE]
        print(table_text(["scenario", "slots a second"], rows))
        return
    rules = ["generalist", "pi-star", "pi-ss", "pi-one", "sb", "pb", "rb", "cmu"]
    for name in LARGE:
        print(comparison_text(compare(name, rules, slots=options.slots or 4_000_000)), end="\n\n")


if __name__ == "__main__":
    main()
