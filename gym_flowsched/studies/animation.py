"""A GIF of policies side by side, serving the same flows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gym_flowsched._util.output import atomic_path, refuse_overwrite
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.comparing import resolve_policies
from gym_flowsched.envs import FlowSchedEnv
from gym_flowsched.envs.drawing import with_title
from gym_flowsched.envs.policies import Actor
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario

MAX_FRAMES = 2_000
MAX_POLICIES = 4


def animate(
    scenario: ScenarioLike,
    policies: Sequence[Any],
    out: str | Path,
    *,
    frames: int = 150,
    every: int = 1,
    warmup: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> int:
    """Write a frame `every` slots after `warmup`, and return the number of frames.

    The default warm-up is 2,000 slots, and none for a batch. A batch's film ends once it is empty.
    """
    scenario, out = load_scenario(scenario), Path(out)
    if out.suffix.lower() != ".gif":
        raise FlowSchedError(f"{out} is not a GIF; give a name that ends in .gif.")
    if not 1 <= frames <= MAX_FRAMES:
        raise FlowSchedError(f"frames is {frames}; give from 1 to {MAX_FRAMES:,}.")
    for name, value, least in (("every", every, 1), ("warmup", warmup or 0, 0)):
        if value < least:
            raise FlowSchedError(f"{name} is {value}; give {least} or more.")
    refuse_overwrite([out], overwrite)
    named = resolve_policies(scenario, policies)
    if len(named) > MAX_POLICIES:
        raise FlowSchedError(f"there are {len(named)} policies; give at most {MAX_POLICIES}.")
    if warmup is None:
        warmup = 0 if scenario.is_batch else 2_000
    films = [_film(scenario, policy, seed, warmup, every) for policy in named.values()]
    pictures: list[Image.Image] = []
    with progress_bar("drawing", frames, progress) as report:
        for shots in zip(*films, strict=True):
            panels = [
                with_title(frame, name) for name, (frame, _) in zip(named, shots, strict=True)
            ]
            pictures.append(Image.fromarray(np.hstack(panels)).quantize(64))
            report(len(pictures))
            if len(pictures) == frames or all(ended for _, ended in shots):
                break
    milliseconds = 1000 // FlowSchedEnv.metadata["render_fps"]
    with atomic_path(out) as partial:
        pictures[0].save(
            partial, save_all=True, append_images=pictures[1:], duration=milliseconds, loop=0
        )
    return len(pictures)


def _film(
    scenario: Scenario, policy: Any, seed: int, warmup: int, every: int
) -> Iterator[tuple[NDArray[np.uint8], bool]]:
    """Frames without end, each with whether the episode is over."""
    actor = Actor(scenario, policy)
    views = actor.views
    env = FlowSchedEnv(scenario, views.observation, views.action, None, views.features, "rgb_array")
    observation, _ = env.reset(seed=seed)
    slots, first, ended = warmup + 1, True, False
    while True:
        while slots and not ended:
            observation, _, ended, _, _ = env.step(actor(observation[None], first)[0])
            slots, first = slots - 1, False
        yield env.render(), ended
        slots = every
