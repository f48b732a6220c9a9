"""A GIF of policies side by side, serving the same flows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gym_flowsched._util.output import atomic_path, refuse_overwrite
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.comparing import Policies, ScenarioOrEnv, bind_policies, load_setting
from gym_flowsched.envs import FlowSchedEnv
from gym_flowsched.envs.drawing import draw_picture, with_title
from gym_flowsched.envs.scene import scene_of
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import Actor

MAX_FRAMES = 2_000
MAX_POLICIES = 4


def animate(
    scenario: ScenarioOrEnv,
    policies: Policies,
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
    setting, out = load_setting(scenario), Path(out)
    if out.suffix.lower() != ".gif":
        raise FlowSchedError(f"{out} is not a GIF; give a name that ends in .gif.")
    if not 1 <= frames <= MAX_FRAMES:
        raise FlowSchedError(f"frames is {frames}; give from 1 to {MAX_FRAMES:,}.")
    for name, value, least in (("every", every, 1), ("warmup", warmup or 0, 0)):
        if value < least:
            raise FlowSchedError(f"{name} is {value}; give {least} or more.")
    refuse_overwrite([out], overwrite)
    named = bind_policies(setting, policies)
    if len(named) > MAX_POLICIES:
        raise FlowSchedError(f"there are {len(named)} policies; give at most {MAX_POLICIES}.")
    if warmup is None:
        warmup = 0 if setting.scenario.is_batch else 2_000
    films = [_film(actor, seed, warmup, every) for actor in named.values()]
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
    actor: Actor, seed: int, warmup: int, every: int
) -> Iterator[tuple[NDArray[np.uint8], bool]]:
    """Frames without end, each with whether the episode is over."""
    player = actor.player(1, actor.views.tracking, 1.0, seed)
    simulator, slots = player.simulator, warmup
    simulator.seed(seed)
    simulator.restart()
    world, ended, before = simulator.world, False, None
    while True:
        with player.in_force():
            while slots >= 0 and not ended:
                is_shown = not slots or actor.scenario.is_batch
                before = (world.stations.copy(), world.flows.copy()) if is_shown else None
                player.play(1)
                slots, ended = slots - 1, actor.scenario.is_batch and not world.stations["users"][0]
        yield draw_picture(scene_of(simulator, 0, before)), ended
        slots = every - 1
