"""Random small scenarios that favour the cases that break solvers."""

import numpy as np

from gym_flowsched import load_scenario


def awkward_scenario(seed):
    rng = np.random.default_rng(seed)
    classes = rng.choice([1, 2, 3], p=[0.15, 0.7, 0.15])
    shared, batch = rng.random() < 0.2, rng.random() < 0.25
    tables = [_awkward_class(rng, classes, shared, batch) for _ in range(classes)]
    if not any(sum(table["initial"]) + sum(table["arrival"]) for table in tables):
        tables[0]["initial"][-1] = 1
    return load_scenario(
        {
            "servers": int(rng.choice([1, 1, 2, 3])),
            "arrivals": str(rng.choice(["exclusive", "bernoulli", "poisson"])),
            "shared_channels": bool(shared),
            "one_per_class": bool(rng.random() < 0.2),
            "classes": tables,
        }
    )


def _awkward_class(rng, classes, shared, batch):
    conditions = rng.choice([1, 2, 2, 2, 3])
    capacity = int(rng.integers(1, 2 if classes == 3 else 3 if conditions == 3 else 4))
    same, mixing = np.eye(conditions), rng.dirichlet([1] * conditions, conditions)
    one_way = np.tril(mixing) / np.tril(mixing).sum(axis=1, keepdims=True)
    channels = [mixing, mixing, same, np.roll(same, 1, axis=1), 0.9999 * same + 1e-4 * mixing]
    completion = rng.choice([0, 1, *rng.uniform(0.02, 0.9, 4)], conditions)
    arrival = rng.dirichlet([1] * conditions) * rng.choice([0, 0.05, 0.3, 1]) / classes
    users = rng.integers(0, capacity + 1) if batch or rng.random() < 0.5 else 0
    spread = same[rng.integers(conditions)] if shared else np.ones(conditions) / conditions
    return {
        "holding_cost": float(rng.choice([0, 1, 1, 1, *rng.uniform(0.2, 4, 4)])),
        "completion": np.sort(completion).tolist(),
        "transition": [*channels, one_way][rng.integers(6)].tolist(),
        "arrival": (arrival * (rng.random(conditions) < 0.8) * (not batch)).tolist(),
        "capacity": capacity,
        "initial": rng.multinomial(users, spread).tolist(),
        "blocking_cost": float(rng.choice([0, rng.uniform(0, 10)])),
    }
