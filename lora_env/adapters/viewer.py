"""Shows an environment's map, in a window, in a notebook or as an array."""

import importlib.util
import io
import logging
import os
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lora_env.core import Core
from lora_env.errors import check_name

RENDER_MODES = ("human", "rgb_array")
RENDER_FPS = 4
_NO_SCREEN = 'there is no screen for render_mode="human"; use "rgb_array"'
_SIZE_IN = (7.2, 5.6)
_BACKEND_PACKAGES = {"inline": "matplotlib_inline", "widget": "ipympl", "ipympl": "ipympl"}


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}


def forget_unusable_backend() -> None:
    """Unset an MPLBACKEND that is not installed, since Matplotlib could not even be imported.

    A notebook's kernel sets that variable for every command that it starts, in any environment.
    """
    backend = os.environ.get("MPLBACKEND", "")
    package = _BACKEND_PACKAGES.get(backend, backend.partition("module://")[2].partition(".")[0])
    if package and package not in sys.modules and importlib.util.find_spec(package) is None:
        del os.environ["MPLBACKEND"]


class Viewer:
    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_name("render_mode", mode, RENDER_MODES)
        self._window: Any = None
        self._output: tuple[int, Any] | None = None  # a notebook's cell, and its picture's handle

    def __getstate__(self) -> dict[str, None]:
        return {"_window": None, "_output": None}

    def render(self, core: Core, mode: str | None, index: int = 0) -> NDArray[np.uint8] | None:
        if mode == "human":
            self._show(core)
        return rgb_array(core, index) if mode == "rgb_array" else None

    def _show(self, core: Core) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if hasattr(shell, "kernel"):
            return self._show_in_cell(core, shell)
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_SIZE_IN)
            if not self._window.canvas.required_interactive_framework:
                # Not a warning, which would fail Gymnasium's checker on every server.
                logging.getLogger("lora_env").warning(_NO_SCREEN)
        if self._window.canvas.required_interactive_framework:
            self._window.clear()
            core.draw(self._window)
            pyplot.pause(1 / RENDER_FPS)
        return None

    def _show_in_cell(self, core: Core, shell: Any) -> None:
        """Each cell of a notebook gets one picture, which the cell's later steps replace."""
        display = importlib.import_module("IPython.display")
        data = io.BytesIO()
        _drawn(core, 0).print_png(data)
        image = display.Image(data.getvalue())
        if self._output and self._output[0] == shell.execution_count:
            self._output[1].update(image)
        else:
            self._output = shell.execution_count, display.display(image, display_id=True)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None


def rgb_array(core: Core, index: int) -> NDArray[np.uint8]:
    """Return a picture of one environment, as [row, column, colour]."""
    canvas = _drawn(core, index)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _drawn(core: Core, index: int) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(_SIZE_IN, dpi=100))
    core.draw(canvas.figure, index)
    return canvas
