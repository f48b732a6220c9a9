"""Opening a Stable-Baselines3 zip, or a run of RL Zoo. Both run the pickles that they hold."""

import pickle
import pkgutil
import zipfile
from pathlib import Path
from typing import Any

import gymnasium

from gym_flowsched.errors import FlowSchedError

_CONFIG = "config.yml"
_TELLING = (
    *("views", "exploration_rate", "use_sde", "buffer_size", "num_timesteps"),
    *("_last_obs", "_last_original_obs"),
)


class SavedModel:
    """The network in a zip, whatever its algorithm, and what else bears on its cost."""

    def __init__(self, path: Path, record: Path | None = None) -> None:
        """`record` is the folder in which RL Zoo describes the run."""
        from stable_baselines3.common.save_util import load_from_zip_file

        if not zipfile.is_zipfile(path):
            problem = "is not a whole zip file" if path.exists() else "does not exist"
            raise FlowSchedError(f"{path} {problem}; give a file that model.save wrote.")
        try:
            data: Any
            data, weights, _ = load_from_zip_file(path, device="cpu")
            self.observation_space, self.action_space = (
                data["observation_space"],
                data["action_space"],
            )
            # SBX pickles its whole network, where Stable-Baselines3 saves the weights.
            self.policy = data["policy"] if "policy" in data else _network(data, weights["policy"])
        except (KeyError, TypeError, ValueError, RuntimeError, ImportError) as error:
            raise FlowSchedError(
                f"{path} does not open as a Stable-Baselines3 model: {error!r:.200}. If it uses "
                "classes of your own, load it in Python and give the model."
            ) from error
        vars(self).update({name: data[name] for name in _TELLING if name in data})
        self._path, self._record = path, record
        self.environment_notes: list[str] = []

    @property
    def predict(self) -> Any:
        return self.policy.predict

    def get_env(self) -> Any:
        self.environment_notes = []
        return self._record and _zoo_env(self._record, self._path, self.environment_notes)


def _network(data: dict[str, Any], weights: Any) -> Any:
    options = {key: value for key, value in data["policy_kwargs"].items() if key != "device"}
    if data.get("use_sde"):
        options["use_sde"] = True
    if "sb3_contrib.ars" not in data["policy_class"].__module__:
        options["lr_schedule"] = lambda _: 0.0
    network = data["policy_class"](data["observation_space"], data["action_space"], **options)
    network.load_state_dict(weights)
    return network


def is_saved(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or any(path.glob(f"*/{_CONFIG}"))


def open_saved(path: Path) -> SavedModel:
    """A zip, or the folder of one run of RL Zoo. A zip in such a folder gets the run's wrappers."""
    run = path if path.is_dir() else path.parent
    records = [
        each.parent for each in run.glob(f"*/{_CONFIG}") if each.with_name("args.yml").exists()
    ]
    if not path.is_dir():
        return SavedModel(path, records[0] if len(records) == 1 else None)
    if len(records) != 1:
        raise FlowSchedError(f"{path} is not one run of RL Zoo; give a folder like logs/ppo/ID_1.")
    for name in (records[0].name, "best_model"):
        if (model := run / f"{name}.zip").exists():
            return SavedModel(model, records[0])
    raise FlowSchedError(f"{path} holds no finished model; give one of its zip files.")


def _zoo_env(record: Path, model: Path, notes: list[str]) -> Any:
    """The run's environment, with its wrappers in the order in which the Zoo applies them."""
    import yaml
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    config, arguments = (
        yaml.unsafe_load((record / name).read_text("utf-8")) for name in (_CONFIG, "args.yml")
    )
    options = arguments.get("env_kwargs") or config.get("env_kwargs") or {}
    if not str(arguments["env"]).startswith(("FlowSched", "gym_flowsched:")):
        raise FlowSchedError(
            f"{record.parent} was trained on {arguments['env']}, not on FlowSched."
        )
    single = _wrapped(gymnasium.make(arguments["env"], **options), config.get("env_wrapper"))
    env = _wrapped(DummyVecEnv([lambda: single]), config.get("vec_env_wrapper"))
    if config.get("normalize"):
        # A checkpoint has the statistics of its own time beside it.
        own = model.with_name(model.stem.replace("rl_model_", "rl_model_vecnormalize_") + ".pkl")
        statistics = own if own.exists() else record / "vecnormalize.pkl"
        if not statistics.exists():
            raise FlowSchedError(f"the run normalised what it saw, but {statistics} is missing.")
        try:
            env = VecNormalize.load(str(statistics), env)
        except (EOFError, pickle.UnpicklingError):
            raise FlowSchedError(f"{statistics} is not a whole file; copy it again.") from None
        if env.norm_obs and statistics != own and model.stem != record.name:
            notes.append("it has no statistics of its own time, so the run's last ones are used.")
    return VecFrameStack(env, config["frame_stack"]) if config.get("frame_stack") else env


def _wrapped(env: Any, wrappers: Any) -> Any:
    for entry in wrappers if isinstance(wrappers, list) else [wrappers] if wrappers else []:
        name, options = next(iter(entry.items())) if isinstance(entry, dict) else (entry, {})
        try:
            env = (pkgutil.resolve_name(name) if isinstance(name, str) else name)(env, **options)
        except ImportError as error:
            raise FlowSchedError(f"the run's wrapper {name} does not load: {error}.") from None
    return env
