"""Adapters that give functions, torch modules and `predict` objects one calling interface."""

import copy
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.envs import FunctionPolicy
from gym_flowsched.envs.policies import as_array, declared
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import models

Masks = Callable[[], NDArray[np.bool_] | None]
"""Gives the action masks, if the policy asks for them and there are any."""
Pairs = Iterable[tuple[Any, NDArray[Any]]]

_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")


def as_policy(thing: Any) -> Any:
    """An object with `predict`, or a torch module."""
    owner = getattr(thing, "__self__", None)
    if owner is not None and getattr(thing, "__name__", "") == "predict":
        return owner
    if hasattr(thing, "predict") or is_module(thing) or is_module(owner):
        return thing
    if callable(thing) and not isinstance(thing, type):
        return FunctionPolicy(thing, batched=getattr(thing, "batched", False))
    if isinstance(thing, Mapping | list | tuple | set):
        raise FlowSchedError(
            f"give one policy here, not a {type(thing).__name__} of them. For several, make one "
            "call for each."
        )
    raise FlowSchedError(
        f"{thing!r:.80} is not a policy; give a function, a torch module, or an object with "
        "predict, such as make_baseline returns."
    )


def is_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def is_ours(policy: Any) -> bool:
    """Whether it is one of this package's rules or agents, with none of its methods replaced."""
    ours = [kind for kind in type(policy).__mro__ if kind.__module__.startswith("gym_flowsched.")]
    if not ours or isinstance(policy, FunctionPolicy) or models.is_model(policy):
        return False
    methods = {
        name
        for kind in ours
        for name, value in vars(kind).items()
        if hasattr(value, "__get__") and not name.startswith("__")
    }
    others = [policy, *(kind for kind in type(policy).__mro__ if kind not in ours)]
    replaced = any(methods & getattr(each, "__dict__", {}).keys() for each in others)
    return "predict" in methods and hasattr(policy, "views") and not replaced


