"""Statistics over seeds, after Agarwal et al. (2021)."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lora_env.arrays import FloatArray
from mmalora.results.rows import Row, column, group_by, grouped, rows_of_columns
from mmalora.results.tables import COLUMNS, EFFORT, SHARES

_BUILT_IN_METRICS = COLUMNS["static"] | COLUMNS["live"] | EFFORT
RESAMPLES = 5000
LEAST_SEEDS = 5  # for a leaderboard's interval
# Student's t at 97.5%, for 1, 2, ... degrees of freedom.
_T = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)


def interquartile_mean(values: FloatArray) -> FloatArray:
    """Return the mean along the last axis without a quarter at each end, as `rliable` does."""
    count = values.shape[-1]
    return np.asarray(np.sort(values)[..., count // 4 : count - count // 4].mean(axis=-1))


def bootstrap_iqm(strata: Sequence[FloatArray]) -> tuple[float, float, float]:
    """The interquartile mean of all scores, and its 95% interval, which is NaN below five seeds.

    Each stratum holds a task's scores in the order of their seeds. The percentiles of so few seeds
    would cover too little, so the interval is the bootstrap's standard error, corrected for the
    sample's size, times Student's t.
    """
    middle = float(interquartile_mean(np.concatenate(strata)))
    seeds = min(map(len, strata))
    if seeds < LEAST_SEEDS:
        return middle, math.nan, math.nan
    error = float(interquartile_mean(np.hstack(_resampled(strata))).std())
    half = _t(seeds - 1) * error * math.sqrt(seeds / (seeds - 1))
    return middle, middle - half, middle + half


def _resampled(strata: Sequence[FloatArray]) -> list[FloatArray]:
    """Return each task's scores under the bootstrap, as [resample, seed].

    A seed is drawn with its scores on all tasks, since those of a sweep share their networks.
    """
    rng = np.random.default_rng(0)
    drawn = []
    for seeds, tasks in group_by(strata, len).items():
        scores = np.array(tasks)
        scores = scores[:, scores.mean(axis=0).argsort()]  # so that the seeds' names do not matter
        drawn += list(scores[:, rng.integers(seeds, size=(RESAMPLES, seeds))])
    return drawn


def performance_profile(strata: Sequence[FloatArray]) -> list[Row]:
    """Return rows of a threshold, the share of runs above it, and that share's 95% interval.

    The share is the mean over the strata, which are tasks (Agarwal et al., 2021). The interval
    comes from the bootstrap over seeds, and needs five.
    """
    thresholds = np.linspace(0, 1, 101)

    def share_above(tasks: Sequence[Any]) -> FloatArray:
        shares = (np.greater.outer(scores, thresholds).mean(axis=-2) for scores in tasks)
        return np.asarray(sum(shares) / len(tasks))

    profile = {"threshold": thresholds, "share_above": share_above(strata)}
    if min(map(len, strata)) >= LEAST_SEEDS:
        profile["low"], profile["high"] = np.quantile(
            share_above(_resampled(strata)), [0.025, 0.975], 0
        )
    return rows_of_columns(profile)


def samples(rows: Sequence[Row], key: str) -> list[FloatArray]:
    """Return one method's independent scores on each task: by training, or else by seed."""
    strata = []
    for results in grouped(rows, "task").values():
        groups = grouped(results, "training" if len(grouped(results, "training")) > 1 else "seed")
        strata.append(np.array([column(groups[k], key).mean() for k in sorted(groups, key=str)]))
    return strata


def summarise(rows: Sequence[Row], metrics: Sequence[str]) -> Row:
    """Return the statistics of one method, on one task or across several."""
    tasks = grouped(rows, "task").values()
    seeds = min(len(grouped(results, "seed")) for results in tasks)
    trainings = min(len(grouped(results, "training").keys() - {(None,)}) for results in tasks)
    row: Row = {"runs": (trainings or seeds) * len(tasks), "seeds": seeds, "trainings": trainings}
    pooled = len(grouped(rows, "task", "seed")) < len(rows)
    covers = "trainings" if pooled else "trainings and networks"
    row["interval_covers"] = covers if trainings > 1 else "test networks only"
    shown = ("scope", "play", "margin_db") if len(tasks) == 1 else ("scope", "play")
    row |= {key: rows[0][key] for key in shown if key in rows[0]}
    for key in (key for key in metrics if all(key in result for result in rows)):
        strata = samples(rows, key)
        scores = np.concatenate(strata)
        row[f"{key}_mean"] = float(scores.mean())
        row[f"{key}_iqm"], low, high = bootstrap_iqm(strata)
        if not math.isnan(low):  # it ends at 0 and at 1, as far as the metric keeps within them
            bounded = key in (*SHARES, "share_of_bound") or key not in _BUILT_IN_METRICS
            least = 0.0 if scores.min() >= 0 else -math.inf
            most = 1.0 if bounded and least == 0 and scores.max() <= 1 else math.inf
            row |= {f"{key}_low": max(low, least), f"{key}_high": min(high, most)}
    if len(tasks) > 1:
        strata = samples(rows, metrics[0])
        row["median"] = float(np.median(list(map(np.mean, strata))))
        row["optimality_gap"] = 1 - float(np.mean([scores.clip(max=1).mean() for scores in strata]))
    return row


def improvements(by_method: Mapping[str, list[Row]], key: str) -> Iterator[Row]:
    """Yield the probability of improvement for each ordered pair of methods.

    Where both have one result for each of the same seeds, the mean difference is paired by seed,
    and so has a narrower interval than the leaderboard's suggest.
    """
    scores = {name: samples(rows, key) for name, rows in by_method.items()}
    for (method, ours), (rival, theirs) in itertools.permutations(by_method.items(), 2):
        row: Row = {"method": method, "rival": rival}
        row["probability"] = probability_of_improvement(scores[method], scores[rival])
        both = [grouped(rows, "seed") for rows in (ours, theirs)]
        whole = all(len(rows) == len(scores[method]) for side in both for rows in side.values())
        if whole and both[0].keys() == both[1].keys():
            gaps = [
                column(both[0][k], key).mean() - column(both[1][k], key).mean() for k in both[0]
            ]
            mean, half = mean_interval(gaps)
            row["difference"] = mean
            if len(gaps) >= LEAST_SEEDS:
                row |= {"difference_low": mean - half, "difference_high": mean + half}
        yield row


def probability_of_improvement(ours: Sequence[FloatArray], theirs: Sequence[FloatArray]) -> float:
    """That a score of ours is above one of theirs, a tie counting half; averaged over strata."""
    signs = (np.sign(np.subtract.outer(*pair)).mean() for pair in zip(ours, theirs, strict=True))
    return float(0.5 + np.mean(list(signs)) / 2)


def _t(freedom: int) -> float:
    return _T[freedom - 1] if freedom <= len(_T) else 1.96 + 2.372 / freedom + 3.1 / freedom**2


def mean_interval(values: Any) -> tuple[float, float]:
    """The mean, and half its 95% interval by Student's t; that is NaN for a single value."""
    freedom = len(values) - 1
    if not freedom:
        return float(values[0]), math.nan
    error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
    return float(np.mean(values)), _t(freedom) * error
