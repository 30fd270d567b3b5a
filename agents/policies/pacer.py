"""A rule with foresight, for devices whose battery must last the episode."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.estimator import tracker
from agents.policies.expectation import allowed_actions, best_actions
from lora_env import InputError, Settings
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.core import MAX_CYCLES
from lora_env.live.actions import FRAMES, live_actions
from lora_env.live.observation import FEATURES

MARGINS_DB = (0.0, 1.0, 2.0, 4.0, 7.0)


@declare(central=False, decider="server")
def pacer(settings: Settings, seed: int = 0) -> Act:
    """Play `estimator`, with the widest margin that a device's charge can afford until the end.

    Args:
        settings: The game's, which must have `battery_j`.
        seed: Is not used.

    Returns:
        The function from observations to actions, for one episode.
    """
    if settings.battery_j is None:
        raise InputError("pacer spends a battery, and this game has none; give battery_j")
    allowed = allowed_actions(settings)
    actions = live_actions(settings)
    track = tracker(settings, True, MARGINS_DB)
    round_mj = FRAMES * actions.repeats * actions.transmission_mj
    allowance = Allowance(settings)

    def act(observations: Float32Array) -> IntArray:
        parts = [best_actions(allowed, *part, actions.opening) for part in track(observations)]
        choices = np.concatenate(parts, axis=1)  # [margin, device]
        affordable = round_mj[choices] <= allowance.mj(observations).ravel()
        widest = (affordable * np.arange(len(MARGINS_DB))[:, None]).max(axis=0)
        return np.asarray(choices[widest, np.arange(len(widest))].reshape(observations.shape[:-1]))

    return act


class Allowance:
    """Follows the batteries through one episode, from its first observation on.

    Further observations come before a battery's two columns, and users' mechanisms after them, so
    their place is not fixed. They are known by their values: both start at 1, and after k of n
    rounds the second is 1 - k / n for every device.
    """

    def __init__(self, settings: Settings) -> None:
        self._full_mj = 1000 * (settings.battery_j or 0)
        self._played = 0
        self._columns: list[int] = []  # those that can still be the charge

    def mj(self, observations: Float32Array) -> FloatArray:
        """Return what each device may spend in every round that is left. Call it once a round."""
        rows = np.reshape(observations, (-1, np.shape(observations)[-1]))
        if self._played:
            self._columns = [k for k in self._columns if self._rounds(rows[:, k + 1])]
        else:
            pairs = range(len(FEATURES), rows.shape[1] - 1)
            self._columns = [k for k in pairs if (rows[:, k : k + 2] == 1).all()]
        if not self._columns:
            raise InputError(
                "these observations show no battery; make the policy again at each reset, and call "
                "it once in every round"
            )
        column = self._columns[0]
        rounds = self._rounds(rows[:, column + 1]) if self._played else MAX_CYCLES
        rounds_left = max(rounds - self._played, 1e-9)
        self._played += 1
        return np.asarray(self._full_mj * observations[..., column] / rounds_left)

    def _rounds(self, time_left: Float32Array) -> int:
        """Return the episode's length, or 0 if the column is not the share of rounds left."""
        share = float(time_left[0])
        rounds = round(self._played / (1 - share)) if 0 <= share < 1 else 0
        fits = rounds and np.allclose(time_left, 1 - self._played / rounds, rtol=0, atol=1e-6)
        return rounds if fits else 0
