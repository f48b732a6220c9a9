"""Least-squares policy iteration (LSPI): the imitation expert for scenarios too large to solve.

Simulation only supplies the states. Bellman's equation is taken at each of them with its exact
expectation, so no sampling noise of arrivals or departures enters the fit. That uses the model, and
fits state values where the source fits action values.

Source: Lagoudakis and Parr (2003).
"""

from typing import NamedTuple

import numpy as np

from gym_flowsched.agents.generalist.dataset import Dataset
from gym_flowsched.agents.generalist.linear_values import Features, Floats, Index
from gym_flowsched.baselines import group_scores
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Runner, Simulator, Tracking, group_runner

_EXPONENTIALS = 200
_COPIES = 32
_SAMPLES = 96
"""States that a copy gives in a round, after `_WARM_UP` that are dropped."""
_WARM_UP = 48
_ARRIVALS_A_SAMPLE = 3
_TD_SHARE = 0.1
_RIDGE = 1e-8
_STATES = 512
_MOST_FULL = 0.004
_SETTLED = 0.001
"""The share of the cost that one more step of policy iteration may promise to save."""
_CONSISTENT = 0.01
"""How far the fitted cost may be from its estimate on new states, relatively."""


class Fit(NamedTuple):
    policy: Index
    weights: Floats
    cost: float
    promise: float


def lspi_dataset(scenario: Scenario, rng: np.random.Generator) -> Dataset | None:
    """None if classes are often full, or the fit does not settle or fails on new states."""
    fitted = fit_index(scenario, rng)
    if fitted is None:
        return None
    fit, counts = fitted
    has_choice = (np.count_nonzero(counts, axis=1) > 1) & (counts.sum(axis=1) > scenario.servers)
    if not has_choice.any():
        return None
    counts = rng.choice(counts[has_choice], _STATES)
    indices = fit.policy(counts)
    served = _served(indices, counts, scenario.servers)
    movable = np.minimum(served[:, :, None], (counts - served)[:, None, :])
    regrets = movable * (indices[:, :, None] - indices[:, None, :]) * has_choice.mean() / fit.cost
    return Dataset(
        counts.astype(np.int16), regrets.astype(np.float32), np.ones(_STATES, np.float32)
    )


def is_credible(scenario: Scenario, dataset: Dataset) -> bool:
    """A fit that claims to halve PI*'s cost has more likely gone wrong on rare states."""
    scores = group_scores("pi-star", scenario)
    return bool(dataset.regrets.mean(axis=0)[scores > scores[:, None]].sum() < 0.5)


def fit_index(scenario: Scenario, rng: np.random.Generator) -> tuple[Fit, Floats] | None:
    """A settled fit, and states that its own policy visits."""
    scores = group_scores("pi-star", scenario)
    counts = _visited(scenario, group_runner(scores), rng)
    if _share_full(scenario, counts) > 5 * _MOST_FULL:
        return None
    features = Features(scenario, counts, _EXPONENTIALS, rng)
    # A second rule shows the fit some states that PI* avoids.
    others = _visited(scenario, group_runner(group_scores("rb", scenario)), rng)
    if others.sum() < 1.5 * counts.sum():
        counts = np.vstack([counts, others[::2]])
    fit = _improve(scenario, features, counts, np.tile(scores, (len(counts), 1)), steps=2)
    for _ in range(3):
        own = _visited(scenario, fit.policy.runner, rng)
        if _share_full(scenario, own) > 10 * _MOST_FULL:
            return None
        if fit.promise < _SETTLED and _holds_on(scenario, features, fit, own):
            return (fit, own) if _share_full(scenario, own) < _MOST_FULL else None
        counts = np.vstack([rng.permutation(counts)[: len(own)], own])
        fit = _improve(scenario, features, counts, fit.policy(counts), steps=3)
    return None


def _improve(
    scenario: Scenario, features: Features, counts: Floats, indices: Floats, steps: int
) -> Fit:
    """Steps of policy iteration, each a blend of least Bellman error and least-squares TD.

    The first alone flattens what changes slowly. The second alone diverges on so few states.
    """
    now = features.now(counts)
    slow = _TD_SHARE * scenario.per_class("arrival_rate").sum() * (now - now.mean(axis=0))
    for _ in range(steps):
        served = _served(indices, counts, scenario.servers)
        falls, costs = now - features.expected(counts, served), features.slot_cost(counts, served)
        probes = (falls - falls.mean(axis=0) + slow).T / len(counts)
        matrix = probes @ falls
        # The second term is for features that never vary, as of a group that is never visited.
        matrix += np.diag(_RIDGE * np.abs(np.diag(matrix)) + 1e-16)
        weights = np.linalg.solve(matrix, probes @ costs)
        index, cost = features.index(weights), float((costs - falls @ weights).mean())
        indices = index(counts)
        saved = (_served(indices, counts, scenario.servers) - served) * indices
    return Fit(index, weights, cost, float(saved.sum(axis=1).mean() / abs(cost)))


def _holds_on(scenario: Scenario, features: Features, fit: Fit, counts: Floats) -> bool:
    """On a policy's own states, cost + E h(next) − h averages to its true cost, whatever h is."""
    served = _served(fit.policy(counts), counts, scenario.servers)
    changes = (features.expected(counts, served) - features.now(counts)) @ fit.weights
    cost = (features.slot_cost(counts, served) + changes).mean()
    return bool(abs(cost - fit.cost) < _CONSISTENT * fit.cost)


def _served(indices: Floats, counts: Floats, servers: int) -> Floats:
    order = np.argsort(-indices, axis=1)
    ranked, served = np.take_along_axis(counts, order, axis=1), np.empty_like(counts)
    free = servers - (ranked.cumsum(axis=1) - ranked)
    np.put_along_axis(served, order, free.clip(0, ranked), axis=1)
    return served


def _share_full(scenario: Scenario, counts: Floats) -> float:
    totals = np.add.reduceat(counts, scenario.first_group, axis=1)
    return float((totals >= scenario.per_class("capacity")).any(axis=1).mean())


def _visited(scenario: Scenario, runner: Runner, rng: np.random.Generator) -> Floats:
    simulator, groups = Simulator(scenario, _COPIES, Tracking()), scenario.groups
    simulator.seed(int(rng.integers(2**63)))
    simulator.restart()
    arrivals = _ARRIVALS_A_SAMPLE * scenario.servers**0.5
    stride = max(2, round(arrivals / scenario.per_class("arrival_rate").sum()))
    world, samples = simulator.world, []
    runner(simulator.model, world, 0, _COPIES, _WARM_UP * stride)
    for _ in range(_SAMPLES):
        runner(simulator.model, world, 0, _COPIES, stride)
        copies, users = np.nonzero(
            np.arange(world.flows.shape[1]) < world.stations["users"][:, None]
        )
        bins = copies * groups + world.flows["seen"][copies, users]
        samples.append(np.bincount(bins, minlength=_COPIES * groups).reshape(_COPIES, groups))
    return np.vstack(samples).astype(float)
