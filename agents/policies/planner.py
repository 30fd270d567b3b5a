"""An oracle that knows every link and clock, and sets all devices together.

It climbs the team's expected score one device at a time, and does not prove an optimum. It takes
the rivals of a packet to destroy it independently of each other, and knows nothing of downlinks or
of offsets by frequency. Where the devices decide, it is told the busy channels too, and gives each
device one setting and channel for a round. Once its floor is met, the device idles at the least
energy. Only as a server does the planner know of batteries.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.expectation import allowed_actions, frames_needed_by
from agents.policies.pacer import Allowance
from agents.policies.references import drift_samples, expected_scores
from lora_env import InputError, Settings, device_features, live_features
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.kernels.compiling import compiled, inlined, subroutine
from lora_env.kernels.elementary import decay
from lora_env.kernels.links import lead_s
from lora_env.live.actions import FRAMES, MOST_REPEATS, server_actions
from lora_env.live.batch import LiveBatchEnv
from lora_env.live.uplinks import REPEAT_AFTER_S
from lora_env.network.links import LinkTable
from lora_env.radio.fading import LEAST_FADING_DB, clear_chance

MOST_DEVICES = 500  # the work grows with their square
_COLLIDED = np.linspace(0, 1, 21)  # the grid on which scores are tabulated
# Each sweep's noise, on the team's summed score. The first round anneals; later ones only climb.
_FIRST_NOISES = (*np.geomspace(0.1, 0.005, 14), 0.0)
_LEAST_SURVIVAL = 1e-3  # of one rival, so that its factor can be divided out again
_LOGISTIC = math.pi / math.sqrt(3)  # the difference of two fades is about logistic


class _Model(NamedTuple):
    """One network in the coming round. A choice is a place among the allowed actions."""

    sf: IntArray  # [choice] from 0
    repeats: IntArray  # [choice]
    tx_power_dbm: FloatArray  # [choice]
    capture_db: FloatArray  # [wanted SF, interfering SF]
    gain_db: FloatArray  # [device, gateway]
    fading_db: FloatArray  # [device, gateway]
    heard: FloatArray  # [device, choice, gateway] the probability, alone on the air
    missed: FloatArray  # [device, choice] at every gateway, alone on the air
    scores: FloatArray  # [device, choice, collided]
    # [device, rival, SF, rival's SF, rival's repeats - 1, transmission] The rival's packets that
    # are expected to overlap it. Without clocks, there is one device and one rival for all.
    overlaps: FloatArray
    channel: IntArray  # [device] the one that it is on; 0 for all if they hop
    kept: FloatArray  # [channel] the share of packets that foreign traffic leaves


@declare(central=True)
def planner(batch: LiveBatchEnv, seed: int = 0) -> Act:
    """Plans for a `batch` that has been reset. Under a ration it makes the best single changes."""
    settings = batch.settings
    actions = batch.actions
    if settings.devices > MOST_DEVICES:
        raise InputError(f"it takes up to {MOST_DEVICES} devices, not {settings.devices:,}")
    rng = np.random.default_rng(seed)
    allowed = allowed_actions(settings)
    ration = settings.commands_per_round
    # A rationed setting has to last, so it is chosen for the drift of several rounds.
    samples = drift_samples(settings, seed, settings.drift_correlation if ration is None else 0.0)
    overlaps = [_overlaps(settings, clocks_s) for clocks_s in batch.true_clocks_s()]
    needed = frames_needed_by(batch.scenario_of(0).pdr_floor)
    choices = np.zeros((batch.num_envs, settings.devices), np.int64)
    channels = rng.integers(settings.groups, size=choices.shape)
    choice_of = np.zeros(len(actions.sf), np.int64)
    choice_of[allowed.action] = np.arange(len(allowed.action))
    allowance = Allowance(settings)
    steps = 0

    def plan(movable: BoolArray, spare_mj: FloatArray | None = None) -> None:
        """Improve the `choices` and `channels` of the devices that are `movable` [env, device]."""
        kept = 1 - batch.true_channel_loss()
        if settings.hopping:
            kept = kept.mean(axis=1, keepdims=True)
        for env, links in enumerate(map(LinkTable, *batch.true_links())):
            choice = choices[env]
            spare = None if spare_mj is None else spare_mj[env]
            model = _model(
                settings,
                needed,
                links,
                samples,
                choice,
                spare,
                overlaps[env],
                channels[env],
                kept[env],
            )
            if ration is not None:
                _best_changes(model, choice, movable[env], ration)
                continue
            choice[movable[env] & (steps == 0)] = 0
            for noise in (0.0,) if steps else _FIRST_NOISES:
                noises = noise * rng.gumbel(size=(settings.groups, *model.missed.shape))
                _sweep(model, choice, rng.permutation(np.flatnonzero(movable[env])), noises)

    def as_server(observations: Float32Array) -> IntArray:
        nonlocal steps
        seen = live_features(observations)
        choices[:] = choice_of[actions.allowed[actions.present(seen)]]
        plan(seen["unheard"] < 0.5, allowance.mj(observations) if settings.battery_j else None)
        steps += 1
        return allowed.action[choices]

    def as_devices(observations: Float32Array) -> IntArray:
        """Plan after a round's first frame, by when its busy channels are known."""
        nonlocal steps
        seen = device_features(observations)
        if not steps or (steps > 1 and seen["frame"][0, 0] == 1):
            plan(np.ones(choices.shape, bool))
        steps += 1
        working = np.where(seen["acks"] >= needed, 0, choices)  # the first choice is the cheapest
        return channels * actions.pairs + allowed.action[working]

    return as_server if settings.decider == "server" else as_devices


