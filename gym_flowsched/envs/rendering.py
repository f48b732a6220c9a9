"""The render modes. Drawing libraries load only when a frame is asked for."""

import time
from typing import Any

from numpy.typing import NDArray

from gym_flowsched.envs.scene import Scene, scene_of
from gym_flowsched.envs.stepper import Copies
from gym_flowsched.errors import check_choice

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 8}


class Renderer:
    """Renders an environment's copies. "human" shows the first in a window, or as text."""

    def __init__(self, copies: Copies, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._copies, self._mode = copies, mode
        self._before: list[tuple[NDArray[Any], ...] | None] = [None] * len(copies.simulators)
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def note_state(self) -> None:
        """Call before a step: a frame shows the channels that the scheduler chose by."""
        worlds = (each.world for each in self._copies.simulators)
        self._before = [(world.stations.copy(), world.flows.copy()) for world in worlds]

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each copy, or None where the mode returns none."""
        if self._mode is None:
            return None
        from gym_flowsched.envs.drawing import draw_picture, draw_text

        scenes = (
            scene_of(simulator, copy, before)
            for simulator, before in zip(self._copies.simulators, self._before, strict=True)
            for copy in range(simulator.copies)
        )
        if self._mode == "human":
            self._show(next(scenes))
            return None
        return tuple(map(draw_text if self._mode == "ansi" else draw_picture, scenes))

    def _show(self, scene: Scene) -> None:
        from matplotlib import pyplot

        from gym_flowsched.envs.drawing import draw_picture, draw_text

        picture, pause = draw_picture(scene), 1 / RENDER_METADATA["render_fps"]
        if self._window is None:
            inches = (picture.shape[1] / 100, picture.shape[0] / 100)
            self._window = pyplot.figure(figsize=inches, dpi=100).figimage(picture)
        if self._window.figure.canvas.required_interactive_framework:
            self._window.set_data(picture)
            pyplot.pause(pause)
        else:
            print(draw_text(scene))
            time.sleep(pause)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None
