"""How near `model-free-ppo` comes to a limit, and to the optimum under it. All figures are exact.

python benchmarks/limits.py               # the manual's four limits, five seeds each
python benchmarks/limits.py --tuning      # those that the prices' gains were chosen on
"""

import argparse
import json
from pathlib import Path
from statistics import median

from gym_flowsched import compare, load_scenario
from gym_flowsched.agents.model_free.learner import ModelFreeLearner
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.comparing import exact_evaluation
from gym_flowsched.scenario import Scenario

# Each is a class's position, and the limit on its mean delay.
LIMITS = {
    "switching": (1, 5),
    "long-fades": (1, 8),
    "dear-and-cheap": (0, 300),
    "three-servers": (1, 13.5),
}
TUNING_LIMITS = {"crossing": (1, 6), "costly-calls": (0, 220), "two-masts": (1, 10.5)}
TUNING_FILE = Path(__file__).with_name("tuning_scenarios.json")
TUNING_SCENARIOS = {each["name"]: each for each in json.loads(TUNING_FILE.read_text("utf-8"))}


def with_limit(name: str, position: int, slots: float) -> Scenario:
    fields = load_scenario(TUNING_SCENARIOS.get(name, name)).to_dict()
    fields["classes"][position]["max_delay"] = slots
    return load_scenario(fields)


def learned_figures(scenario: Scenario, seed: int) -> tuple[float, float]:
    """The cost and the limited delay of what `train` would keep."""
    settings = settings_for("model-free-ppo", scenario, {})
    learner = ModelFreeLearner(scenario, settings, seed)
    while learner.steps_done < settings.steps:
        learner.advance()
    result = exact_evaluation(scenario, learner.policy(scenario, settings, learner.weights()))
    return result.cost, result.performance.by_class[scenario.limits[0].user_class].delay


def report(name: str, position: int, slots: float, seeds: int) -> None:
    scenario = with_limit(name, position, slots)
    rules = compare(scenario, "pi-star")
    assert rules.reference and rules.mixture
    optimum = rules.reference.cost
    print(f"{name}: optimum {optimum:.5f}, mixture of rules {rules.mixture.gap:+.1%}", flush=True)
    excesses, gaps = [], []
    for seed in range(seeds):
        cost, delay = learned_figures(scenario, seed)
        excesses.append(delay / slots - 1)
        gaps.append(cost / optimum - 1)
        print(f"  seed {seed}: delay {excesses[-1]:+.1%}, cost {gaps[-1]:+.1%}", flush=True)
    print(f"  median: delay {median(excesses):+.1%}, cost {median(gaps):+.1%}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these scenarios")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    for name, limit in (TUNING_LIMITS if options.tuning else LIMITS).items():
        if name in options.names or not options.names:
            report(name, *limit, options.seeds)
