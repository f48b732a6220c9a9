"""Keeping an environment's spec true, and fit for `to_json`."""

import dataclasses
import gc
import os
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from gym_flowsched.scenario import Scenario


class PlainSpec:
    """An environment's `spec`, whose keyword arguments hold only what JSON can."""

    def __get__(self, env: Any, owner: type | None = None) -> EnvSpec | None:
        if env is not None:
            env._spec_was_read = True
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        env._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))


def note_scenario(env: Any, scenario: Any) -> None:
    """Put a new scenario in the spec, and drop the copies that wrappers keep of the old spec."""
    if (spec := getattr(env, "_spec", None)) is None:
        return
    env.spec = dataclasses.replace(spec, kwargs=spec.kwargs | {"scenario": scenario})
    if vars(env).pop("_spec_was_read", False):
        for wrapper in wrappers_around(env):
            wrapper._cached_spec = None


def wrappers_around(env: Any) -> list[Any]:
    """Innermost first. An environment keeps no link to them, so this searches the heap."""
    wrappers = [each for each in gc.get_objects() if issubclass(type(each), gymnasium.Wrapper)]
    found = [env]
    for inner in found:
        found += [each for each in wrappers if vars(each).get("env") is inner]
    return found[1:]


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_defaults=True)
    return value
