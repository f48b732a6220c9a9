"""The render modes. Drawing libraries load only when a frame is asked for."""

import time
from typing import Any

from numpy.typing import NDArray

from gym_flowsched.envs.scene import Scene, scene_of
from gym_flowsched.errors import check_choice
from gym_flowsched.simulation import Simulator

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 8}


class Renderer:
    """Renders a simulator's copies. "human" shows the first in a window, or prints it as text."""

    def __init__(self, simulator: Simulator, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._simulator, self._mode = simulator, mode
        self._before: tuple[NDArray[Any], ...] | None = None
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def note_state(self) -> None:
        """Call before a step: a frame shows the channels that the scheduler chose by."""
        world = self._simulator.world
        self._before = (world.cells.copy(), world.flows.copy())

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each copy, or None where the mode returns none."""
        if self._mode is None:
            return None
        from gym_flowsched.envs.drawing import draw_picture, draw_text

        if self._mode == "human":
            self._show(scene_of(self._simulator, 0, self._before))
            return None
        draw = draw_text if self._mode == "ansi" else draw_picture
        copies = range(self._simulator.copies)
        return tuple(draw(scene_of(self._simulator, copy, self._before)) for copy in copies)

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
