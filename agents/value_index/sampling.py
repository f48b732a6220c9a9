"""Running value-index's present policy, and noting states with costs that have their luck removed.

Departures, arrivals and changes of channel move v far more than one choice does. The *luck* of
such an event is (times it happened − times expected) × (what it does to v). Its mean is zero
whatever v is, so taking it off the costs removes noise and nothing else.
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

_FADE = record(source="i8", target="i8", chance="f8")
# A channel that forgets faster than this share a slot moves v too little to be worth the work.
_SLOW_FADING = 0.15
_TARGETS = 2


class Samples(NamedTuple):
    """Arrays [copy, sample, ...]."""

    states: NDArray[np.int64]
    """The users in each group, just after a slot's departures."""
    costs: NDArray[np.float64]
    """Since the sample before, less their luck."""
    surprises: NDArray[np.float64]
    """Since the sample before, for `trend.arrivals_and_departures`."""


def sample(network: Network, simulator: Simulator, count: int, stride: int) -> Samples:
    """Run each copy of a simulator that has just restarted, and note it every `stride` slots."""
    scenario, shape = simulator.scenario, (simulator.copies, count)
    groups, classes = scenario.groups, len(scenario.classes)
    samples = Samples(
        np.zeros((*shape, groups), np.int64), np.empty(shape), np.zeros((*shape, classes + groups))
    )
    work, burdens = workspace(network, samples.costs.size * stride), np.empty(groups + classes)
    fades = _slow_fades(scenario)
    _collect(network, work, simulator.model, simulator.world, fades, stride, burdens, samples)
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
        chances = np.array(each.transition)
        sizes = np.sort(np.abs(np.linalg.eigvals(chances)))
        if scenario.shared_channels or not (sizes[:-1] > 1 - _SLOW_FADING).any():
            continue
        np.fill_diagonal(chances, 0)
        for source, row in enumerate(chances):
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
    burdens: Any,
    samples: Samples,
) -> None:
    for copy in range(len(samples.costs)):
        cell, refresh, later_luck = world.cells[copy], True, 0.0
        for number in range(samples.costs.shape[1]):
            cost, surprises = 0.0, samples.surprises[copy, number]
            for slot in range(stride):
                # Fading and arrivals come after the state that is noted, so count with the next.
                if slot == stride - 1:
                    _note_arrivals(network, world, copy, stride, surprises)
                cost += run_slot(network, work, model, world, copy) - later_luck
                cost -= _departure_luck(network, work, world, copy, surprises)
                later_luck = _fading_luck(network, work, world, copy, fades) if len(fades) else 0.0
                _count_stayers(world, copy, work.counts, True)
                # What an arrival does to v changes little until somebody comes or goes.
                if refresh or cell.completed or slot == 0 or model.system[0].shared_channels:
                    expected = _find_burdens(network, work, model, world, copy, burdens)
                later_luck -= expected
                refresh = cell.users > _total(work.counts) or cell.blocked > 0
                if refresh:
                    later_luck += _admitted_burden(world, copy, burdens)
                    cost -= _blocked_burden(network, world, copy, burdens)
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
    cell = world.cells[copy]
    for group in range(len(counts)):
        counts[group] = 0
    for index in range(cell.users):
        flow = world.flows[copy, index]
        if flow.arrived_at < cell.slot:
            counts[flow.seen if after_fading else flow.place] += 1


@inlined
def _note_arrivals(network: Network, world: World, copy: int, slots: int, surprises: Any) -> None:
    """Each class's arrivals in the last `slots`, less their expectation. It clears their tally."""
    for number, user_class in enumerate(network.classes):
        queue = world.queues[copy, number]
        surprises[number] = queue.arrived - slots * user_class.arrival
        queue.arrived = 0


@inlined
def _departure_luck(
    network: Network, work: Workspace, world: World, copy: int, surprises: Any
) -> float:
    """The luck of the last slot's departures, which it adds to `surprises`. It spoils counts."""
    cell, luck, classes = world.cells[copy], 0.0, len(network.classes)
    for index in range(cell.users):
        flow = world.flows[copy, index]
        if flow.arrived_at < cell.slot:
            work.counts[flow.place] -= 1
            if flow.served_at == cell.slot - 1:
                served = network.groups[flow.place]
                luck += served.completion * work.savings[flow.place]
                surprises[classes + flow.place] -= served.completion
    for group, departed in enumerate(work.counts):
        surprise = departed * (1 - network.groups[group].completion)
        luck -= surprise * work.savings[group]
        surprises[classes + group] += surprise
    return luck


@inlined
def _fading_luck(network: Network, work: Workspace, world: World, copy: int, fades: Any) -> float:
    """The luck of the last slot's `fades`."""
    cell, counts, luck = world.cells[copy], work.counts, 0.0
    _count_stayers(world, copy, counts, False)
    here = state_value(network, work, state_key(network, counts))
    for fade in fades:
        if counts[fade.source] == 0:
            continue
        surprise = -counts[fade.source] * fade.chance
        for index in range(cell.users):
            flow = world.flows[copy, index]
            has_faded = flow.place == fade.source and flow.seen == fade.target
            surprise += has_faded and flow.arrived_at < cell.slot
        counts[fade.source] -= 1
        counts[fade.target] += 1
        luck += surprise * (state_value(network, work, state_key(network, counts)) - here)
        counts[fade.source] += 1
        counts[fade.target] -= 1
    return luck


@inlined
def _find_burdens(
    network: Network, work: Workspace, model: Model, world: World, copy: int, burdens: Any
) -> float:
    """What an arrival in each group would add to the cost to go. Returns a slot's expectation.

    After the groups, `burdens` has each class's mean, which stands for a blocked arrival.
    """
    key, expected = state_key(network, work.counts), 0.0
    here = state_value(network, work, key)
    for number, user_class in enumerate(network.classes):
        first, end = user_class.first_group, user_class.last_group + 1
        is_full, mean = _total(work.counts[first:end]) >= user_class.capacity, 0.0
        for group in range(first, end):
            rate = network.groups[group].arrival
            if model.system[0].shared_channels:
                rate = user_class.arrival * (group == world.queues[copy, number].channel)
            burdens[group] = model.classes[number].blocking_cost
            if rate and not is_full:
                work.counts[group] += 1
                burdens[group] = state_value(network, work, key + network.groups[group].key) - here
                work.counts[group] -= 1
            mean += rate * burdens[group]
        burdens[len(work.counts) + number] = mean / user_class.arrival if mean else 0.0
        expected += mean
    return expected


@inlined
def _admitted_burden(world: World, copy: int, burdens: Any) -> float:
    cell, burden = world.cells[copy], 0.0
    for index in range(cell.users):
        flow = world.flows[copy, index]
        if flow.arrived_at == cell.slot:
            burden += burdens[flow.seen]
    return burden


@inlined
def _blocked_burden(network: Network, world: World, copy: int, burdens: Any) -> float:
    """The burden of the last slot's blocked arrivals. It clears their tallies."""
    burden = 0.0
    for number in range(len(network.classes)):
        queue = world.queues[copy, number]
        burden += queue.blocked * burdens[len(network.groups) + number]
        queue.blocked = 0
    return burden
