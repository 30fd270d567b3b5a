"""Two policies that read the network, as no server can. They mark the scale, and are no rivals."""

import math
from statistics import NormalDist

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.expectation import (
    AllowedActions,
    add_scores,
    allowed_actions,
    best_actions,
    frames_needed_by,
)
from lora_env import Settings, live_features
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.kernels.compiling import compiled
from lora_env.live.batch import LiveBatchEnv
from lora_env.network.links import LinkTable, draw_links, law_gain_db
from lora_env.radio.fading import LEAST_FADING_DB, clear_chance

_DRIFT_SAMPLES = 8
_LINK_SAMPLES = 128
_ALONE = np.zeros(1)  # no collisions
_SPAN = 8  # deviations on either side, in the table of chances
_STEPS = 64  # of that table in one deviation
_CLEAR = clear_chance(np.linspace(-_SPAN, _SPAN, 2 * _SPAN * _STEPS + 1), 1.0)


@declare(decider="server")
def open_loop(batch: LiveBatchEnv, seed: int = 0) -> Act:
    """Knows the positions and the distance law, and keeps the best setting on average."""
    settings = batch.settings
    allowed = allowed_actions(batch.settings)
    anywhere = np.ones((_LINK_SAMPLES, settings.gateways))
    drawn = draw_links(settings, anywhere, seed)
    error_db = drawn.gain_db - law_gain_db(settings, anywhere)
    error_db += np.random.default_rng(seed).normal(0, settings.drift_db, anywhere.shape)
    error_db += settings.fades.level_db
    samples = LinkTable(error_db, drawn.fading_db.copy(), drawn.loss.copy())
    chosen = []
    for scenario in batch.scenarios:
        gain_db = law_gain_db(settings, scenario.distance_m)
        links = LinkTable(gain_db, 0 * gain_db, 0 * gain_db)
        scores = expected_scores(allowed, frames_needed_by(scenario.pdr_floor), links, samples)
        chosen.append(allowed.action[scores[:, 0].argmax(axis=-1)])
    return lambda observations: np.array(chosen)


@declare(decider="server")
def true_state(batch: LiveBatchEnv, seed: int = 0) -> Act:
    """Knows each link's level, deviation and loss; not its next drift, nor the other devices."""
    settings = batch.settings
    allowed = allowed_actions(batch.settings)
    actions = batch.actions
    samples = drift_samples(settings, seed, settings.drift_correlation)
    needed = frames_needed_by(batch.scenario_of(0).pdr_floor)

    def act(observations: Float32Array) -> IntArray:
        seen = live_features(observations)
        present = actions.present(seen)
        scores = [
            expected_scores(allowed, needed, links, samples)[:, 0]
            for links in map(LinkTable, *batch.true_links())
        ]
        return best_actions(allowed, np.array(scores), present, actions.opening)

    return act


def drift_samples(settings: Settings, seed: int, kept: float) -> LinkTable:
    """[sample, gateway] How far a link may move while its drift keeps a correlation of `kept`."""
    step_db = settings.drift_db * math.sqrt(1 - kept**2)
    shares = (np.arange(_DRIFT_SAMPLES) + 0.5) / _DRIFT_SAMPLES
    quantiles = np.array([NormalDist().inv_cdf(share) for share in shares])
    steps_db = np.tile(step_db * quantiles[:, None] / quantiles.std(), settings.gateways)
    steps_db = np.random.default_rng(seed).permuted(steps_db, axis=0)
    return LinkTable(steps_db, 0 * steps_db, 0 * steps_db)


def expected_scores(
    allowed: AllowedActions,
    needed: IntArray,
    links: LinkTable,
    samples: LinkTable,
    collided: FloatArray = _ALONE,
) -> FloatArray:
    """[device, collided, allowed action] The mean score over `samples` that are added to the links.

    `needed` [device] are the frames that each needs, `links` are [device, gateway] and `samples`
    [sample, gateway]. `collided` lists probabilities that others destroy a transmission.
    """
    by_sf = np.repeat(collided[:, None], 6, axis=1)
    return _scores(allowed, needed, links, samples, _CLEAR, by_sf) / len(samples.gain_db)


@compiled
def _scores(
    allowed: AllowedActions,
    needed: IntArray,
    links: LinkTable,
    samples: LinkTable,
    clear: FloatArray,
    collided: FloatArray,
) -> FloatArray:
    devices, gateways = links.gain_db.shape
    scores = np.zeros((devices, len(collided), len(allowed.cost)))
    work = np.empty((3, len(allowed.cost) + 1))
    missed = np.empty(len(allowed.least_gain_db))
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
                    place = (gain_db - allowed.least_gain_db[reach]) * per_db + _SPAN * _STEPS + 0.5
                    missed[reach] *= 1 - kept * clear[int(min(max(place, 0), len(clear) - 1))]
            for case in range(len(collided)):
                add_scores(
                    allowed, needed[device], missed, collided[case], work, scores[device, case]
                )
    return scores
