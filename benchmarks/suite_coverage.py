"""How often suite 2's 95% intervals hold the true value.

On `switching` the true cost is known, so the protocol's simulation is repeated with other seeds.
On a task without an optimum, a pool of replications stands in for the truth, and simulations of
the protocol's size are drawn from it. The intervals are those of the best rule's cost, and of its
paired difference from cmu, from which a score is made.
"""

import argparse

import numpy as np

from gym_flowsched import compare, simulate
from gym_flowsched._util.tables import table_text
from gym_flowsched.studies.benchmark import SUITES
from gym_flowsched.studies.benchmark.statistics import Interval, resample

SUITE = SUITES[2]
DRAWS = 500


def replications(task, rule, repeats):
    count = repeats * SUITE.replications
    lengths = {"slots": task.slots * count, "replications": count, "warmup": task.warmup}
    return simulate(task.name, rule, seed=1, control_variates=False, **lengths).costs


def coverage(simulations, truth):
    intervals = [
        Interval.of(resample([costs], DRAWS, seed)[:, 0]) for seed, costs in enumerate(simulations)
    ]
    return f"{np.mean([each.low <= truth <= each.high for each in intervals]):.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="on switching")
    parser.add_argument("--pool", type=int, default=16, help="in simulations of the protocol")
    options = parser.parse_args()
    rng, rows = np.random.default_rng(0), []
    for task in SUITE.tasks.values():
        if task.name == "switching":
            exact = compare(task.name, [task.best_rule]).policies[0].cost
            costs = replications(task, task.best_rule, options.repeats)
            rows.append([task.name, coverage(costs.reshape(options.repeats, -1), exact), "-"])
        elif task.best_known:
            best, second = (replications(task, r, options.pool) for r in (task.best_rule, "cmu"))
            picks = rng.integers(len(best), size=(1000, SUITE.replications))
            pools = (best, second - best)
            rows.append([task.name, *(coverage(pool[picks], pool.mean()) for pool in pools)])
    print(table_text(["task", "cost", "difference"], rows))


if __name__ == "__main__":
    main()
