"""The built-in algorithms. Each is a module like a user's own, and a line in `ALGORITHMS`.

A module has `train(job)`, and `load_policy(job, weights)` if its runs are to be played again. A
built-in one also has:

- `OPTIONS`: for each game, the pydantic model of its options;
- `defaults(game, given)`: the options in which that game differs from the model's defaults;
- `memory_bytes(options, size)`: what a job takes, by the option that governs each part.

They load torch only when they train or play.
"""

import importlib
from types import ModuleType
from typing import Any

from lora_env.envs import REWARDS

# Each name's module, and the options that the name fixes.
ALGORITHMS: dict[str, tuple[str, dict[str, Any]]] = {
    "maac": ("maac", {}),
    "maac-uniform": ("maac", {"attention": "uniform"}),
    "soft_q": ("soft_q", {}),
    "shared": ("soft_q", {}),  # its released name
    "ippo": ("ppo", {}),
    "ippo-gru": ("ppo", {"memory": "gru"}),
    "ippo-attention": ("ppo", {"heads": 4}),
    "mappo": ("ppo", {"critic": "state"}),
    "mappo-gru": ("ppo", {"critic": "state", "memory": "gru"}),
}
for _reward in list(REWARDS)[1:]:
    ALGORITHMS[f"maac-{_reward}"] = ("maac", {"reward": _reward})
    ALGORITHMS[f"maac-{_reward}-uniform"] = ("maac", {"reward": _reward, "attention": "uniform"})


def module_of(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{ALGORITHMS[name][0]}")