class Adapted:
    """A policy from `as_policy`, on batches of what its environment shows. It adds to `notes`."""

    def __init__(
        self, policy: Any, space: spaces.Space[Any], deterministic: bool, notes: list[str]
    ) -> None:
        self.policy, self.is_ours = policy, is_ours(policy)
        self._space, self._deterministic = space, deterministic
        self.one_at_a_time = type(policy) is FunctionPolicy and not policy.batched
        self.mixture: Callable[[Any, Masks], Pairs] | None = None
        """If there is one, it is the policy."""
        self._parameters: dict[str, Any] = {}
        if type(policy) is FunctionPolicy:
            optional, told = models.later_parameters(policy.function), copy.copy(policy)
            if "deterministic" in optional:
                function: Any = policy.function
                told.function = partial(function, deterministic=deterministic)
            self._call = lambda seen: (told.actions(seen), None)
        elif hasattr(policy, "predict"):
            self._call = policy.predict
            optional = self._parameters = models.later_parameters(policy.predict)
            self.mixture = None if deterministic else models.mixture_of(policy)
        else:
            from gym_flowsched.policies.networks import Network

            network = Network(policy, space, deterministic, notes)
            self._call, self.mixture, optional = network.act, network.mixture, network.parameters
        if own := self.declared("mixture"):
            self.mixture = lambda seen, _: ((as_array(p), as_array(a)) for p, a in own(seen))
            self.one_at_a_time = False
        takes_any = any(each.kind == each.VAR_KEYWORD for each in self._parameters.values())
        self._takes = {name for name in _KEYWORDS if takes_any or name in self._parameters}
        self.takes_masks = "action_masks" in self._takes
        if type(policy) is FunctionPolicy and (needed := _required(optional)):
            raise FlowSchedError(
                f"the function needs the argument {needed[0]!r}, but gets only the observation; "
                "give that a default, or put it in the observation with a wrapper."
            )
        if masks := [name for name in optional if "mask" in name and name not in self._takes]:
            notes.append(f"{masks[0]!r} is not passed: masks go to predict, as action_masks.")
        elif others := [name for name in _named(self._parameters) if name not in self._takes]:
            notes.append(f"{others[0]!r} is not passed: predict gets only {', '.join(_KEYWORDS)}.")
        function = getattr(policy, "function", policy)
        function = function.func if isinstance(function, partial) else function
        owner = getattr(function, "__self__", function)
        resets = [name for name in dir(owner) if re.match("reset|(begin|new)_episode", name)]
        # These two are torch's own, and set weights rather than a memory.
        resets = [
            each for each in resets if each not in ("reset_parameters", "reset_running_stats")
        ]
        is_told = "episode_start" in self._parameters or self.is_ours or models.is_model(owner)
        if resets and not is_told:
            notes.append(
                f"its {resets[0]} is never called: give it a predict that names episode_start."
            )

    def declared(self, name: str) -> Any:
        """What a user's subclass inherits from our classes no longer describes it."""
        if self.is_ours:
            return getattr(self.policy, name, None)
        return declared(self.policy, name)

    def act(
        self, seen: Any, state: Any, starts: NDArray[np.bool_], masks: Masks, uniform: Any
    ) -> tuple[Any, Any]:
        """The actions and the next state. A number from `uniform` draws each from a mixture."""
        if self.mixture:
            actions, state = _draw(self.mixture(seen, masks), uniform), None
        else:
            actions, state = self._predict(seen, state, starts, masks)
        if isinstance(actions, Mapping):
            if not isinstance(self._space, spaces.Dict):
                raise FlowSchedError(
                    f"the policy gave a dict of {[*actions]}; return the entry that is the action."
                )
            return actions, state
        if actions.shape[:1] != starts.shape:
            raise FlowSchedError(
                f"the policy gave actions of shape {actions.shape} for {len(starts)} observations; "
                "give one for each row, or give a function of a single observation."
            )
        is_column = isinstance(self._space, spaces.Discrete) and actions.shape[1:] == (1,)
        return actions[:, 0] if is_column else actions, state

    def _predict(self, seen: Any, state: Any, starts: Any, masks: Masks) -> tuple[Any, Any]:
        if state is not None and "episode_start" not in self._takes and starts.any():
            if not starts.all():
                raise FlowSchedError(
                    "the copies' episodes end at different times, so predict must take "
                    "episode_start and clear those rows of its state."
                )
            state = None
        offered = {"state": state, "episode_start": starts, "deterministic": self._deterministic}
        options = {name: value for name, value in offered.items() if name in self._takes}
        if "action_masks" in self._takes and (allowed := masks()) is not None:
            options["action_masks"] = allowed
        try:
            answer = self._call(seen, **options)
        except TypeError as error:
            # It may hand its keywords on to a model that does not know them all.
            unnamed = [each for each in options if each not in self._parameters]
            if not (unknown := {each for each in unnamed if f"argument {each!r}" in str(error)}):
                raise
            self._takes -= unknown
            return self._predict(seen, state, starts, masks)
        actions, state = answer if type(answer) is tuple and len(answer) == 2 else (answer, None)
        if state is not None and "state" not in self._takes:
            if name := models.state_parameter(self._parameters):
                raise FlowSchedError(
                    f"predict returns a state, but would not get it back. If {name!r} is that "
                    "state, give compare this class:\nclass Policy:\n"
                    "    def predict(self, observations, state=None):\n"
                    f"        return agent.predict(observations, {name}=state)"
                )
            state = None
        return as_array(actions), state


def _named(parameters: Mapping[str, Any]) -> list[str]:
    return [n for n, e in parameters.items() if e.kind not in (e.VAR_POSITIONAL, e.VAR_KEYWORD)]


def _required(parameters: Mapping[str, Any]) -> list[str]:
    named = (parameters[name] for name in _named(parameters) if name != "deterministic")
    return [each.name for each in named if each.default is each.empty]


def _draw(pairs: Pairs, uniform: NDArray[Any]) -> NDArray[Any]:
    probabilities, actions = zip(*pairs, strict=True)
    table = np.array([np.broadcast_to(each, len(uniform)) for each in probabilities], float)
    if (table < 0).any() or not (abs(table.sum(axis=0) - 1) <= 1e-5).all():
        raise FlowSchedError("the policy's probabilities must be 0 or more, and sum to 1.")
    cumulative = table.cumsum(axis=0)
    chosen = (cumulative <= uniform * cumulative[-1]).sum(axis=0)
    return np.array(actions)[chosen, np.arange(len(uniform))]
