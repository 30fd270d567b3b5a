"""Two players that read the network, as no server can. They mark the scale, and are no rivals."""

import math
from statistics import NormalDist

import numpy as np

from agents.policies.act import Act
from agents.policies.expectation import Offer, add_scores, best_actions, offer_of
from lora_env import live_features
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.compiled import compiled
from lora_env.envs import LiveBatchEnv
from lora_env.network import LinkTable, draw_links, law_gain_db
from lora_env.radio import LEAST_FADING_DB, RAYLEIGH_LEVEL_DB, clear_chance

_DRIFT_SAMPLES = 8
_LINK_SAMPLES = 128
_SPAN, _STEPS = 8, 64  # of the table of chances: deviations either side, and steps in one
_CLEAR = clear_chance(np.linspace(-_SPAN, _SPAN, 2 * _SPAN * _STEPS + 1), 1.0)


def open_loop(batch: LiveBatchEnv, seed: int = 0) -> Act:
    """Knows the positions and the distance law, and keeps the best setting on average."""
    settings, offer = batch.settings, offer_of(batch.settings)
    anywhere = np.ones((_LINK_SAMPLES, settings.gateways))
    drawn = draw_links(settings, anywhere, seed)
    error_db = drawn.gain_db - law_gain_db(settings, anywhere)
    error_db += np.random.default_rng(seed).normal(0, settings.drift_db, anywhere.shape)
    error_db += RAYLEIGH_LEVEL_DB * (settings.fading == "rayleigh")
    samples = LinkTable(error_db, drawn.fading_db.copy(), drawn.loss.copy())
    chosen = []
    for scenario in batch.scenarios:
        gain_db = law_gain_db(settings, scenario.distance_m)
        links = LinkTable(gain_db, 0 * gain_db, 0 * gain_db)
        chosen.append(offer.action[_scores(offer, links, samples, _CLEAR).argmax(axis=-1)])
    return lambda observations: np.array(chosen)


def true_state(batch: LiveBatchEnv, seed: int = 0) -> Act:
    """Knows each link's level, deviation and loss; not its next drift, nor the other devices."""
    settings, offer, actions = batch.settings, offer_of(batch.settings), batch.actions
    step_db = settings.drift_db * math.sqrt(1 - settings.drift_correlation**2)
    shares = (np.arange(_DRIFT_SAMPLES) + 0.5) / _DRIFT_SAMPLES
    quantiles = np.array([NormalDist().inv_cdf(share) for share in shares])
    steps_db = np.tile(step_db * quantiles[:, None] / quantiles.std(), settings.gateways)
    steps_db = np.random.default_rng(seed).permuted(steps_db, axis=0)
    samples = LinkTable(steps_db, 0 * steps_db, 0 * steps_db)

    def act(observations: Float32Array) -> IntArray:
        seen = live_features(observations)
        present = actions.nearest(seen["sf"], seen["tx_power_dbm"], seen["repeats"])
        copies = zip(zip(*batch.true_links(), strict=True), present, strict=True)
        return np.array(
            [
                best_actions(
                    offer, _scores(offer, LinkTable(*links), samples, _CLEAR), now, actions.opening
                )
                for links, now in copies
            ]
        )

    return act


@compiled
def _scores(offer: Offer, links: LinkTable, samples: LinkTable, clear: FloatArray) -> FloatArray:
    """[device, offered action], over `samples` [sample, gateway] that are added to the links."""
    devices, gateways = links.gain_db.shape
    scores, work = np.zeros((devices, len(offer.cost))), np.empty((3, len(offer.cost) + 1))
    missed, alone = np.empty(len(offer.least_gain_db)), np.zeros(6)
    for device in range(devices):
        for sample in range(len(samples.gain_db)):
            for reach in range(len(missed)):
                missed[reach] = 1.0
            for gateway in range(gateways):
                gain_db = links.gain_db[device, gateway] + samples.gain_db[sample, gateway]
                fading_db = links.fading_db[device, gateway] + samples.fading_db[sample, gateway]
                kept = 1 - links.loss[device, gateway] - samples.loss[sample, gateway]
                per_db = _STEPS / max(fading_db, LEAST_FADING_DB)
                for reach in range(len(missed)):
                    place = (gain_db - offer.least_gain_db[reach]) * per_db + _SPAN * _STEPS + 0.5
                    missed[reach] *= 1 - kept * clear[int(min(max(place, 0), len(clear) - 1))]
            add_scores(offer, missed, alone, work, scores[device])
    return scores
