"""Detecting a policy that reads a wrapper's changing state, and so is not stationary.

A clock or a running multiplier may take any number of episodes to change a decision, so no trial
run can clear it. But a policy that never reads such a value cannot depend on it.
"""

import contextlib
import inspect
from collections import deque
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NoReturn

import numpy as np
from gymnasium import Space

from gym_flowsched.policies.borrowed_wrappers import BorrowedWrappers
from gym_flowsched.policies.models import is_model
from gym_flowsched.policies.stack import is_library
from gym_flowsched.policies.state_snapshot import Snapshot, last_name

_USES = (
    *("bool", "eq", "ne", "lt", "le", "gt", "ge", "int", "float", "index", "array", "neg"),
    *("len", "iter", "getitem", "setitem", "contains", "getattr"),
    *(
        side + each
        for each in ("add", "sub", "mul", "truediv", "floordiv", "mod")
        for side in ("", "r")
    ),
)
_LINKS = ("env", "venv", "envs", "num_envs", "observation_space", "action_space", "metadata")


class ShortcutError(Exception):
    """Its message says why a shortcut cannot be taken, as a clause."""


def reads(name: str) -> ShortcutError:
    return ShortcutError(
        f"it or a wrapper reads {name!r}, which changes as the environment steps, so it can give "
        "different actions for the same observation"
    )


def check_readable(snapshot: Snapshot) -> None:
    if name := snapshot.unreadable:
        raise ShortcutError(
            f"it or a wrapper holds {name!r}, which cannot be inspected, so it may have a memory"
        )


class _Withheld:
    def __init__(self, name: str) -> None:
        self.name = name

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise reads(self.name)


for _use in _USES:
    setattr(_Withheld, f"__{_use}__", _Withheld.refuse)


class ChangingValues:
    """What has changed in `layers` since now. Use it while `borrowed` is in force.

    One change in a user's own wrapper makes all of its data suspect: a count of steps may come to
    move any of it.
    """

    def __init__(self, layers: list[Any], borrowed: BorrowedWrappers) -> None:
        self._layers, self._borrowed = layers, borrowed
        self._start = borrowed.snapshot(layers).values
        self.found: dict[tuple[int, str], Any] = {}
        """The layer, by its position and the attribute's name."""
        self.in_users_code: str | None = None
        """The name of one that a user's wrapper or mask function changed."""

    def update(self, policy: list[Any]) -> None:
        """Look again. Raises if the policy itself holds one of the objects that changed."""
        now = self._borrowed.snapshot(self._layers)
        check_readable(now)
        # A Stable-Baselines3 model keeps its last observation for learning. Its network acts.
        policy = [getattr(each, "policy", each) if is_model(each) else each for each in policy]
        held = {*map(id, self._borrowed.snapshot(policy).objects.values())}
        for path, _ in now.values.items() ^ self._start.items():
            position, name = path.split(".")[:2]
            layer, is_users = self._layers[int(position)], False
            if not is_library(type(layer)) or callable(vars(layer).get(name)):
                is_users, self.in_users_code = True, last_name(path)
            for each in _data_of(layer) if is_users else {name} & vars(layer).keys():
                self.found[int(position), each] = layer
            holder = now.objects.get(path, now.objects.get(path.rpartition(".")[0], layer))
            if name in vars(layer) and id(holder) in held and not isinstance(holder, tuple):
                raise reads(name)
        # A wrapper that counts steps may come to change what it shares with the policy.
        restless = {
            str(position) for (position, _), e in self.found.items() if not is_library(type(e))
        }
        for path, thing in now.objects.items():
            is_shared = id(thing) in held and path.partition(".")[0] in restless
            if is_shared and _can_change(thing) and "_space." not in path:
                raise ShortcutError(f"a wrapper that changes also holds its {last_name(path)!r}")

    @contextlib.contextmanager
    def withheld(self, spared: list[Any]) -> Iterator[None]:
        """Meanwhile any use of them raises, but in the `spared` layers."""
        hidden = [
            (vars(layer), name)
            for (_, name), layer in self.found.items()
            if not any(layer is each for each in spared)
        ]
        kept = [{name: own[name]} if name in own else {} for own, name in hidden]
        try:
            for own, name in hidden:
                own[name] = _Withheld(name)
            yield
        finally:
            for (own, name), before in zip(hidden, kept, strict=True):
                own.pop(name, None)
                own.update(before)


def _can_change(thing: Any) -> bool:
    is_container = isinstance(thing, np.ndarray | dict | list | set | deque)
    is_code = isinstance(thing, type | ModuleType) or inspect.isroutine(thing)
    return is_container or (
        hasattr(thing, "__dict__") and not (is_code or isinstance(thing, Space))
    )


def _data_of(layer: Any) -> set[str]:
    """Its attributes and its user's classes', but for methods and what makes it a wrapper."""
    owners = [layer, *(kind for kind in type(layer).__mro__[:-1] if not is_library(kind))]
    return {
        name
        for owner in owners
        for name, value in vars(owner).items()
        if not (name.startswith("__") or name.lstrip("_") in _LINKS or hasattr(value, "__get__"))
    }
