"""The rough channel's statistics beside those of recorded links, by one and the same method.

    python benchmarks/rough_channel.py TRACES [SETTING=VALUE ...]

TRACES is a folder of .npz files. Each has `snr_db` as [frame, gateway], NaN where nothing arrived,
and `freq_mhz` by frame. A link counts if it hears at least 60% of its frames.

Figures are medians, unless they are shares. `field` is rougher than the 8 links of the traces that
tests/data/README.md names. It is near a wider set of 23 field links, which includes them:

                                                    23 links     8 links      field
    share that loses over 8%                        39%          12%          50%
    loss; loss just after a loss                    6%; 10%      3%; 8%       8%; 10%
    best less worst frequency, dB                   3.8          1.6          3.2
    a round's mean moves by over 5 dB; over 10 dB   2.9%; 0.24%  3.6%; 0.10%  1.7%; 0.27%
    correlation of fading's depth between rounds    0.30         0.23         0.29
    deviation of fading; of drift, dB               2.65; 2.03   1.80; 1.47   2.32; 2.29
"""

import sys
import warnings
from pathlib import Path

import numpy as np

from lora_env import live_batch_env
from lora_env.live.world import FADING_DB, GAIN_DB, LOSS
from lora_env.radio.fading import LEVELS, WEIBULL_FADES
from mmalora.results.page import markdown_table

ROUNDS = 60


def recorded(folder):
    for path in sorted(folder.glob("*.npz")):
        trace = np.load(path)
        for snr_db in trace["snr_db"].T:
            yield snr_db, np.round(trace["freq_mhz"], 1)


def simulated(preset, **settings):
    """Each frame's first transmission on SF12 at full power, alone on the air."""
    batch = live_batch_env(preset, 1, devices=400, **settings)
    batch.reset(0)
    world, snrs_db, channels = batch._world, [], []
    for _ in range(ROUNDS):
        world.next_round(np.array([0]))
        world.draw_packets(np.array([0]))
        links, draws = world.links[0][:, None], world.draws
        channel = (draws.hop[0, ..., 0] / 2**32 * batch.settings.channels).astype(int)
        gain_db = (
            links[..., GAIN_DB] + links[..., FADING_DB] * WEIBULL_FADES[draws.fade[0, :, :, 0]]
        )
        if world.offsets:
            gain_db += world.offsets.by_channel_db[0][np.arange(400)[:, None], :, channel]
        snr_db = gain_db + 16 + 117
        heard = (draws.loss[0, :, :, 0] >= LEVELS * links[..., LOSS]) & (snr_db > -20)
        read_db = -10 * np.log10(10 ** (-snr_db / 10) + 1 / world.snr_cap[0])
        snrs_db.append(np.where(heard, read_db, np.nan))
        channels.append(channel)
    for device, channel in zip(np.hstack(snrs_db), np.hstack(channels), strict=True):
        for snr_db in device.T:
            yield snr_db, channel


def of_link(snr_db, frequency):
    lost = np.isnan(snr_db)
    rounds = snr_db[: len(snr_db) // 20 * 20].reshape(-1, 20)
    rounds = rounds[np.isfinite(rounds).sum(axis=1) >= 10]
    means_db, depths_db = np.nanmean(rounds, axis=1), np.nanstd(rounds, axis=1, ddof=1)
    used = [at for at in np.unique(frequency[~lost]) if (~lost & (frequency == at)).sum() >= 20]
    by_frequency_db = [np.nanmean(snr_db[frequency == at]) for at in used]
    return {
        "loss": lost.mean(),
        "after": lost[1:][lost[:-1]].mean(),
        "frequencies": np.ptp(by_frequency_db) if len(used) > 2 else np.nan,
        "moves": np.abs(np.diff(means_db)),
        "depth": np.corrcoef(depths_db[1:], depths_db[:-1])[0, 1],
        "fading": np.median(depths_db),
        "drift": means_db.std(),
    }


def statistics(links):
    found = [of_link(*link) for link in links if np.isfinite(link[0]).mean() >= 0.6]
    median = {key: np.nanmedian([one[key] for one in found]) for key in found[0].keys() - {"moves"}}
    moves_db = np.concatenate([one["moves"] for one in found])
    return {
        "links": str(len(found)),
        "share that loses over 8%": f"{np.mean([one['loss'] > 0.08 for one in found]):.0%}",
        "loss; just after a loss": f"{median['loss']:.0%}; {median['after']:.0%}",
        "best less worst frequency": f"{median['frequencies']:.1f} dB",
        "a round's mean moves by over 5; 10 dB": (
            f"{(moves_db > 5).mean():.1%}; {(moves_db > 10).mean():.2%}"
        ),
        "correlation of the depth of fading": f"{median['depth']:.2f}",
        "deviation of fading; of drift": f"{median['fading']:.2f}; {median['drift']:.2f} dB",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # a link without losses has no figure for them
    changes = {key: float(value) for key, value in (pair.split("=") for pair in sys.argv[2:])}
    columns = {
        "traces": statistics(recorded(Path(sys.argv[1]))),
        "`field`": statistics(simulated("field", **changes)),
        "`rural`": statistics(simulated("rural")),
    }
    rows = [[name, *(column[name] for column in columns.values())] for name in columns["traces"]]
    print(markdown_table([["", *columns], *rows]))
