"""Rollouts for value-index: sampled states, and costs minus a martingale control variate.

Departures, arrivals and changes of channel move v far more than one choice does. The *innovation*
of such an event is the times that it happened minus the times expected. The control variate is the
sum of each innovation × what its event does to v. Its mean is zero whatever v is, so subtracting it
from the costs removes noise and nothing else.

Source: Henderson and Glynn (2002).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.agents.value_index.kernels import (
    Network,
    Workspace,
    run_slot,
    state_key,
    state_value,
    workspace,
)
from gym_flowsched.envs import FlowSchedVectorEnv
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.records import Model, World, record

_FADE = record(source="i8", target="i8", probability="f8")
# A channel that forgets faster than this share per slot moves v too little to be worth the work.
_SLOW_FADING = 0.15
_TARGETS = 2


class Samples(NamedTuple):
    """Arrays [copy, sample, ...]."""

    states: NDArray[np.int64]
    """Post-decision states: the users in each group just after a slot's departures."""
    costs: NDArray[np.float64]
    """Since the sample before, minus the control variate."""
    innovations: NDArray[np.float64]
    """Since the sample before, for `smooth.arrivals_and_departures`."""


class _Effects(NamedTuple):
    """What one arrival would add to the cost to go, in the present state."""

    by_group: NDArray[np.float64]
    """The rise in v, or the blocking cost if the class is full."""
    by_class: NDArray[np.float64]
    """The mean over the class's groups. It stands for a blocked arrival, whose group is unknown."""


def sample(network: Network, simulator: Simulator, count: int, stride: int) -> Samples:
    """Run each copy of a simulator that has just restarted, and note it every `stride` slots."""
    scenario, shape = simulator.scenario, (simulator.copies, count)
    groups, classes = scenario.groups, len(scenario.classes)
    samples = Samples(
        np.zeros((*shape, groups), np.int64), np.empty(shape), np.zeros((*shape, classes + groups))
    )
    work = workspace(network, samples.costs.size * stride)
    fades, effects = _slow_fades(scenario), _Effects(np.empty(groups), np.empty(classes))
    _collect(network, work, simulator.model, simulator.world, fades, stride, effects, samples)
    return samples


def advantages(
    env: FlowSchedVectorEnv,
    policy: Any,
    seed: int,
    counts: NDArray[np.int64],
    shape: tuple[int, int],
) -> NDArray[np.float64]:
    """By [copy, sample]: the rewards of `env` in the slots that `sample` meets from the same start.

    `shape` is the `count` and the `stride`. The same seed and policy give the same trajectory.
    """
    observations, _ = env.reset(seed=seed, options={"counts": counts})
    sums, going_on = (
        np.zeros((env.num_envs, shape[0])),
        counts.any(axis=1) | (not env.scenario.is_batch),
    )
    for number, _ in np.ndindex(shape):
        observations, rewards, terminated, *_ = env.step(policy.predict(observations)[0])
        sums[:, number] += rewards * going_on
        going_on &= ~terminated
    return sums


def _slow_fades(scenario: Scenario) -> NDArray[Any]:
    """The likeliest changes of condition, in the classes whose users each have a slow channel."""
    fades = []
    for first, each in zip(scenario.first_group, scenario.classes, strict=True):
        probabilities = np.array(each.transition)
        sizes = np.sort(np.abs(np.linalg.eigvals(probabilities)))
        if scenario.shared_channels or not (sizes[:-1] > 1 - _SLOW_FADING).any():
            continue
        np.fill_diagonal(probabilities, 0)
        for source, row in enumerate(probabilities):
            targets = np.argsort(-row)[:_TARGETS]
            fades += [(first + source, first + to, row[to]) for to in targets if row[to]]
    return np.array(fades, _FADE)


@kernel
def _collect(
    network: Network,
    work: Workspace,
    model: Model,
    world: World,
    fades: Any,
    stride: int,
    effects: _Effects,
    samples: Samples,
) -> None:
    """Fill `samples`. A slot's events come in the order departures, fades, arrivals.

    A state is noted after the departures, so the cost of reaching it is the sum over its slots of

        cost − variate(this slot's departures) − variate(the slot before's fades and arrivals).

    The exception is a blocked arrival, whose cost is paid in its own slot and is cancelled there.
    """
    for copy in range(len(samples.costs)):
        station = world.stations[copy]
        carried = 0.0  # the variate of the slot before's fades and arrivals
        for number in range(samples.costs.shape[1]):
            innovations = samples.innovations[copy, number]
            cost, expected, effects_are_stale = 0.0, 0.0, True
            for slot in range(stride):
                if slot == stride - 1:  # this slot's arrivals belong to the next sample
                    _note_arrivals(network, world, copy, stride, innovations)
                cost += run_slot(network, work, model, world, copy) - carried
                cost -= _departure_variate(network, work, world, copy, innovations)
                carried = _fading_variate(network, work, world, copy, fades) if len(fades) else 0.0

                # The arrivals' variate is their effect minus its expectation. Effects change little
                # until somebody comes or goes, so they are kept until then.
                _count_stayers(world, copy, work.counts, True)
                if effects_are_stale or station.completed or model.system[0].shared_channels:
                    expected = _find_effects(network, work, model, world, copy, effects)
                carried -= expected
                has_arrivals = station.users > _total(work.counts) or station.blocked > 0
                if has_arrivals:
                    carried += _admitted_effect(world, copy, effects)
                    cost -= _blocked_effect(world, copy, effects)
                effects_are_stale = has_arrivals
            samples.costs[copy, number] = cost
            _count_stayers(world, copy, samples.states[copy, number], False)


