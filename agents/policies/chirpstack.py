"""ChirpStack's default ADR, which the server applies at every uplink."""

import numpy as np

from agents.adr_rule import MARGIN_DB, Command, decide
from agents.policies.act import Act, declare
from lora_env import Settings, live_features
from lora_env.arrays import Float32Array, IntArray, finite_copy
from lora_env.live.actions import live_actions
from lora_env.radio.airtime import MAX_SF, MIN_SF
from lora_env.radio.transceivers import REQUIRED_SNR_DB


@declare(frames_per_step=1, central=False, decider="server")
def chirpstack(settings: Settings, seed: int = 0, *, margin_db: float = MARGIN_DB) -> Act:
    """Play ChirpStack's rule: a step for each 3 dB that the best SNR has to spare.

    It sets the repeats by the loss. It never raises the SF; only a device's own back-off does.

    Args:
        settings: The game's settings.
        seed: Is not used.
        margin_db: The SNR that the rule keeps to spare.

    Returns:
        The function from observations to actions, for one episode.
    """
    return stepping_by("snr_max_db", settings, margin_db)


def stepping_by(
    snr_feature: str, settings: Settings, margin_db: float, *, repeating: bool = True
) -> Act:
    """The rule, on any of the history's SNRs. A power index is one of the network's levels."""
    actions = live_actions(settings)
    top = settings.power_levels - 1
    needed_db = np.add(REQUIRED_SNR_DB, finite_copy("margin_db", margin_db))

    def act(observations: Float32Array) -> IntArray:
        seen = live_features(observations)
        now = actions.present(seen)
        sf = actions.sf[now]
        logged = np.rint(seen["frames"]).astype(np.int64)
        lost = np.rint(logged * seen["loss"] / (1 - seen["loss"])).astype(np.int64)
        present = Command(MAX_SF - sf, top - actions.level[now], actions.repeats[now])
        spare_db = seen[snr_feature] - needed_db[sf - MIN_SF]
        rate, index, repeats = decide(present, spare_db, logged, lost, MAX_SF - MIN_SF, top)
        wanted = actions.number(MAX_SF - rate, top - index, repeats if repeating else 1)
        return np.where(logged > 0, wanted, now)

    return act
