"""The live game's actions, as a learner with one network for all agents is told of them."""

from collections.abc import Iterable

import numpy as np

from agents.action_layout import ActionHints, Layout, terms_of
from lora_env import Settings, live_features
from lora_env.arrays import Float32Array
from lora_env.envs import FEATURES, FRAMES, live_actions, observation_size
from lora_env.radio import MIN_SF


def with_whole_floor(observations: Float32Array) -> Float32Array:
    """With the floor raised to a whole number of frames, which is what a round is held to."""
    rounded, (centre, scale) = np.array(observations, np.float32), FEATURES["pdr_floor"]
    column = rounded[..., list(FEATURES).index("pdr_floor")]
    frames = np.ceil((column.astype(np.float64) * scale + centre) * FRAMES - 1e-4)
    column[...] = (frames / FRAMES - centre) / scale
    return rounded


def layout_of(settings: Settings, observation: Iterable[str] = ()) -> Layout:
    """Terms for the state, the action, its SF and power together, and each of its three parts.

    A server is told the highest SF, but not the duty cycle. Where that SF is lowered, the policy
    takes no more airtime than one transmission at it; each SF takes about twice the last.
    """
    actions, factors = live_actions(settings), np.array(settings.spreading_factors)
    sf = actions.sf - MIN_SF
    pair = sf * settings.power_levels + actions.level
    parts = [0 * sf, np.arange(len(sf)), pair, sf, actions.level, actions.repeats - 1]
    masks = actions.repeats * 2**actions.sf <= 2 ** factors[:, None]
    masks[-1] = True

    def sight(observations: Float32Array) -> ActionHints:
        seen = live_features(observations)
        present = actions.nearest(seen["sf"], seen["tx_power_dbm"], seen["repeats"])
        return ActionHints(present, np.rint(seen["max_sf"]).astype(np.int64) - MIN_SF)

    return Layout(observation_size(observation), terms_of(parts), masks, sight)