@inlined
def _total(counts: Any) -> int:
    total = 0
    for count in counts:
        total += count
    return total


@inlined
def _count_stayers(world: World, copy: int, counts: Any, after_fading: bool) -> None:
    """The users whom the last slot neither brought nor took away, by group."""
    station = world.stations[copy]
    for group in range(len(counts)):
        counts[group] = 0
    for index in range(station.users):
        flow = world.flows[copy, index]
        if flow.arrived_at < station.slot:
            counts[flow.seen if after_fading else flow.place] += 1


@inlined
def _note_arrivals(network: Network, world: World, copy: int, slots: int, innovations: Any) -> None:
    """Each class's arrivals in the last `slots`, minus their expectation. It clears their tally."""
    for number, user_class in enumerate(network.classes):
        queue = world.queues[copy, number]
        innovations[number] = queue.arrived - slots * user_class.arrival
        queue.arrived = 0


@inlined
def _departure_variate(
    network: Network, work: Workspace, world: World, copy: int, innovations: Any
) -> float:
    """Σ (departures − μ × users served) × the change in v, over the groups.

    It adds each group's first factor to `innovations`. It needs `work` as `run_slot` left it, and
    counts `work.counts` down from the users before the slot to those who departed.
    """
    station, variate, classes = world.stations[copy], 0.0, len(network.classes)
    for index in range(station.users):
        flow = world.flows[copy, index]
        if flow.arrived_at < station.slot:
            work.counts[flow.place] -= 1
            if flow.served_at == station.slot - 1:
                served = network.groups[flow.place]
                variate += served.completion * work.savings[flow.place]
                innovations[classes + flow.place] -= served.completion
    for group, departed in enumerate(work.counts):
        innovation = departed * (1 - network.groups[group].completion)
        variate -= innovation * work.savings[group]
        innovations[classes + group] += innovation
    return variate


@inlined
def _fading_variate(
    network: Network, work: Workspace, world: World, copy: int, fades: Any
) -> float:
    """Σ (users who made the move − those expected to) × the change in v, over the `fades`."""
    station, counts, variate = world.stations[copy], work.counts, 0.0
    _count_stayers(world, copy, counts, False)
    here = state_value(network, work, state_key(network, counts))
    for fade in fades:
        if counts[fade.source] == 0:
            continue
        innovation = -counts[fade.source] * fade.probability
        for index in range(station.users):
            flow = world.flows[copy, index]
            has_faded = flow.place == fade.source and flow.seen == fade.target
            innovation += has_faded and flow.arrived_at < station.slot
        counts[fade.source] -= 1
        counts[fade.target] += 1
        variate += innovation * (state_value(network, work, state_key(network, counts)) - here)
        counts[fade.source] += 1
        counts[fade.target] -= 1
    return variate


@inlined
def _find_effects(
    network: Network, work: Workspace, model: Model, world: World, copy: int, effects: _Effects
) -> float:
    """Fill `effects` for the state `work.counts`. Returns the mean effect of a slot's arrivals."""
    key, expected = state_key(network, work.counts), 0.0
    here = state_value(network, work, key)
    for number, user_class in enumerate(network.classes):
        first, end = user_class.first_group, user_class.last_group + 1
        is_full, mean = _total(work.counts[first:end]) >= user_class.capacity, 0.0
        for group in range(first, end):
            rate = network.groups[group].arrival
            if model.system[0].shared_channels:
                rate = user_class.arrival * (group == world.queues[copy, number].channel)
            effects.by_group[group] = model.classes[number].blocking_cost
            if rate and not is_full:
                work.counts[group] += 1
                joined = state_value(network, work, key + network.groups[group].key)
                effects.by_group[group] = joined - here
                work.counts[group] -= 1
            mean += rate * effects.by_group[group]
        effects.by_class[number] = mean / user_class.arrival if mean else 0.0
        expected += mean
    return expected


@inlined
def _admitted_effect(world: World, copy: int, effects: _Effects) -> float:
    station, effect = world.stations[copy], 0.0
    for index in range(station.users):
        flow = world.flows[copy, index]
        if flow.arrived_at == station.slot:
            effect += effects.by_group[flow.seen]
    return effect


@inlined
def _blocked_effect(world: World, copy: int, effects: _Effects) -> float:
    """The effect of the last slot's blocked arrivals. It clears their tallies."""
    effect = 0.0
    for number in range(len(effects.by_class)):
        queue = world.queues[copy, number]
        effect += queue.blocked * effects.by_class[number]
        queue.blocked = 0
    return effect
