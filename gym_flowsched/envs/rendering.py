"""Drawing a copy of the simulator."""

from typing import Any

from gym_flowsched.simulation import Simulator

RENDER_METADATA: dict[str, Any] = {"render_modes": [], "render_fps": 8}


class Renderer:
    def __init__(self, simulator: Simulator, mode: str | None) -> None:
        self.mode = mode

    def render(self, copy: int) -> Any:
        return None

    def close(self) -> None:
        pass
