"""What a policy is."""

from collections.abc import Callable

from lora_env import Settings
from lora_env.arrays import Float32Array, IntArray

# From observations [..., feature] to actions [...]. It lasts one episode, and may keep state.
Act = Callable[[Float32Array], IntArray]
Policy = Callable[[Settings, int], Act]
