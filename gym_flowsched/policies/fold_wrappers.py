"""Folding wrappers into the policy, which then takes raw observations in batches of any size.

That is tried for wrappers that only map observations or actions, or stack frames. The result is
only a candidate until `audit` has held it against the user's own environment.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, vector
from numpy.typing import NDArray

from gym_flowsched.envs import Views, counts_of
from gym_flowsched.envs.policies import batch_of, rows
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.adapting import Adapted, Pairs
from gym_flowsched.policies.stack import Stack, is_library, library_names, overrides
from gym_flowsched.scenario import Scenario

# These change neither what a policy sees nor what its action does.
_TRANSPARENT = (
    *("FlowSchedEnv", "FlowSchedVectorEnv", "FlowSchedVecEnv", "DummyVecEnv", "SyncVectorEnv"),
    *("Wrapper", "VectorWrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset"),
    *("NormalizeReward", "ScaledRewards", "CentredReward", "PatchedTimeLimit"),
    *("LagrangianReward", "VectorLagrangianReward", "VecLagrangianReward", "LinearReward"),
    *("MONormalizeReward", "MORecordEpisodeStatistics", "MOSyncVectorEnv"),
    *("VecCheckNan", "DictInfoToList", "ActionMasker"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordRegret", "RecordVectorRegret"),
    *("RecordVideo", "VecVideoRecorder", "RenderCollection", "HumanRendering", "RandomScenario"),
)
_ELEMENTWISE = ("NormalizeObservation", "ClipAction", "RescaleAction", "RescaleObservation")
_MAPS = {
    gymnasium.ObservationWrapper: "observation",
    gymnasium.ActionWrapper: "action",
    gymnasium.RewardWrapper: None,
    vector.VectorObservationWrapper: "observations",
    vector.VectorActionWrapper: "actions",
    vector.VectorRewardWrapper: None,
}


@dataclass(frozen=True)
class Stage:
    """A wrapper that may bear on the decisions, on whole batches."""

    layer: Any
    observe: Callable[[Any], Any] | None = None
    act: Callable[[Any], Any] | None = None
    frames: Callable[[Any, Any], tuple[Any, Any]] | None = None
    """From observations and the frames so far, or None, to the stack and the frames to keep."""
    folds: bool = True


def stages_of(layers: list[Any]) -> list[Stage]:
    """Innermost first."""
    return [stage for layer in reversed(layers) if (stage := _stage(layer))]


def has_own_masks(layer: Any) -> bool:
    return overrides(layer, "action_masks", "env_method") or "ActionMasker" in library_names(layer)


def _stage(layer: Any) -> Stage | None:
    if overrides(layer, "reset", "step", "step_async", "step_wait"):
        return Stage(layer, folds=False)
    name, idle = library_names(layer)[0], Stage(layer) if has_own_masks(layer) else None
    if name in _TRANSPARENT:
        return idle
    if name == "VecNormalize":
        changes = layer.norm_obs or overrides(layer, "normalize_obs")
        return Stage(layer, layer.normalize_obs) if changes else idle
    if name == "VecFrameStack" and len(layer.observation_space.shape or ()) == 1:
        return Stage(layer, frames=partial(_side_by_side, layer.stacked_obs.n_stack))
    if name == "FrameStackObservation" and layer.observation_space.shape:
        padding = None if layer.padding_type == "reset" else layer.padding_value
        return Stage(layer, frames=partial(_stacked, layer.stack_size, padding))
    for kind, method in _MAPS.items():
        if isinstance(layer, kind) and type(layer).step is kind.step:  # type: ignore[attr-defined]
            return _mapping(layer, method) if method else idle
    return Stage(layer, folds=False)


def _mapping(layer: Any, method: str) -> Stage:
    function = getattr(layer, method)
    takes_any_batch = is_library(type(layer)) and type(layer).__name__ in _ELEMENTWISE
    if not isinstance(layer, vector.VectorEnv):
        function = function if takes_any_batch else partial(_by_row, function)
    elif not takes_any_batch or method == "actions" or hasattr(layer, "out"):
        function = partial(_in_batches, function, layer.num_envs)
    return Stage(layer, act=function) if method.startswith("action") else Stage(layer, function)


def _by_row(function: Callable[[Any], Any], batch: Any) -> Any:
    return batch_of(function(each) for each in rows(batch))


def _in_batches(function: Callable[[Any], Any], size: int, batch: NDArray[Any]) -> NDArray[Any]:
    """A vector wrapper may take no batch of another size than its own."""
    filled = batch[np.arange(-(-len(batch) // size) * size) % len(batch)]
    parts = [np.array(function(part)) for part in np.split(filled, len(filled) // size)]
    return np.concatenate(parts)[: len(batch)]


def _stacked(size: int, padding: Any, seen: NDArray[Any], frames: Any) -> tuple[Any, Any]:
    if frames is None:
        first = seen if padding is None else np.broadcast_to(padding, seen.shape).astype(seen.dtype)
        frames = np.repeat(first[:, None], size, axis=1)
    frames = np.concatenate([frames[:, 1:], seen[:, None]], axis=1)
    return frames.copy(), frames


def _side_by_side(size: int, seen: NDArray[Any], frames: Any) -> tuple[Any, Any]:
    shown, frames = _stacked(size, 0, seen, frames)
    return shown.reshape(len(seen), -1), frames


class Folded:
    """The policy as it looks from beneath the wrappers. Its state holds the frames too."""

    def __init__(
        self, scenario: Scenario, views: Views, policy: Adapted, stack: Stack | None
    ) -> None:
        self.scenario, self.views, self.policy = scenario, views, policy
        self.stages = stages_of(stack.first_chain) if stack else []
        self.time_limit = stack.time_limit if stack else None
        self._has_frames = any(stage.frames for stage in self.stages)
        self.is_mixture = bool(policy.mixture) and not self._has_frames
        raw = views.action_space(scenario)
        self._shape, shown = raw.shape or (), stack.action_space if stack else raw
        self._has_masks = shown == spaces.Discrete(scenario.groups)

    def act(self, raw: Any, state: Any, is_start: bool, uniform: Any) -> tuple[NDArray[Any], Any]:
        """Checked actions, and the state to pass back."""
        frames, state = state if self._has_frames and state else ({}, state)
        frames, starts = {} if is_start else dict(frames), np.full(len(raw), is_start)
        seen, masks = self._observe(raw, frames), partial(self._masks, raw)
        actions, state = self.policy.act(seen, state, starts, masks, uniform)
        return self._lowered(actions, len(raw)), (frames, state) if self._has_frames else state

    def mixture(self, raw: NDArray[Any]) -> Pairs:
        assert self.policy.mixture
        pairs = self.policy.mixture(self._observe(raw, {}), partial(self._masks, raw))
        return ((probability, self._lowered(each, len(raw))) for probability, each in pairs)

    def _observe(self, raw: NDArray[Any], frames: dict[int, Any]) -> Any:
        seen: Any = raw.copy()
        for number, stage in enumerate(self.stages):
            if stage.frames:
                seen, frames[number] = stage.frames(seen, frames.get(number))
            elif stage.observe:
                seen = stage.observe(seen)
        return seen

    def _masks(self, raw: NDArray[Any]) -> NDArray[np.bool_] | None:
        if not self._has_masks:
            return None
        occupied = counts_of(self.scenario, self.views, raw) > 0
        return occupied | ~occupied.any(axis=1, keepdims=True)

    def _lowered(self, actions: Any, count: int) -> NDArray[Any]:
        for stage in reversed(self.stages):
            actions = stage.act(actions) if stage.act else actions
        actions, groups = np.asarray(actions), self.scenario.groups
        if actions.shape != (count, *self._shape) or actions.dtype.kind not in "biuf":
            raise FlowSchedError(
                f"the policy gave {actions.dtype} actions of shape {actions.shape[1:]}, but "
                f"action={self.views.action!r} takes numbers of shape {self._shape}."
            )
        if np.isnan(actions).any():
            raise FlowSchedError("the policy gave a NaN score; every score must be a number.")
        if not self._shape and not ((actions >= 0) & (actions < groups) & (actions % 1 == 0)).all():
            raise FlowSchedError(f"the policy must give a group from 0 to {groups - 1}.")
        return actions
