"""Reasons to doubt what a survey has measured of a device. A plan leaves such a device alone.

- Its setting: its ADR is off, or its power is unknown.
- Its counts: it has under 50 frames or has outages; its counter is stuck or restarts often; a tenth
  of its frames came through a relay, or have no SNR.
- Its links: the best has under 3 dB of margin, or loses over 40% of frames; the level swings, fades
  deeply, or has lately fallen; a gateway that it relies on has gone silent; all gateways lose the
  same frames.
"""

import math
from typing import NamedTuple

from lora_env.radio.airtime import MIN_SF
from mmalora.field.logs import ADR_OFF, ADR_ON, ADR_UNKNOWN, Frames
from mmalora.field.survey.measuring import Given, Measured

FEW_FRAMES = 50
HIGH_LOSS = 0.4
AT_THE_FLOOR_DB = 3.0
MOVING_DB = 15.0
FALLEN_DB = 6.0
DEEP_FADING_DB = 6.0


class Context(NamedTuple):
    """What the rest of the log, and the user, say of the device."""

    given: Given
    power_stated: bool  # for all devices
    adr_logged: bool  # whether the log says so where ADR is on, and so may leave out a false
    relayed: int  # uplinks
    foreign: bool  # whether it seems to be of another region


def doubts_of(measured: Measured, frames: Frames, context: Context) -> list[str]:
    unheard = "no frame has an SNR at SF7..12 and 125 kHz, so it is taken to be unheard"
    reasons = _of_the_links(measured) if measured.device.links else {unheard: not measured.gone}
    reasons |= _of_the_counts(measured, frames, context) | _of_the_setting(
        measured, frames, context
    )
    strongest_db = max((link.snr_db for link in measured.device.links), default=-math.inf)
    for link in measured.gone:
        text = f"gateway {link.gateway} has gone silent, so its link is left out"
        reasons[text] = link.snr_db > strongest_db - AT_THE_FLOOR_DB
    return [reason for reason, holds in reasons.items() if holds]


def _of_the_setting(measured: Measured, frames: Frames, context: Context) -> dict[str, bool]:
    """A server's ADR lowers the power only once a device is on SF7."""
    given = context.given
    adr = int(frames.adr[-1])
    sf = int(frames.sf[-1])
    adr_off = adr == ADR_OFF or (adr == ADR_UNKNOWN and context.adr_logged)
    under_adr = not adr_off and (adr != ADR_UNKNOWN or int(frames.sf.max()) > MIN_SF)
    power_known = (
        context.power_stated
        or given.tx_power_dbm is not None
        or not math.isnan(frames.tx_power_dbm[-1])
    )
    on_sf7 = MIN_SF in (sf, measured.device.sf)
    return {
        "its ADR is off, so no server can change its setting": adr_off,
        f"its power is unknown, since ADR {'has' if adr == ADR_ON else 'seems to have'} put it on "
        "SF7 and may have turned it down": under_adr and on_sf7 and not power_known,
        f"it is on SF{sf}, not on the SF{given.sf} that you gave, so its power is unknown": (
            given.sf not in (None, sf)
        ),
    }


def _of_the_counts(measured: Measured, frames: Frames, context: Context) -> dict[str, bool]:
    device = measured.device
    apart = sum(outage.frames for outage in device.outages if not outage.fitted)
    restarts = device.sessions - 1 - frames.stuck
    few = measured.fitted if device.links else device.received
    return {
        f"few frames: {few}": few < FEW_FRAMES,
        f"outages took {apart:,} frames, which are not held against its links": apart > 0,
        f"its counter is stuck for {frames.stuck:,} frames, which hides losses": frames.stuck > 0,
        f"its counter restarts {restarts} times, which hides losses": (
            restarts + 1 > max(3, device.received / FEW_FRAMES)
        ),
        f"{context.relayed:,} frames came through a relay, which a plan cannot count on": (
            10 * context.relayed > device.received
        ),
        "its uplinks are not of this region": context.foreign,
    }


def _of_the_links(measured: Measured) -> dict[str, bool]:
    device = measured.device
    best = measured.device.links[0]
    margin_db = device.margin_db or 0
    return {
        f"at the floor, with {margin_db:g} dB of margin": margin_db < AT_THE_FLOOR_DB,
        f"its best gateway loses {best.loss:.0%} of frames, however strong": best.loss > HIGH_LOSS,
        f"its level moves by {measured.swing_db:.0f} dB: it may be moving, or changing its power": (
            measured.swing_db > MOVING_DB
        ),
        f"its level has lately fallen by {measured.fall_db:.0f} dB": measured.fall_db > FALLEN_DB,
        f"it fades by {best.fading_db:.1f} dB, as a device that moves does": (
            best.fading_db > DEEP_FADING_DB
        ),
        "frames are lost at all gateways at once, so its links' losses are raised to fit": (
            measured.keep < 1 and len(device.links) > 1
        ),
        f"{measured.unusable:,} frames have no SNR at SF7..12 and 125 kHz": (
            10 * measured.unusable > device.received
        ),
    }
