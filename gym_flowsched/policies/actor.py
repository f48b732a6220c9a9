"""`Actor`: a policy set up for evaluation, exact or batched where checks show that is valid."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit
from numpy.typing import NDArray

from gym_flowsched.envs import FlowSchedEnv, Views
from gym_flowsched.envs.options import check_compiler
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.adapting import Adapted, as_policy, is_ours
from gym_flowsched.policies.audit import DRAWS, KEEPS_STATE, Audit, Findings
from gym_flowsched.policies.fold_wrappers import Folded, stages_of
from gym_flowsched.policies.frozen_noise import FROZEN_NOISE, samples_frozen_noise
from gym_flowsched.policies.infer_views import training_stack, views_for
from gym_flowsched.policies.lost_wrappers import lost_wrapper_notes
from gym_flowsched.policies.players import LoopPlayer, NativePlayer, Player
from gym_flowsched.policies.stack import Stack
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Runner, Simulator, Tracking


class NoExactCostError(FlowSchedError):
    """The policy is not a known function of the counts, or its cost could not be certified."""


def as_actor(scenario: Scenario, policy: Any) -> "Actor":
    if isinstance(policy, Actor) and policy.scenario == scenario:
        return policy
    return Actor(scenario, policy)


class Actor:
    """A policy whose cost is what it pays in the plain loop over its environment.

    That is `stack`; or else the one that a model still holds; or else a bare one with
    `time_limit`. The package's own policies act beneath any wrappers.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: Any,
        views: Views | None = None,
        stack: Stack | None = None,
        deterministic: bool = True,
        time_limit: int | None = None,
    ) -> None:
        if isinstance(policy, Actor):
            policy, views, stack, deterministic, time_limit = policy._arguments
        self._arguments: Any = policy, views, stack, deterministic, time_limit
        self.scenario, self.policy = scenario, as_policy(policy)
        self.notes: list[str] = [*getattr(self.policy, "run_notes", ())]
        """Clauses about the policy that its user should read. Playing it may add more."""
        self.is_brief = False
        """Set it to check less than a whole episode, if one was checked in another scenario."""
        if outside := getattr(self.policy, "outside_training", ()):
            self.notes.append(f"the scenario lies outside its training: {'; '.join(outside)}.")
        given = stack
        if is_ours(self.policy):
            stack = time_limit = None
        elif stack is None and (stack := training_stack(self.policy, self.notes)):
            views = None
        self.views = views_for(scenario, self.policy, stack, views, self.notes)
        self.views.check(scenario)
        self.notes += lost_wrapper_notes(scenario, self.views, self.policy, given, stack)
        self._given_stack, self._time_limit = stack, time_limit
        space = stack.action_space if stack else self.views.action_space(scenario)
        own = self._adapted = Adapted(self.policy, space, deterministic, self.notes)

        is_wrapped = bool(stack and stages_of(stack.layers))
        self.runner: Runner | None = None if is_wrapped else own.declared("runner")
        """The policy's compiled form, which knows of no wrappers."""
        self._may_sample = not (deterministic or own.mixture or self.runner)
        self._is_declared = bool(own.declared("memoryless"))
        is_plain = not (is_wrapped or self._may_sample)
        self._is_trusted = own.is_ours or (self._is_declared and is_plain)
        self._folded = Folded(scenario, self.views, own, None if own.is_ours else self.stack)
        self._audit: Audit | None = None
        if self.runner and not hasattr(self.policy, "scenario"):
            self._ask_at_start()  # compiled code checks no shapes, but predict does

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario, *self._arguments)

    @functools.cached_property
    def stack(self) -> Stack:
        if self._given_stack:
            return self._given_stack
        views = self.views
        env = FlowSchedEnv(self.scenario, views.observation, views.action, None, views.features)
        return Stack(TimeLimit(env, self._time_limit) if self._time_limit else env)

    @property
    def is_mixture(self) -> bool:
        return self._folded.is_mixture

    @functools.cached_property
    def findings(self) -> Findings:
        has_state = self._is_trusted and not self.runner and self._ask_at_start() is not None
        if self._adapted.is_ours or (self._is_trusted and not has_state):
            findings = Findings(KEEPS_STATE if has_state else DRAWS if self._may_sample else None)
        else:
            self._audit = Audit(self._folded, self.stack, self._new_loop, self._is_declared)
            findings = self._audit.findings(self.is_brief)
        if not (self._adapted.is_ours or self.runner):
            with contextlib.suppress(Exception):  # an error of the policy's comes again in play
                if samples_frozen_noise(self.policy, self.stack, self._new_loop):
                    self.notes.append(FROZEN_NOISE)
        if (feature := self.views.beyond_counts) and findings.interleaves:
            return replace(findings, obstacle=f"it uses the feature {feature!r}")
        return findings

    def act(self, raw: NDArray[Any], state: Any, is_start: bool) -> tuple[NDArray[Any], Any]:
        """The actions for raw observations, and the state to pass back. Ask `findings` first."""
        with self._audit.in_force() if self._audit else contextlib.nullcontext():
            return self._folded.act(raw, state, is_start, np.random.default_rng(0).random(len(raw)))

    def certain_mixture(self, raw: NDArray[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
        """The (probability, actions) pairs in mid-episode. Raises if they cannot be relied on."""
        if obstacle := self.findings.obstacle:
            raise NoExactCostError(obstacle)
        if self._audit is None:
            if self.is_mixture:
                return iter(self._folded.mixture(raw))
            return iter([(1.0, self.act(raw, None, False)[0])])
        answers = self._audit.answers(raw)
        if isinstance(answers, str):
            self.findings = replace(self.findings, obstacle=answers, interleaves=False)
            raise NoExactCostError(answers)
        return iter(answers)

    @property
    def most_copies(self) -> int | None:
        """How many runs it plays at once, if it plays in its own environment."""
        if self.runner or self.findings.interleaves:
            return None
        return 1 if self.findings.first_only else self.stack.copies

    @property
    def may_remember(self) -> bool:
        """Whether it or a wrapper may have a memory."""
        if self._adapted.is_ours or self.runner:
            return False
        return self.findings.obstacle == KEEPS_STATE or not self.findings.interleaves

    def player(
        self,
        copies: int,
        tracking: Tracking,
        discount: float,
        seed: int,
        threads: int | None = None,
    ) -> Player:
        """Its simulator's first `copies` count; there are more if the user's environment has."""
        check_compiler()
        if self.most_copies:
            return self._loop(tracking, discount, seed, self.findings.first_only)
        needs_wrappers = not self.runner and (self._audit or self._may_sample)
        borrowed = self._new_loop(seed).borrowed if needs_wrappers else None
        simulator = Simulator(self.scenario, copies, tracking, discount=discount)
        return NativePlayer(self._folded, simulator, seed, borrowed, threads)

    def _loop(self, tracking: Tracking, discount: float, seed: int, first_only: bool) -> LoopPlayer:
        # Wrappers may read rewards and infos, so those are as the user asked for them.
        options, copies = self.stack.options, self.stack.copies
        tracking, sampled = options.with_own_tracking(tracking), options.samples_cost(self.scenario)
        simulator = Simulator(
            self.scenario, copies, tracking, sampled_cost=sampled, discount=discount
        )
        return LoopPlayer(self._adapted, self.stack, simulator, seed, first_only)

    def _new_loop(self, seed: int = 0) -> LoopPlayer:
        """One whose wrappers have just been reset."""
        loop = self._loop(self.views.tracking, 1.0, seed, False)
        loop.simulator.seed(seed)
        loop.simulator.restart()
        with loop.in_force():
            loop.reset()
        return loop

    def _ask_at_start(self) -> Any:
        empty = np.zeros((1, self.views.observation_size(self.scenario)), np.float32)
        return self.act(empty, None, True)[1]