def _overlaps(settings: Settings, clocks_s: FloatArray) -> FloatArray:
    """See `_Model.overlaps`. A rival harms a packet if it starts between `early_s` and `late_s`."""
    airtime_s = settings.airtime_s
    early_s = (lead_s(settings)[:, None] - airtime_s)[..., None, None]  # [SF, rival's SF, 1, 1]
    late_s = airtime_s[:, None, None, None]
    theirs, ours = np.ogrid[:MOST_REPEATS, :MOST_REPEATS]
    if settings.window_s is None:
        each = (late_s - early_s + 0 * (theirs + ours))[None, None] * settings.packet_rate_hz
    else:
        pause_s = np.mean(REPEAT_AFTER_S)
        spread_s = np.ptp(REPEAT_AFTER_S)
        later_s = (clocks_s - clocks_s[:, None]).reshape(*2 * [len(clocks_s)], 1, 1, 1, 1)
        later_s = later_s + pause_s * (theirs - ours)
        deviation_s = np.sqrt(
            (2 * settings.jitter_s**2 + spread_s**2 * (theirs + ours)) / 12 + 1e-12
        )
        late, early = (
            np.tanh(_LOGISTIC / 2 * (at - later_s) / deviation_s) for at in (late_s, early_s)
        )
        each = (late - early) / 2
    return np.ascontiguousarray(each.cumsum(axis=-2) / (settings.channels / settings.groups))


def _model(
    settings: Settings,
    needed: IntArray,
    links: LinkTable,
    samples: LinkTable,
    present: IntArray,
    spare_mj: FloatArray | None,
    overlaps: FloatArray,
    channel: IntArray,
    kept: FloatArray,
) -> _Model:
    """Return the model of one network, given each device's `present` choice.

    With batteries, `spare_mj` is what each device may spend in a round. A score is then the chance
    of being served in a round, times the share of the remaining rounds that the charge would last.
    """
    allowed = allowed_actions(settings)
    priced = allowed if spare_mj is None else allowed._replace(cost=np.ones_like(allowed.cost))
    scores = expected_scores(priced, needed, links, samples, _COLLIDED).swapaxes(1, 2)
    if spare_mj is not None:
        spent = FRAMES * allowed.cost / np.maximum(spare_mj, 1e-9)[:, None]  # [device, choice]
        scores = scores / np.maximum(spent, 1)[..., None]
    if settings.decider == "device":  # which have no repeats
        scores = scores * (allowed.repeats == 1)[:, None]
    else:  # a new setting tends to last, so a round bears only a part of the command
        commanded = np.arange(len(allowed.action)) != present[:, None]
        scores = scores * (1 - commanded * 0.35 / (FRAMES * allowed.repeats + 1))[..., None]
    margin_db = links.gain_db[:, None] - allowed.least_gain_db[allowed.reach, None]
    heard = (1 - links.loss[:, None]) * clear_chance(margin_db, links.fading_db[:, None])
    return _Model(
        allowed.sf,
        allowed.repeats,
        server_actions(settings).tx_power_dbm[allowed.action],
        np.clip(settings.capture_db, -1000, 1000),
        links.gain_db,
        np.maximum(links.fading_db, LEAST_FADING_DB),
        heard,
        np.minimum((1 - heard).prod(axis=-1), 1 - 1e-9),
        np.ascontiguousarray(scores),
        overlaps,
        channel,
        kept,
    )


