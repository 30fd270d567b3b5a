"""Shows an environment's map, in a window or as an array. Matplotlib is loaded on first use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lora_env.envs.core import Core
from lora_env.errors import check_name

RENDER_MODES = ("human", "rgb_array")
RENDER_FPS = 4
_SIZE_IN = (7.2, 5.6)


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}


class Viewer:
    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_name("render_mode", mode, RENDER_MODES)
        self._window: Any = None

    def __getstate__(self) -> dict[str, None]:
        return {"_window": None}

    def render(self, core: Core, mode: str | None, copy: int = 0) -> NDArray[np.uint8] | None:
        if mode == "human":
            self._show(core)
        if mode != "rgb_array":
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas: Any = FigureCanvasAgg(Figure(_SIZE_IN, dpi=100))
        core.draw(canvas.figure, copy)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def _show(self, core: Core) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_SIZE_IN)
        if self._window.canvas.required_interactive_framework:  # there is a screen
            self._window.clear()
            core.draw(self._window)
            pyplot.pause(1 / RENDER_FPS)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
