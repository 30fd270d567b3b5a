"""What the PettingZoo and Gymnasium adapters have in common."""

import copy
from typing import Any, Generic, Self, TypeVar

from lora_env.adapters.viewer import Viewer
from lora_env.core import Core

AnyCore = TypeVar("AnyCore", bound=Core)


class Adapter(Generic[AnyCore]):
    """What every PettingZoo or Gymnasium adapter of a core has."""

    core: AnyCore
    render_mode: str | None

    def _adapt(self, core: AnyCore, render_mode: str | None) -> None:
        self._viewer = Viewer(render_mode)
        self.core = core
        self.render_mode = render_mode

    def render(self) -> Any:
        """Show the map in a window, or return it as an array under `render_mode="rgb_array"`."""
        return self._viewer.render(self.core, self.render_mode)

    def close(self) -> None:
        """Close any window."""
        self._viewer.close()

    @property
    def max_cycles(self) -> int:
        """The length of an episode. It may be set at any time."""
        return self.core.max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int) -> None:
        self.core.max_cycles = cycles

    def fork(self, seed: int | None = None) -> Self:
        """Return a copy in the current state, whose future randomness is reseeded by `seed`."""
        twin = copy.deepcopy(self)
        twin.core.redraw_future(seed)
        return twin
