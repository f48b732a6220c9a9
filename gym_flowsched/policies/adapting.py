"""The one place where anything that counts as a policy gets one way to be called."""

import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.envs import FunctionPolicy
from gym_flowsched.envs.policies import as_array
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import models

Masks = Callable[[], NDArray[np.bool_] | None]
"""Gives the action masks, if the policy asks for them and there are any."""
Pairs = Iterable[tuple[Any, NDArray[Any]]]


@dataclass(frozen=True)
class Adapted:
    """A policy on batches of observations."""

    act: Callable[[Any, Any, NDArray[np.bool_], Masks], tuple[NDArray[Any], Any]]
    """`act(observations, state, episode_starts, masks)` gives actions and the next state."""
    mixture: Callable[[Any, Masks], Pairs] | None
    """If there is one, it is the policy, and `act` is not called."""
    parts: tuple[Any, ...]
    """The user's objects behind it, in which it may keep a memory."""
    hides_nothing: bool
    """Whether it is known to keep no memory, but for the state that it returns."""
    one_at_a_time: bool = False
    samples: bool = False
    """Whether it may draw from the global generators, though it hides nothing."""


def as_policy(thing: Any) -> Any:
    """An object with `predict`, or a torch module."""
    owner = getattr(thing, "__self__", None)
    if owner is not None and getattr(thing, "__name__", "") == "predict":
        return owner
    if hasattr(thing, "predict") or is_module(thing) or is_module(owner):
        return thing
    if callable(thing) and not isinstance(thing, type):
        return FunctionPolicy(thing, batched=getattr(thing, "batched", False))
    raise FlowSchedError(
        f"{thing!r:.80} is not a policy; give a function, a torch module, or an object with "
        "predict, such as make_baseline returns."
    )


def is_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def is_ours(policy: Any) -> bool:
    """Whether it is one of this package's rules or agents, which take raw observations."""
    ours = type(policy).__module__.startswith("gym_flowsched.")
    return (
        ours
        and hasattr(policy, "views")
        and not isinstance(policy, FunctionPolicy)
        and not models.is_model(policy)
    )


def adapt(policy: Any, is_discrete: bool, deterministic: bool) -> Adapted:
    """`policy` comes from `as_policy`."""
    declared = bool(getattr(policy, "memoryless", False))
    trusted = declared or is_ours(policy) or models.is_stock(policy)
    mixture = None
    if hasattr(policy, "mixture"):
        mixture = lambda seen, _: ((as_array(p), as_array(a)) for p, a in policy.mixture(seen))  # noqa: E731
    elif is_discrete and not deterministic:
        mixture = models.mixture_of(policy)
    if type(policy) is FunctionPolicy:
        act = lambda seen, *_: (policy.actions(seen), None)  # noqa: E731
        return Adapted(act, mixture, (policy,), trusted, not policy.batched and not mixture)
    if not hasattr(policy, "predict"):
        from gym_flowsched.policies.networks import Network

        network = Network(policy, is_discrete, deterministic)
        return Adapted(
            network.act, mixture or network.mixture(), (policy,), declared and deterministic
        )
    samples = not (deterministic or mixture or hasattr(policy, "runner"))
    return Adapted(_Predict(policy, deterministic), mixture, (policy,), trusted, samples=samples)


class _Predict:
    """Calls `predict` with the keywords that it takes."""

    def __init__(self, policy: Any, deterministic: bool) -> None:
        self._predict, self._deterministic = policy.predict, deterministic
        parameters = inspect.signature(policy.predict).parameters
        takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        offered = ("state", "episode_start", "deterministic", "action_masks")
        self._takes = {name for name in offered if takes_any or name in parameters}
        self._named = set(parameters)

    def __call__(
        self, observations: Any, state: Any, starts: NDArray[np.bool_], masks: Masks
    ) -> tuple[NDArray[Any], Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": self._deterministic}
        options = {name: value for name, value in offered.items() if name in self._takes}
        if "action_masks" in self._takes and (allowed := masks()) is not None:
            options["action_masks"] = allowed
        try:
            answer = self._predict(observations, **options)
        except TypeError as error:
            # It may hand its keywords on to a model that knows no masks.
            if "action_masks" not in options.keys() - self._named or "'action_masks'" not in str(
                error
            ):
                raise
            self._takes.remove("action_masks")
            return self(observations, state, starts, masks)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise FlowSchedError("the policy's predict must return a pair: (actions, None).")
        return as_array(answer[0]), answer[1]


@dataclass
class Drawer:
    """Draws each observation's action from a mixture."""

    generator: np.random.Generator

    def __call__(self, pairs: Pairs) -> NDArray[Any]:
        return _draw(pairs, self.generator)


def _draw(pairs: Pairs, generator: np.random.Generator) -> NDArray[Any]:
    chances, actions = zip(*pairs, strict=True)
    count = len(actions[0])
    table = np.array([np.broadcast_to(each, count) for each in chances], float)
    if (table < 0).any() or not np.allclose(table.sum(axis=0), 1, rtol=0, atol=1e-5):
        raise FlowSchedError("the policy's probabilities must be 0 or more, and sum to 1.")
    cumulative = table.cumsum(axis=0)
    chosen = (cumulative <= generator.random(count) * cumulative[-1]).sum(axis=0)
    return np.array(actions)[chosen, np.arange(count)]
