"""Does SB stay close to PI* with more than two conditions? Simulate both on random scenarios.

Each scenario keeps its loads, sizes and range of rates as the number of conditions grows.
"""

import argparse

import numpy as np

from gym_flowsched import Scenario, load_scenario, simulate
from gym_flowsched._util.tables import number, table_text, with_interval
from gym_flowsched.baselines import make_baseline
from gym_flowsched.simulation import mean_interval

CONDITIONS = (2, 3, 5, 8)


def random_scenario(seed: int, conditions: int, unequal_costs: bool) -> Scenario:
    """Two classes whose channels move between neighbouring conditions."""
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    load, share = random.uniform(0.5, 0.9), random.uniform(0.2, 0.8)
    classes = []
    for part in (share, 1 - share):
        best, spread = log_uniform(0.02, 0.5), log_uniform(2, 30)
        moving, best_to_worst = log_uniform(0.05, 0.8), log_uniform(0.1, 10)
        holding_cost = log_uniform(1, 10)
        odds = best_to_worst ** (1 / (conditions - 1))
        moves = moving / (1 + odds) * (odds * np.eye(conditions, k=1) + np.eye(conditions, k=-1))
        classes.append(
            {
                "completion": np.geomspace(best / spread, best, conditions).tolist(),
                "transition": (moves + np.diag(1 - moves.sum(axis=1))).tolist(),
                "arrival": load * part * best,
                "holding_cost": holding_cost if unequal_costs else 1,
            }
        )
    return load_scenario({"classes": classes})


def excess(scenario: Scenario, slots: int, seed: int) -> tuple[float, float]:
    """SB's cost above PI*'s in percent, and the half-width of its paired interval."""
    pi_star, sb = (
        simulate(
            scenario,
            make_baseline(name, scenario),
            slots=slots,
            seed=seed,
            replications=16,
            control_variates=False,
        )
        for name in ("pi-star", "sb")
    )
    return mean_interval(100 * (sb.costs - pi_star.costs) / pi_star.cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=100)
    parser.add_argument("--slots", type=int, default=1_000_000)
    parser.add_argument("--unequal-costs", action="store_true", help="holding costs of 1 to 10")
    options = parser.parse_args()
    rows = []
    for conditions in CONDITIONS:
        results = [
            excess(random_scenario(seed, conditions, options.unequal_costs), options.slots, seed)
            for seed in range(options.scenarios)
        ]
        means = np.array(results)[:, 0]
        rows.append(
            [
                str(conditions),
                with_interval(*mean_interval(means)),
                *(number(np.percentile(means, share), ".2f") for share in (50, 90)),
                with_interval(*min(results)),
                with_interval(*max(results)),
                str(np.count_nonzero(means > 2)),
            ]
        )
    print(f"SB's cost above PI*'s, in percent, on {options.scenarios} scenarios")
    print(table_text(["conditions", "mean", "median", "90%", "least", "most", "above 2"], rows))


if __name__ == "__main__":
    main()
