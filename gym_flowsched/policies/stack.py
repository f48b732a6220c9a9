"""A user's environment, layer by layer, and borrowing it without leaving a trace."""

import contextlib
import copy
import pickle
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv, RandomScenario
from gym_flowsched.envs.mixed import MixedCopies
from gym_flowsched.envs.rendering import Renderer
from gym_flowsched.envs.stepper import Copies
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario

LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "gym_flowsched.")
# These only watch, and would write our slots into the user's logs and films.
_RECORDERS = (
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordRegret", "RecordVectorRegret"),
    *("RecordVideo", "VecVideoRecorder", "RenderCollection", "HumanRendering", "RandomScenario"),
)


def is_environment(thing: Any) -> bool:
    return isinstance(thing, gymnasium.Env | VectorEnv) or is_sb3_env(thing)


def is_sb3_env(thing: Any) -> bool:
    return any(each.__name__ == "VecEnv" for each in type(thing).__mro__)


def library_name(layer: Any) -> str | None:
    """The name of a layer's class if a known library defines it; not so for a user's subclass."""
    return type(layer).__name__ if type(layer).__module__.startswith(LIBRARIES) else None


def is_recorder(layer: Any) -> bool:
    return library_name(layer) in _RECORDERS


class Stack:
    """The wrappers of an environment, and the FlowSched environments beneath them."""

    def __init__(self, env: Any) -> None:
        self._stand_ins: dict[int, Any] = {}
        self.layers: list[Any] = []
        self.bases: list[FlowSchedEnv | FlowSchedVectorEnv] = []
        self.top = self._add(env)
        self.first_chain = self.layers[: self.layers.index(self.bases[0]) + 1]
        """From the outermost layer to the first copy's environment."""
        self.options = self.bases[0].copies.options
        self.copies = sum(base.copies.shape[0] for base in self.bases)
        if any(base.copies.options != self.options for base in self.bases):
            raise FlowSchedError("the vector's environments have different options; give one kind.")
        top = self.top
        self.action_space = (
            top.single_action_space if isinstance(top, VectorEnv) else top.action_space
        )
        self.observation_space = (
            top.single_observation_space if isinstance(top, VectorEnv) else top.observation_space
        )

    def _add(self, layer: Any) -> Any:
        if library_name(layer) in ("SubprocVecEnv", "AsyncVectorEnv"):
            layer = self._stand_ins[id(layer)] = _brought_home(layer)
        self.layers.append(layer)
        if isinstance(layer, FlowSchedEnv | FlowSchedVectorEnv):
            self.bases.append(layer)
        elif inner := _inner_layers(layer):
            for each in inner:
                self._add(each)
        else:
            raise FlowSchedError(f"{layer!s:.80} is not a FlowSched environment; give one.")
        return layer

    @property
    def scenario(self) -> Scenario:
        draws = any(isinstance(each, RandomScenario) for each in self.layers)
        draws |= any(isinstance(base.copies, MixedCopies) for base in self.bases)
        if draws or len({base.scenario for base in self.bases}) > 1:
            raise FlowSchedError(
                "the environment has more than one scenario, so a policy has no one cost in it; "
                "give a scenario. For FlowSched-Mixed-v0, held_out_gaps scores a policy."
            )
        return self.bases[0].scenario

    def detached_state(self, layer: Any) -> dict[str, Any]:
        """A copy of a layer's attributes with its running statistics frozen, linked as it was."""
        memo = {id(each): each for each in self.layers} | self._stand_ins
        memo |= {id(base.copies): base.copies for base in self.bases}
        state = dict(vars(layer))
        for name, value in state.items():
            # What cannot be copied, such as an open file, is shared.
            with contextlib.suppress(Exception):
                state[name] = copy.deepcopy(value, memo)
        if "_update_running_mean" in state:
            state["_update_running_mean"] = False
        if is_sb3_env(layer) and "training" in state:
            state["training"] = False
        return state


class Loan:
    """The user's own layers, running on other copies and with a state of their own.

    The objects stay the same, so code that refers to them sees the run that is going on.
    """

    def __init__(self, stack: Stack, copies: list[Copies]) -> None:
        self._layers, self._bases, self._copies = stack.layers, stack.bases, copies
        self._states = [stack.detached_state(each) for each in stack.layers]
        for layer, state in zip(stack.layers, self._states, strict=True):
            if is_recorder(layer):
                inner = state.get("venv", state.get("env"))
                for method in ("reset", "step_wait" if is_sb3_env(layer) else "step"):
                    state[method] = partial(_pass_on, inner, method)
        for base, own in zip(stack.bases, copies, strict=True):
            state = self._states[stack.layers.index(base)]
            state |= {"copies": own, "_renderer": Renderer(own, None), "render_mode": None}

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        originals = [vars(each) for each in self._layers]
        try:
            for layer, state in zip(self._layers, self._states, strict=True):
                layer.__dict__ = state
            yield
            if [base.copies for base in self._bases] != self._copies:
                raise FlowSchedError("a wrapper changed the scenario, so there is no one cost.")
        finally:
            for layer, state in zip(self._layers, originals, strict=True):
                layer.__dict__ = state


def _pass_on(inner: Any, method: str, *arguments: Any, **options: Any) -> Any:
    return getattr(inner, method)(*arguments, **options)


def _inner_layers(layer: Any) -> list[Any]:
    for name in ("venv", "vector_env", "env", "envs"):
        if (inner := vars(layer).get(name)) is not None:
            return list(inner) if name == "envs" else [inner]
    return []


def _brought_home(remote: Any) -> Any:
    """A vector in this process of copies of the environments that run in other ones."""
    if remote.closed:
        raise FlowSchedError("the environment is closed; give an open one.")
    if is_sb3_env(remote):
        from stable_baselines3.common.vec_env import DummyVecEnv

        is_ours, call, vector = remote.has_attr("with_wrappers"), remote.env_method, DummyVecEnv
    else:
        is_ours, call = all(remote.call("has_wrapper_attr", "with_wrappers")), remote.call
        vector = partial(SyncVectorEnv, autoreset_mode=remote.autoreset_mode)  # type: ignore[assignment]
    if not is_ours:
        raise FlowSchedError(f"{remote!s:.80} holds no FlowSched environments; give those.")
    pickles = call("with_wrappers", _pickled)
    if problems := [each for each in pickles if isinstance(each, str)]:
        raise FlowSchedError(
            f"the workers' wrappers cannot be copied to this process: {problems[0]}. Make the same "
            "environment with DummyVecEnv or SyncVectorEnv."
        )
    return vector([partial(pickle.loads, each) for each in pickles])


def _pickled(env: Any, wrappers: list[Any]) -> bytes | str:
    """Runs in a worker, where an exception would end the user's environment."""
    import cloudpickle

    try:
        for wrapper in wrappers:
            if not is_recorder(wrapper):
                inner, env = env, copy.copy(wrapper)
                env.env = inner
        return cloudpickle.dumps(env)
    except Exception as error:
        return repr(error)
