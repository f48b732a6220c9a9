"""Checking that exact or batched evaluation picks the same actions as a plain rollout.

Those two are the *shortcuts*, and the plain rollout is the *loop*.

The loop plays a whole episode and the start of the next, and then some slots from many random
states. Its raw observations go to the folded policy, which must decide the same:

- for an exact cost, when it gets them shuffled, in one batch, as if in the middle of an episode;
- for native copies, when it gets them in their order, with its state and the same random numbers.

Meanwhile nothing that the policy and the folded wrappers hold may change, and they may read nothing
that another wrapper changes.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.envs import counts_of
from gym_flowsched.envs.options import Options
from gym_flowsched.envs.stepper import Stepper
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.changing_values import (
    ChangingValues,
    ShortcutError,
    check_readable,
    reads,
)
from gym_flowsched.policies.fold_wrappers import Folded, has_own_masks, stages_of
from gym_flowsched.policies.players import LoopPlayer
from gym_flowsched.policies.stack import Stack
from gym_flowsched.policies.state_snapshot import Snapshot

DRAWS = "it draws random numbers, so it can give different actions for the same observation"
KEEPS_STATE = "it keeps a state between slots"
_DIFFERS = (
    "it gives different actions for the same observation: it or a wrapper reads more than the "
    "observation, such as a clock, a mask, its past or what else is in the batch"
)

_FEWEST_SLOTS, _LONGEST_EPISODE, _NEXT_EPISODE = 600, 20_000, 200
_RANDOM_STARTS, _SLOTS_A_START = 200, 3
_ROWS_A_SLOT, _MOST_NUMBERS_KEPT = 2, 2**22
_CONFIRMATIONS, _REPEATED_STATES = 4, 6
# A network's last digits depend on the size and order of its batch.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Findings:
    obstacle: str | None = None
    """Why the policy has no exact cost, as a clause; None if it has."""
    interleaves: bool = True
    """Whether it may play on native copies."""
    first_only: bool = False
    """Whether a function of one observation has a memory, and so must not see two runs mixed."""


class _Slot(NamedTuple):
    begins: bool
    seen: NDArray[np.float32]
    actions: NDArray[Any]
    passed: NDArray[np.bool_]
    """The copies in which a slot really passed."""
    uniform: NDArray[np.float64]


class Audit:
    """`new_loop` gives a loop at its start. What a declared policy holds may change."""

    def __init__(
        self, policy: Folded, stack: Stack, new_loop: Callable[[], LoopPlayer], is_declared: bool
    ) -> None:
        self._policy, self._stack, self._new_loop = policy, stack, new_loop
        self._own = [] if is_declared else [policy.policy.policy]
        self._folded = [s.layer for s in policy.stages if s.observe or s.act]
        self._watched = self._own + self._folded
        self._changing: ChangingValues | None = None
        self._borrowed = new_loop().borrowed
        self._untouched = self._borrowed.snapshot([policy.policy.policy, *stack.layers])
        self._question: Any = None
        self._held: Snapshot | None = None
        self._random = np.random.default_rng(0)

    def findings(self, is_brief: bool) -> Findings:
        """It leaves the policy and the wrappers as they were. An error of the loop's is raised."""
        try:
            first_only = self._try_the_loop()
            obstacle = self._unfolded() or self._doubt(self._replay_shuffled, is_brief)
            if obstacle not in (KEEPS_STATE, DRAWS):
                return Findings(obstacle, obstacle is None, first_only)
            self._untouched.restore()
            further = self._doubt(self._replay_in_order, obstacle == KEEPS_STATE)
            return Findings(further or obstacle, further is None, first_only)
        finally:
            self._untouched.restore()
            self._held = None

    def answers(self, raw: NDArray[Any]) -> list[tuple[Any, NDArray[Any]]] | str:
        """The (probability, actions) pairs for these states, or why they cannot be relied on."""
        pairs: list[tuple[Any, NDArray[Any]]] = []

        def ask_twice() -> None:
            with self._watching(False):
                order, uniform = self._random.permutation(len(raw)), self._random.random(len(raw))
                if self._policy.is_mixture:
                    pairs.extend(self._policy.mixture(raw))
                actions = self._ask(raw, uniform)
                if not self._policy.is_mixture:
                    pairs.append((1.0, actions))
                self._compare(raw[order], actions[order], uniform[order])

        if doubt := self._doubt(ask_twice):
            self._untouched.restore()
        return doubt or pairs

    def in_force(self) -> contextlib.AbstractContextManager[None]:
        """The folded wrappers may be called only under this."""
        return self._borrowed.in_force()

    def _doubt(self, check: Callable[..., None], *arguments: Any) -> str | None:
        try:
            check(*arguments)
        except ShortcutError as doubt:
            return str(doubt)
        except Exception as error:
            return f"it fails outside the loop in its own environment, with {error!r:.200}"
        return None

    def _unfolded(self) -> str | None:
        if self._stack.copies_differ:
            return "the copies of its environment have different wrappers or time limits"
        for stage in stages_of(self._stack.layers):
            if not stage.folds:
                name = type(stage.layer).__name__
                return f"the wrapper {name} may do more than map observations and actions"
        return None

    def _try_the_loop(self) -> bool:
        """Play a few slots, and tell whether `Findings.first_only` holds."""
        loop, held = self._new_loop(), []
        is_split = self._policy.policy.one_at_a_time and self._stack.copies > 1
        with loop.in_force():
            for _ in range(8 if is_split else 1):
                loop.play(8)
                held += [loop.borrowed.snapshot(self._own)] if is_split else []
        self._untouched.restore()
        has_memory = any(each.changed_since(held[0]) for each in held[1:])
        if has_memory and self._stack.copies_differ:
            raise FlowSchedError(
                "the function has a memory, so it can play only one copy, but the copies have "
                "different wrappers; give one of them, or a predict that takes a batch."
            )
        may_hide_one = any(each.unreadable for each in held) and not self._stack.copies_differ
        return has_memory or may_hide_one

    def _segments(self, loop: LoopPlayer, slots: int) -> Iterator[list[_Slot]]:
        """The loop's slots, in ever longer lists so that a difference ends the check early."""
        simulator = loop.simulator
        watcher = Stepper(simulator, Options(self._policy.views))
        everyone = np.ones(simulator.copies, bool)
        wrappers = [each for each in self._stack.layers if each not in self._stack.bases]
        checks_masks = self._policy.policy.takes_masks and any(map(has_own_masks, wrappers))
        with loop.in_force():
            changing = self._changing = ChangingValues(wrappers, loop.borrowed)

        def play(begins: bool) -> _Slot:
            loop.reset()
            seen, before = (
                np.empty(watcher.shape, np.float32),
                simulator.world.stations["slot"].copy(),
            )
            watcher.observe(everyone, seen)
            uniform = loop.step()
            given = [
                np.reshape(e.last_actions, (-1, *e.action_shape)) for e in loop.borrowed.copies
            ]
            passed = simulator.world.stations["slot"] > before
            asked = slice(len(uniform))
            return _Slot(begins, seen[asked], np.concatenate(given)[asked], passed[asked], uniform)

        # Each further copy would cost a function of one observation a whole episode of calls.
        loop.first_only = self._policy.policy.one_at_a_time
        done, most = 0, max(_MOST_NUMBERS_KEPT // int(np.prod(watcher.shape)), 1)
        while done < slots:
            segment: list[_Slot] = []
            with loop.in_force():
                while len(segment) < min(max(64, 15 * done), most, slots - done):
                    if begins := loop.has_ended:
                        simulator.restart()
                        loop.begin()
                    segment.append(play(begins or not (done or segment)))
                changing.update(self._own)
            if checks_masks and changing.in_users_code:
                raise reads(changing.in_users_code)
            done += len(segment)
            yield segment
        loop.first_only, starts = False, max(_RANDOM_STARTS // simulator.copies, 25)
        for part in np.array_split(np.arange(starts), -(-starts * _SLOTS_A_START // max(most, 3))):
            segment = []
            with loop.in_force():
                for _ in part:
                    simulator.restart(counts=simulator.random_counts(self._random))
                    loop.begin()
                    loop.reset()
                    if checks_masks:
                        with changing.withheld([]):
                            loop.masks()
                    segment += [play(slot == 0) for slot in range(_SLOTS_A_START)]
            yield segment

    def _episode_slots(self) -> int:
        limit = self._stack.time_limit or 0
        if limit > _LONGEST_EPISODE or self._policy.scenario.is_batch:
            return 4 * _FEWEST_SLOTS
        return max(limit + _NEXT_EPISODE, _FEWEST_SLOTS)

    def _replay_shuffled(self, is_brief: bool) -> None:
        loop, slots = self._new_loop(), _NEXT_EPISODE if is_brief else self._episode_slots()
        for segment in self._segments(loop, slots):
            if loop.state is not None or any(stage.frames for stage in self._policy.stages):
                raise ShortcutError(KEEPS_STATE)
            _, *fields = zip(*segment, strict=True)
            seen, actions, passed, uniform = map(np.concatenate, fields)
            chosen = self._random.permutation(np.flatnonzero(passed))
            chosen = chosen[: max(_ROWS_A_SLOT * len(segment), 2048)]
            self._question = self._question if self._held else segment[0].seen
            with self._watching(False):
                if len(chosen):
                    self._compare(seen[chosen], actions[chosen], uniform[chosen])
        self._check_repeats(seen, False)

    def _replay_in_order(self, has_state: bool) -> None:
        policy, limit = self._policy, self._stack.time_limit
        if limit and limit > _LONGEST_EPISODE:
            raise ShortcutError(f"{KEEPS_STATE if has_state else DRAWS}, over too long an episode")
        self._borrowed, self._held, state, age = self._new_loop().borrowed, None, None, 0
        for segment in self._segments(self._new_loop(), self._episode_slots()):
            self._question = self._question if self._held else segment[0].seen
            with self._watching(has_state):
                for slot in segment:
                    state, age = (None, 0) if slot.begins else (state, age)
                    actions, after = policy.act(slot.seen, state, age == 0, slot.uniform)
                    if slot.passed.any():  # else a vector spent this step on a reset
                        state, age = after, 0 if age + 1 == limit else age + 1
                    own = [each[slot.passed] for each in (slot.seen, slot.actions, actions)]
                    if not self._same(*own).all():
                        raise ShortcutError(_DIFFERS)
        pool = np.concatenate([each.seen for each in segment])
        self._check_repeats(pool, has_state)
        with self._borrowed.in_force():
            self._check_rows_apart(pool)

    def _check_repeats(self, pool: NDArray[Any], is_start: bool) -> None:
        """Asking again changes nothing, from the emptiest state to the fullest.

        One question would not do, since it may be the very one that clears a memory.
        """
        users = counts_of(self._policy.scenario, self._policy.views, pool).sum(axis=1)
        first = self._question, self._held
        ranks = np.linspace(0, len(pool) - 1, _REPEATED_STATES).astype(int)
        for row in pool[np.argsort(users, kind="stable")[ranks]]:
            self._question, self._held = np.tile(row, (len(first[0]), 1)), None
            with self._watching(is_start):
                pass
        self._question, self._held = first

    def _check_rows_apart(self, pool: NDArray[Any]) -> None:
        """In a larger batch than the loop's, the odd rows' actions ignore the even rows."""
        if self._policy.policy.one_at_a_time:
            return
        seen, trails = pool[self._random.integers(len(pool), size=(20, 16))], []
        for _ in range(2):
            seen[:, ::2] = pool[self._random.integers(len(pool), size=(20, 8))]
            state, trail = None, []
            with self._same_numbers(self._borrowed.generators.states()):
                for number, batch in enumerate(seen):
                    actions, state = self._policy.act(batch, state, not number, np.full(16, 0.5))
                    trail.append(actions[1::2])
            trails.append(np.concatenate(trail))
        if not self._same(np.concatenate(seen[:, 1::2]), *trails).all():
            raise ShortcutError(_DIFFERS)

    @contextlib.contextmanager
    def _same_numbers(self, states: list[Any]) -> Iterator[None]:
        before = self._borrowed.generators.states()
        self._borrowed.generators.restore(states)
        yield
        self._borrowed.generators.restore(before)

    @contextlib.contextmanager
    def _watching(self, is_start: bool) -> Iterator[None]:
        """After the same question, a buffer or a record of the last action is the same again."""

        def after_question() -> Snapshot:
            with self._same_numbers(self._numbers):
                self._policy.act(self._question, None, is_start, np.zeros(len(self._question)))
            return self._borrowed.snapshot(self._watched)

        with self._borrowed.in_force():
            if self._held is None:
                self._borrowed.find_generators()
                self._numbers = self._borrowed.generators.states()
                self._held = after_question()
            assert self._changing
            with self._changing.withheld(self._folded):
                yield
            held = after_question()
        check_readable(held)
        if name := held.changed_since(self._held):
            raise ShortcutError(
                f"its {name!r} changes as it is asked, so it may have a memory and give different "
                "actions for the same observation (if not, set its attribute memoryless to True)"
            )

    def _ask(self, raw: NDArray[Any], uniform: NDArray[Any]) -> NDArray[Any]:
        # Another thread may have drawn a number, so that has to happen every time.
        for _ in range(_CONFIRMATIONS):
            before = self._borrowed.generators.fingerprints()
            actions, state = self._policy.act(raw, None, False, uniform)
            if state is not None:
                raise ShortcutError(KEEPS_STATE)
            if self._borrowed.generators.fingerprints() == before:
                return actions
        raise ShortcutError(DRAWS)

    def _compare(self, raw: NDArray[Any], expected: NDArray[Any], uniform: NDArray[Any]) -> None:
        same = self._same(raw, expected, self._ask(raw, uniform))
        for shift in (-_ROUNDING, _ROUNDING) if self._policy.is_mixture and not same.all() else ():
            shifted = (uniform + shift).clip(0, 1 - 1e-12)
            same |= self._same(raw, expected, self._ask(raw, shifted))
        if not same.all():
            raise ShortcutError(_DIFFERS)

    def _same(self, raw: NDArray[Any], one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
        """By row. Scores may differ by rounding, if that hardly ever changes whom they serve."""
        if one.ndim == 1 or np.array_equal(one, other):
            return (one == other).all(axis=tuple(range(1, one.ndim)))
        scenario, views = self._policy.scenario, self._policy.views
        counts = counts_of(scenario, views, raw)
        groups = scenario.place_groups(counts)
        if views.action == "group_scores":
            groups = np.where(counts > 0, np.arange(scenario.groups), -1)

        def served(scores: NDArray[Any]) -> NDArray[Any]:
            order = np.argsort(np.where(groups < 0, np.inf, -scores.astype(float)), kind="stable")
            return np.sort(np.take_along_axis(groups, order[:, : scenario.servers], axis=1))

        sizes = abs(one[np.isfinite(one) & (one != 0)].astype(float))
        slack = _ROUNDING * np.median(sizes) if sizes.size else 0
        is_close = np.isclose(one, other, rtol=10 * _ROUNDING, atol=slack).all(axis=1)
        return is_close & ((served(one) != served(other)).any(axis=1).mean() <= 1e-3)
