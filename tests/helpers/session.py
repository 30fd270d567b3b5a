"""One device and its ChirpStack, frame by frame, with the two kept apart.

It is written from the protocol's description, beside the live game, and takes any recorded or
invented SNRs. `tests/mmalora/field/test_plugin_bench.py` holds it to a real server's recordings.
"""

import csv
import gzip
from typing import NamedTuple

import numpy as np

from agents.adr_rule import Command, decide
from lora_env.radio.regions import REGIONS
from tests.helpers.samples import DATA


class Frame(NamedTuple):
    dr: int
    tx_power_index: int
    nb_trans: int
    copies: int
    received: bool
    downlink: str  # "command", "channels", "empty", or ""


def reported_db(snr_db):
    """As the recordings' simulated gateway read an SNR."""
    saturated_db = np.maximum(-7.5, -10 * np.log10(10 ** (-snr_db / 10) + 1 / 12))
    return np.rint(4 * np.where(snr_db < -7.5, snr_db, saturated_db)) / 4


def recording(name):
    """Its rows, and its SNRs as [frame, copy, gateway]."""
    with gzip.open(DATA / "sessions" / name, "rt") as file:
        rows = list(csv.DictReader(file))
    return rows, np.array([[[float(row[f"snr_{k}_db"])] for k in (1, 2, 3)] for row in rows])


def invented(levels_db, seed=0, fading_db=2.0, loss=0.0):
    """SNRs [frame, copy, gateway] around each frame's level."""
    rng = np.random.default_rng(seed)
    shape = len(levels_db), 3, 1
    snr_db = np.reshape(levels_db, (-1, 1, 1)) + rng.normal(0, fading_db, shape)
    return np.where(rng.random(shape) < loss, -99, snr_db)


def default_rule(request):
    history = request["uplinkHistory"]
    lost = history[-1]["fCnt"] - history[0]["fCnt"] + 1 - len(history)
    spare_db = max(frame["maxSnr"] for frame in history) - request["requiredSnrForDr"]
    present = Command(request["dr"], request["txPowerIndex"], request["nbTrans"])
    limits = request["maxDr"], request["maxTxPowerIndex"]
    answer = decide(present, spare_db - request["installationMargin"], len(history), lost, *limits)
    return dict(zip(("dr", "txPowerIndex", "nbTrans"), map(int, answer), strict=True))


def play(
    handle,
    snr_db,
    lost=(),
    region="eu868",
    dr=0,
    read=reported_db,
    noise_dbm=-117,
    top_dbm=None,
    dwell_time=True,
    **fields,
):
    """A `Frame` for each row of `snr_db` [frame, copy, gateway], which holds at full power.

    The downlinks after the frames in `lost` do not arrive. `read` turns true SNRs into a gateway's
    readings, `top_dbm` is the radio's highest power, and `fields` go into every request.
    `dwell_time` says whether the device keeps to one, in a region where it may.
    """
    about, lost = REGIONS[region], set(lost)
    top_dbm = about.max_power_dbm if top_dbm is None else top_dbm
    noise_dbm = np.broadcast_to(noise_dbm, snr_db.shape)
    true = believed = (dr, 0, 1)
    lowest_dr = 2 * (about.optional_dwell_time and dwell_time)
    history, frames = [], []
    unanswered = refusals = channels_due = 0
    answering = None  # the content of the downlink that the coming frame answers
    for number, copies_db in enumerate(snr_db):
        if unanswered == 96:
            true = (true[0], 0, true[2])
        elif unanswered > 96 and unanswered % 32 == 0:
            true = (max(true[0] - 1, lowest_dr), 0, true[2] if true[0] > lowest_dr else 1)
        sf, wide_db = about.lora_rates()[true[0]]
        needed_db = -7.5 - 2.5 * (sf - 7)
        got_db = copies_db[: true[2]] - max(top_dbm - about.power_dbm(true[1]), 0) - wide_db
        arrived = np.flatnonzero((got_db >= needed_db).any(axis=1))
        asks, answered, answering, unanswered = unanswered >= 64, answering, None, unanswered + 1
        if not len(arrived):
            frames.append(Frame(*true, true[2], False, ""))
            continue

        before = believed
        if answered == "command":
            believed, refusals = true, 0
        elif true[0] != believed[0]:
            believed = (true[0], 0, believed[2])
        refusals += answered == "refusal"
        channels_due = 2 if asks and region == "eu868" else channels_due - (answered == "channels")
        heard_db = got_db[arrived[0]]
        rssi_dbm = noise_dbm[number, arrived[0]] + 10 * np.log10(1 + 10 ** (heard_db / 10))
        frame = {
            "fCnt": number + 1,
            "maxSnr": float(read(heard_db.max())),
            "maxRssi": round(rssi_dbm[heard_db >= needed_db].max()),
            "txPowerIndex": believed[1],
            "gatewayCount": int((heard_db >= needed_db).sum()),
        }
        history = [*(history[-19:] if believed == before else []), frame]
        request = dict(zip(("dr", "txPowerIndex", "nbTrans"), believed, strict=True)) | {
            "regionCommonName": about.server_name,
            "devEui": "00aa000000000001",
            "adr": True,
            "minDr": 0,
            "maxDr": about.data_rate(7),
            "maxTxPowerIndex": about.power_indices - 1,
            "requiredSnrForDr": needed_db,
            "installationMargin": 10,
            "uplinkHistory": history,
        }
        answer = handle(request | fields)
        wanted = answer["dr"], answer["txPowerIndex"], answer["nbTrans"]
        downlink = "command" if wanted != believed and refusals < 2 else "empty" * asks
        downlink = "channels" if channels_due else downlink
        delivered = (downlink or not number) and number not in lost  # the first asks for a status
        frames.append(Frame(*true, int(arrived[0]) + 1 if delivered else true[2], True, downlink))
        if delivered:
            unanswered, answering = 0, downlink
            if downlink == "command":
                true, answering = (
                    (wanted, downlink) if wanted[0] >= lowest_dr else (true, "refusal")
                )
    return frames


def delivered(frames):
    return np.mean([frame.received for frame in frames])