@subroutine
def _survive(
    model: _Model, device: int, ours: int, rival: int, theirs: int, power: int, survival: FloatArray
) -> None:
    """Multiply each transmission's `survival` by that of one rival, or divide if `power` is -1."""
    if model.channel[device] != model.channel[rival]:
        return
    sf = model.sf[ours]
    their_sf = model.sf[theirs]
    missed = 1.0
    louder_db = (
        model.tx_power_dbm[ours] - model.tx_power_dbm[theirs] - model.capture_db[sf, their_sf]
    )
    for gateway in range(model.gain_db.shape[1]):
        lead_db = louder_db + model.gain_db[device, gateway] - model.gain_db[rival, gateway]
        spread_db = math.sqrt(
            model.fading_db[device, gateway] ** 2 + model.fading_db[rival, gateway] ** 2
        )
        odds = decay(_LOGISTIC * abs(lead_db) / spread_db)
        missed *= 1 - model.heard[device, ours, gateway] * (1 if lead_db > 0 else odds) / (1 + odds)
    destroyed = max(1 - (1 - missed) / (1 - model.missed[device, ours]), 0.0)
    clocked = len(model.overlaps) > 1
    overlaps = model.overlaps[
        device * clocked, rival * clocked, sf, their_sf, model.repeats[theirs] - 1
    ]
    for transmission in range(MOST_REPEATS):
        factor = max(1 - overlaps[transmission] * destroyed, _LEAST_SURVIVAL)
        survival[transmission] *= factor if power > 0 else 1 / factor


@inlined
def _score(model: _Model, device: int, choice: int, survival: FloatArray) -> float:
    """The table is for transmissions that fare alike, so take those that lose as many frames."""
    repeats = model.repeats[choice]
    heard = 1 - model.missed[device, choice]
    lost = 1.0
    kept = model.kept[model.channel[device]]
    for transmission in range(repeats):
        lost *= 1 - heard * kept * min(survival[transmission], 1.0)
    each = lost if repeats == 1 else math.sqrt(lost) if repeats == 2 else lost ** (1 / 3)
    place = min(max(1 - (1 - each) / heard, 0.0), 0.999999) * (model.scores.shape[2] - 1)
    low = model.scores[device, choice, int(place)]
    high = model.scores[device, choice, int(place) + 1]
    return float(low + (place - int(place)) * (high - low))


@compiled
def _survivals(model: _Model, choice: IntArray) -> FloatArray:
    """[device, transmission] The probability that no rival destroys it."""
    survival = np.ones((len(choice), MOST_REPEATS))
    for device in range(len(choice)):
        for rival in range(len(choice)):
            if rival != device:
                _survive(model, device, choice[device], rival, choice[rival], 1, survival[device])
    return survival


@compiled
def _team_scores(model: _Model, choice: IntArray, without: FloatArray, mover: int) -> FloatArray:
    """[choice] The team's summed score for each of the mover's choices.

    `without` [device, transmission] holds the others' survival were the mover silent.
    """
    totals = np.full(len(model.sf), -1.0)
    own = np.empty(MOST_REPEATS)
    theirs = np.empty(MOST_REPEATS)
    for tried in range(len(totals)):
        if tried and tried != choice[mover] and model.scores[mover, tried, 0] < 0.01:
            continue  # of no use to the mover, and the cheapest choice harms less
        total = 0.0
        own[:] = 1.0
        for other in range(len(choice)):
            if other != mover:
                _survive(model, mover, tried, other, choice[other], 1, own)
                for transmission in range(MOST_REPEATS):
                    theirs[transmission] = without[other, transmission]
                _survive(model, other, choice[other], mover, tried, 1, theirs)
                total += _score(model, other, choice[other], theirs)
        totals[tried] = total + _score(model, mover, tried, own)
    return totals


@compiled
def _disturb(model: _Model, choice: IntArray, mover: int, power: int, survival: FloatArray) -> None:
    """Put the mover on the air in the others' `survival`, or take it off if `power` is -1."""
    for other in range(len(choice)):
        if other != mover:
            _survive(model, other, choice[other], mover, choice[mover], power, survival[other])


def _sweep(model: _Model, choice: IntArray, movers: IntArray, noises: FloatArray) -> None:
    """Give each of the movers in turn its best `choice` and channel.

    `noises` [channel, device, choice] are added to the team's score.
    """
    for mover in movers.tolist():
        without = _survivals(model, choice)
        _disturb(model, choice, mover, -1, without)
        totals = noises[:, mover].copy()
        for channel in range(len(totals)):
            model.channel[mover] = channel
            totals[channel] += _team_scores(model, choice, without, mover)
        model.channel[mover], choice[mover] = divmod(int(totals.argmax()), totals.shape[1])


def _best_changes(model: _Model, choice: IntArray, movable: BoolArray, count: int) -> None:
    """Make up to `count` changes to `choice`, each the one that raises the team's score most."""
    movable = movable.copy()
    for _ in range(min(count, int(movable.sum()))):
        survival = _survivals(model, choice)
        gains = np.zeros(model.missed.shape)
        for mover in np.flatnonzero(movable).tolist():
            without = survival.copy()
            _disturb(model, choice, mover, -1, without)
            totals = _team_scores(model, choice, without, mover)
            gains[mover] = totals - totals[choice[mover]]
        mover, best = divmod(int(gains.argmax()), len(model.sf))
        if gains[mover, best] <= 0:
            return
        choice[mover] = best
        movable[mover] = False
