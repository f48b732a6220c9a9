"""Time `solve` and `compare` on slow channels, against the same channels 100 times as fast.

    python benchmarks/stays.py [--seeds 20] [--states 50000] [--only solve]

The first row is a scenario of 246,016 states as a real log gives it. The others are random, with
two to five conditions and stays of 100 to 100,000 slots. Times are CPU seconds.
"""

import math
import statistics
import time
from collections.abc import Callable

import click
import numpy as np

from gym_flowsched import compare, exact, load_scenario
from gym_flowsched._util.tables import table_text
from gym_flowsched.scenario import Scenario

SPEED_UP = 100
FROM_A_LOG = {
    "name": "from a log",
    "classes": [
        {"completion": [0.007, 0.02], "q_bg": 0.002, "q_gg": 0.998, "arrival": 0.006},
        {"completion": [0.06, 0.14], "q_bg": 0.0024, "q_gg": 0.9976, "arrival": 0.039},
    ],
}


def mean_stay(scenario: Scenario) -> float:
    """The slots that a condition lasts, averaged over the groups."""
    staying = np.concatenate([np.diag(each.transition) for each in scenario.classes])
    return float(np.mean(1 / (1 - staying)))


def sped_up(scenario: Scenario, factor: float) -> Scenario:
    """With every change of condition `factor` times as likely."""
    fields = scenario.to_dict()
    for table in fields["classes"]:
        same = np.eye(len(table["transition"]))
        moves = same + factor * (np.array(table["transition"]) - same)
        table["transition"] = moves.clip(0, 1).tolist()
    return load_scenario(fields)


def random_scenario(seed: int, most_states: int) -> Scenario:
    """Nearer conditions are likelier to follow. The load is 0.5 to 0.95 at the mean rates."""
    rng, conditions = np.random.default_rng(seed), 2 + seed % 4
    classes = 3 if conditions == 2 and rng.random() < 0.5 else 2
    capacity = max(
        users
        for users in range(1, 1000)
        if math.comb(users + conditions, conditions) ** classes <= most_states
    )
    stay, load, tables = 10 ** rng.uniform(2, 5), rng.uniform(0.5, 0.95), []
    same, apart = np.eye(conditions), np.abs(np.subtract.outer(*[range(conditions)] * 2))
    for share in rng.dirichlet([3] * classes):
        best = 10 ** rng.uniform(-2, -0.5)
        completion = best * np.sort([*rng.uniform(0.05, 1, conditions - 1), 1])
        jumps = rng.random(same.shape) * 0.2**apart * (1 - same)
        jumps /= jumps.sum(axis=1, keepdims=True)
        leaving = rng.uniform(0.5, 1, (conditions, 1)) / stay
        tables.append(
            {
                "completion": completion.tolist(),
                "transition": (same + leaving * (jumps - same)).tolist(),
                "arrival": float(load * share * completion.mean()),
                "capacity": capacity,
                "holding_cost": rng.uniform(0.5, 2),
            }
        )
    return load_scenario({"name": f"seed {seed}", "classes": tables})


def solved(scenario: Scenario) -> bool:
    return exact.solve(scenario).converged


def compared(scenario: Scenario) -> bool:
    result = compare(scenario)
    return result.method == "exact" and result.reference.kind == "optimum"


def seconds(job: Callable[[Scenario], bool], scenario: Scenario) -> float:
    started = time.process_time()
    if not job(scenario):
        raise click.ClickException(f"{scenario.name} was not {job.__name__} exactly.")
    return time.process_time() - started


@click.command(help=__doc__)
@click.option("--seeds", default=20, help="How many random scenarios.")
@click.option("--states", default=50_000, help="The most states of each.")
@click.option("--only", type=click.Choice(["solve", "compare"]))
def main(seeds: int, states: int, only: str | None) -> None:
    jobs = {"solve": solved, "compare": compared}
    jobs = {only: jobs[only]} if only else jobs
    from_a_log = load_scenario(FROM_A_LOG).replace(capacity=30)
    for job in jobs.values():
        job(from_a_log.replace(capacity=6))  # loads the compiled code
    rows, ratios = [], {name: [] for name in jobs}
    for slow in [from_a_log, *(random_scenario(seed, states) for seed in range(seeds))]:
        size = math.prod(
            math.comb(each.capacity + each.conditions, each.capacity) for each in slow.classes
        )
        row = [slow.name, str(slow.classes[0].conditions), f"{size:,}", f"{mean_stay(slow):,.0f}"]
        for name, job in jobs.items():
            times = seconds(job, slow), seconds(job, sped_up(slow, SPEED_UP))
            ratios[name].append(times[0] / times[1])
            row += [f"{each:.2f}" for each in (*times, ratios[name][-1])]
        rows.append(row)
        click.echo("  ".join(row), err=True)
    columns = [title for name in jobs for title in (name, "if fast", "ratio")]
    click.echo(table_text(["scenario", "conditions", "states", "stay", *columns], rows))
    for name, each in ratios.items():
        click.echo(f"{name}: median ratio {statistics.median(each):.2f}, highest {max(each):.2f}")


if __name__ == "__main__":
    main()
