"""A rule for devices that decide: follow the ACKs' SNR, and leave a channel that loses frames."""

from typing import Any

import numpy as np

from agents.policies.act import Act, declare
from lora_env import Scenario, Settings, device_features
from lora_env.arrays import Float32Array, IntArray, check_number, finite_copy
from lora_env.errors import check_whole
from lora_env.live.acks import ACK_SNR_CAP_DB
from lora_env.live.actions import FRAMES, frames_needed, live_actions
from lora_env.live.gateways import RX1_POWER_DBM
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.transceivers import sensitivity_at_dbm


@declare(central=False, decider="device", draws=True)
def ack_rule(
    settings: Settings,
    seed: int = 0,
    *,
    margin_db: float = 4.0,
    smoothing: float = 0.1,
    loss_db: float = 0.25,
    patience: int = 2,
    idle: bool = False,
    network: Scenario | None = None,
) -> Act:
    """Take the cheapest setting that keeps a margin over what the ACKs say of the link.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        margin_db: How far above the sensitivity a frame should arrive.
        smoothing: The weight of each new ACK in the estimate of the link.
        loss_db: How far each missing ACK lowers that estimate.
        patience: A device moves to another channel after two losses within so many frames.
        idle: Whether a device sends a round's remaining frames at the least energy, on channel 0,
            once its PDR floor is met or out of reach. This is `ack_rule-idle`.
        network: The network, if its devices have different PDR floors.

    Returns:
        The function from observations to actions, for one episode.
    """
    actions = live_actions(settings)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    sf = actions.sf[: actions.pairs]
    power_dbm = actions.tx_power_dbm[: actions.pairs]
    sensitivity_dbm = sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz)
    needs_db = sensitivity_dbm[sf - MIN_SF] - power_dbm + finite_copy("margin_db", margin_db)
    price = actions.transmission_mj[: actions.pairs] / actions.transmission_mj.max()
    weight = check_number("smoothing", smoothing, 0, 1)
    fall_db = check_number("loss_db", loss_db, 0)
    span = check_whole("patience", patience, 0)
    channels = settings.groups
    needed = np.vectorize(frames_needed)(network.pdr_floor if network else settings.pdr_floor)
    gain_db = since_loss = channel = np.zeros(0)
    idling: Any = False

    def act(observations: Float32Array) -> IntArray:
        nonlocal gain_db, since_loss, channel, idling
        seen = device_features(observations)
        lost = seen["acked"][..., 0] == 0
        unsaturated = np.maximum(
            10 ** (-seen["ack_snr_db"] / 10) - 10 ** (-ACK_SNR_CAP_DB / 10), 1e-4
        )
        read_db = settings.noise_dbm - 10 * np.log10(unsaturated) - RX1_POWER_DBM
        if not gain_db.size:
            gain_db = read_db
            since_loss = np.full(lost.shape, np.inf)
        # The fate of an idle frame says nothing of the link, or of the device's own channel.
        change_db = np.where(lost, -fall_db, weight * (read_db - gain_db))
        gain_db = np.maximum(gain_db + np.where(idling, 0, change_db), needs_db.min() - 1)
        lost &= np.logical_not(idling)

        leaves = lost & (since_loss + 1 < span)
        since_loss = np.where(leaves, np.inf, np.where(lost, 0, since_loss + 1))
        onward = leaves * rng.integers(1, max(channels, 2), lost.shape)
        channel = (
            np.where(idling, channel if channel.size else 0, seen["channel"]) + onward
        ) % channels
        short_db = np.maximum(needs_db - gain_db[..., None], 0)
        badness = price + 1e3 * short_db + 1e9 * (sf > seen["max_sf"][..., None])
        lacking = needed - seen["acks"]
        idling = idle & ((lacking <= 0) | (lacking > FRAMES - seen["frame"]))
        chosen = channel.astype(np.int64) * actions.pairs + badness.argmin(axis=-1)
        return np.asarray(np.where(idling, price.argmin(), chosen))

    return act


vars(ack_rule)["takes_network"] = True
