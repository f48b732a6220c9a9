"""Independent copies of a scenario, with their seeds and episodes."""

import numbers
from collections.abc import Callable, Sequence
from copy import copy as shallow_copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched._util.compiling import kernel
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.population import start_episode
from gym_flowsched.simulation.records import Model, World, without_unused
from gym_flowsched.simulation.runs import Runner
from gym_flowsched.simulation.tables import Tracking, build_model, build_world
from gym_flowsched.simulation.threads import in_threads, usable_cores


class Simulator:
    """`copies` independent systems. Call `seed` and `restart` before advancing them."""

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        tracking: Tracking,
        *,
        sampled_cost: bool = False,
        discount: float = 1.0,
    ) -> None:
        self.scenario = scenario
        self.copies = copies
        self.model = build_model(scenario, tracking, sampled_cost, discount)
        self.world = build_world(self.model, tracking, copies)
        self.initial = scenario.per_group("initial").astype(np.int64)
        self._initial_everywhere = np.tile(self.initial, (copies, 1))

    def seed(self, seed: int | Sequence[int | None], mask: NDArray[np.bool_] | None = None) -> None:
        """One seed gives each copy a stream of its own, the first copy that of a lone one.

        A list gives each copy the stream of a lone copy with that seed; None leaves it alone.
        """
        chosen = np.ones(self.copies, bool) if mask is None else mask.copy()
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.copies:
                raise FlowSchedError(f"there are {len(seed)} seeds; give 1 or {self.copies}.")
            seeds = np.array([0 if each is None else checked_seed(each) for each in seed], "u8")
            positions = np.zeros(self.copies, np.int64)
            chosen &= [each is not None for each in seed]
        else:
            seeds = np.full(self.copies, checked_seed(seed), "u8")
            positions = np.arange(self.copies, dtype=np.int64)
        _set_keys(self.world.stations, seeds, positions, chosen)

    def restart(
        self, mask: NDArray[np.bool_] | None = None, counts: NDArray[np.int64] | None = None
    ) -> None:
        """Start the next episode of the masked copies, from `checked_counts` or the scenario's."""
        chosen = np.ones(self.copies, bool) if mask is None else mask
        start = self._initial_everywhere if counts is None else counts
        _restart(*without_unused(self.model, self.world), chosen, start)

    def checked_counts(self, counts: ArrayLike, copies: int | None = None) -> NDArray[np.int64]:
        """The users in each group of each copy, if the scenario can hold them."""
        given, first = np.asarray(counts), self.scenario.first_group
        shape = (copies or self.copies, len(self.initial))
        if given.shape not in (shape, shape[1:]) or given.dtype.kind not in "iuf":
            raise FlowSchedError(f"counts must be numbers of shape {shape[1:]} or {shape}.")
        totals = np.add.reduceat(given.astype(float), first, axis=-1)
        is_whole = (given >= 0) & (given == np.floor(given))
        if not is_whole.all() or (totals > self.model.classes["capacity"]).any():
            raise FlowSchedError("counts must be whole, not negative, and within each capacity.")
        conditions_used = np.add.reduceat(np.sign(given), first, axis=-1)
        if self.scenario.shared_channels and (conditions_used > 1).any():
            raise FlowSchedError("counts must put users who share a channel in one condition.")
        replayed = self.model.classes["runs"][self.scenario.group_class] > 0
        if given[..., replayed & (self.model.groups["entries"] == 0)].any():
            raise FlowSchedError("counts must keep to conditions that the replayed trace reaches.")
        return np.array(np.broadcast_to(given, shape), np.int64, order="C")

    def random_counts(self, generator: np.random.Generator) -> NDArray[np.int64]:
        """A state for each copy, from empty to full, in conditions that users can start in."""
        counts = self._initial_everywhere.copy()
        for first, each in zip(self.scenario.first_group, self.scenario.classes, strict=True):
            own, share = counts[:, first : first + each.conditions], generator.random(self.copies)
            if not each.arrival_rate:
                own[:] = generator.binomial(own, share[:, None])
                continue
            users = np.minimum(np.rint(1.2 * each.capacity * share**2), each.capacity)
            likeliest = np.eye(each.conditions)[each.entry_mix.argmax()]
            mix = likeliest if self.scenario.shared_channels else each.entry_mix
            reached = self.model.groups["entries"][first : first + each.conditions] > 0
            if each.arrives_anywhere and not reached.all():
                mix = reached / reached.sum()
            own[:] = generator.multinomial(users.astype(np.int64), mix)
        return counts

    def part(self, first: int, last: int) -> Self:
        """The copies `first` to `last − 1`, on the same memory."""
        part = shallow_copy(self)
        arrays: list[Any] = [each[first:last] for each in self.world]
        part.copies, part.world = last - first, World(*arrays)
        part._initial_everywhere = self._initial_everywhere[first:last]
        return part

    def run(
        self,
        runner: Runner,
        slots: int,
        threads: int | None = None,
        then: Callable[[int, int], None] | None = None,
    ) -> None:
        """Advance every copy by `slots`, on all cores unless told otherwise.

        Each thread ends by calling `then(first, last)` for its copies.
        """

        def work(first: int, last: int) -> None:
            runner(self.model, self.world, first, last, slots)
            if then:
                then(first, last)

        in_threads(work, self.copies, threads or usable_cores())


def checked_seed(seed: Any) -> int:
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**64:
        raise FlowSchedError(f"seed is {seed!r}; give a whole number from 0 to 2**64 - 1.")
    return int(seed)


@kernel
def _set_keys(stations: Any, seeds: Any, positions: Any, chosen: Any) -> None:
    for copy in range(len(stations)):
        if chosen[copy]:
            stations[copy].key = streams.subkey(streams.subkey(seeds[copy], 0), positions[copy])
            stations[copy].episodes = 0


@kernel
def _restart(model: Model, world: World, chosen: Any, counts: Any) -> None:
    for copy in range(len(chosen)):
        if chosen[copy]:
            start_episode(model, world, np.uint32(copy), counts[copy])
