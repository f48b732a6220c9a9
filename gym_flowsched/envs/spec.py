"""Keeping an environment's spec fit for `to_json`."""

import dataclasses
import os
from typing import Any

from gymnasium.envs.registration import EnvSpec

from gym_flowsched.scenario import Scenario


class PlainSpec:
    """An environment's `spec`, in which a `Scenario` is stored as a dict and a path as text."""

    def __get__(self, env: Any, owner: type | None = None) -> EnvSpec | None:
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        scenario = spec.kwargs.get("scenario") if spec else None
        if spec and isinstance(scenario, Scenario | os.PathLike):
            plain = scenario.to_dict() if isinstance(scenario, Scenario) else os.fspath(scenario)
            spec = dataclasses.replace(spec, kwargs=spec.kwargs | {"scenario": plain})
        env._spec = spec
