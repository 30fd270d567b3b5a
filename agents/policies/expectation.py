"""A setting's expected score, from its chance of getting a transmission through.

The score sets its energy against that of the cheapest setting that serves the round. All settings
meet the same fades, so we take their successes as nested: where one serves, every likelier one
does. That is exact on one link for settings with equal repeats.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from lora_env import Settings
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.kernels.compiling import inlined, subroutine
from lora_env.live.actions import FRAMES, frames_needed, server_actions
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.transceivers import sensitivity_at_dbm

_GRID = 1024
_NEGLIGIBLE = 1e-5


class AllowedActions(NamedTuple):
    """The allowed actions, cheapest first."""

    action: IntArray
    sf: IntArray  # from 0
    repeats: IntArray
    cost: FloatArray
    reach: IntArray  # its place in `least_gain_db`
    least_gain_db: FloatArray  # the distinct gains that settings need to be heard
    served: FloatArray  # see `_served_table`


def allowed_actions(settings: Settings) -> AllowedActions:
    actions = server_actions(settings)
    order = actions.by_cost
    sf = actions.sf[order] - MIN_SF
    repeats = actions.repeats[order]
    sensitivity_dbm = sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz)
    least_db, reach = np.unique(
        sensitivity_dbm[sf] - actions.tx_power_dbm[order], return_inverse=True
    )
    cost = repeats * actions.transmission_mj[order]
    return AllowedActions(order, sf, repeats, cost, reach, least_db, _served_table())


@functools.cache
def _served_table() -> FloatArray:
    """[frames needed, grid] The chance of being served, by a frame's chance of being missed."""
    missed = np.linspace(0, 1, _GRID + 1)
    exactly = [
        math.comb(FRAMES, k) * (1 - missed) ** k * missed ** (FRAMES - k) for k in range(FRAMES + 1)
    ]
    return np.array([np.sum(exactly[needed:], axis=0) for needed in range(FRAMES + 1)])


def frames_needed_by(pdr_floors: FloatArray) -> IntArray:
    """Return how many frames of a round each device needs, to be served."""
    floors, kind = np.unique(pdr_floors, return_inverse=True)
    return np.array(list(map(frames_needed, floors)))[kind]


@inlined
def _served(allowed: AllowedActions, needed: int, missed: float, repeats: int) -> float:
    all_missed = missed * (missed if repeats > 1 else 1.0) * (missed if repeats > 2 else 1.0)
    return float(allowed.served[needed, int(all_missed * _GRID + 0.5)])


@subroutine
def add_scores(
    allowed: AllowedActions,
    needed: int,
    missed: FloatArray,
    collided: FloatArray,
    work: FloatArray,
    scores: FloatArray,
) -> None:
    """Add each allowed action's expected score, for a device that needs `needed` frames.

    `missed` is a lone transmission's chance of failing, by `least_gain_db`, and `collided` its
    further chance by SF. `work` is [3, actions + 1].
    """
    # The frontier: each action that is likelier to serve than all cheaper ones.
    chance = work[0]
    cost = work[1]
    integral = work[2]
    last = 0
    chance[0] = integral[0] = 0.0
    for index in range(len(allowed.cost)):
        alone = missed[allowed.reach[index]]
        repeats = allowed.repeats[index]
        serves = _served(allowed, needed, alone, repeats)
        if serves < _NEGLIGIBLE:
            continue
        if serves > chance[last]:
            last += 1
            chance[last] = serves
            cost[last] = allowed.cost[index]
            integral[last] = integral[last - 1] + (serves - chance[last - 1]) * cost[last]
        step = last
        while chance[step - 1] >= serves:
            step -= 1
        cheapest = (integral[step] - (chance[step] - serves) * cost[step]) / serves
        in_traffic = 1 - (1 - alone) * (1 - collided[allowed.sf[index]])
        scores[index] += (
            _served(allowed, needed, in_traffic, repeats) * cheapest / allowed.cost[index]
        )


def best_actions(
    allowed: AllowedActions, scores: FloatArray | Float32Array, present: IntArray, fallback: int
) -> IntArray:
    """The best of [..., allowed action], less a command's cost; `fallback` if none may serve."""
    # A new setting tends to last, so a round bears only a part of the command.
    charged = np.where(
        allowed.action == present[..., None], 1, 1 - 0.35 / (FRAMES * allowed.repeats + 1)
    )
    best = allowed.action[(scores * charged).argmax(axis=-1)]
    return np.where(scores.max(axis=-1) > 1e-3, best, fallback)
