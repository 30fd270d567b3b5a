"""The live game's actions, as a learner with one network for all agents is told of them."""

from collections.abc import Iterable

import numpy as np

from agents.common.layout import ActionHints, Layout, terms_of
from lora_env import Settings, device_features
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.live.actions import live_actions
from lora_env.live.observation import FEATURES, observation_size
from lora_env.radio.airtime import MIN_SF


def layout_of(
    settings: Settings, observation: Iterable[str] = (), features: int | None = None
) -> Layout:
    """Return how the live game's actions relate, for a learner with one network for all agents.

    There are terms for the state, the action, its SF and power together, and each of its parts.
    A server is told the highest SF, but not the duty cycle. Where that SF is lowered, the policy
    takes no more airtime than one transmission at it; each SF takes about twice the last.
    A device's channel is counted on from its present one, so that staying is one term.

    Args:
        settings: The game's.
        observation: Its further observations.
        features: The width of its observation. It is needed where the devices decide, and where
            functions or mechanisms add to it.

    Returns:
        The layout.
    """
    actions = live_actions(settings)
    factors = np.array(settings.spreading_factors)
    sf = actions.sf - MIN_SF
    by_server = settings.decider == "server"
    further = list(observation)
    pair = sf * settings.power_levels + actions.level
    block = actions.repeats - 1 + actions.channel
    each_action = [np.arange(len(sf))] if by_server else []
    parts = [0 * sf, *each_action, pair, sf, actions.level, block]
    masks = actions.repeats * 2**actions.sf <= 2 ** factors[:, None]
    masks[-1] = True

    def action_hints(observations: Float32Array) -> ActionHints:
        seen = _setting_in(observations) if by_server else device_features(observations)
        present = actions.present(seen)
        return ActionHints(present, np.rint(seen["max_sf"]).astype(np.int64) - MIN_SF)

    width = features or observation_size(further)
    position = observation_size(further) - 1 - width if "timing" in further else -1

    def onward(observations: Float32Array, chosen: IntArray) -> IntArray:
        channel = device_features(observations)["channel"].astype(np.int64)
        return (chosen + actions.pairs * channel) % len(sf)

    decode = None if by_server or settings.hopping else onward
    return Layout(width, terms_of(parts), masks, action_hints, position, decode=decode)


def _setting_in(observations: Float32Array) -> dict[str, FloatArray]:
    """Return the first four of `live_features`. A learner asks at every step, and needs no more."""
    return {
        name: np.round(observations[..., column].astype(np.float64) * scale + centre, 5)
        for column, (name, (centre, scale)) in enumerate(list(FEATURES.items())[:4])
    }
