"""Each claim of the paper against our results. Verdicts follow from the numbers by fixed rules.

A comparison is paired: each seed gives one figure, from the same layouts for both sides. It holds
if the 95% interval over seeds lies on the claimed side, does not hold if it lies on the other, and
is otherwise within noise. Where the paper leaves a setting open, each of our choices is judged. If
they disagree, the figure is a range, and the verdict names the setting.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.network.presets import PRESETS
from mmalora.paper.sweeps import (
    FEW_ENVIRONMENTS,
    FLOORS,
    LEXICOGRAPHIC,
    MARGINS_DB,
    RIVALS,
    accuracy_cases,
)
from mmalora.results.rows import Row, distinct, select
from mmalora.results.statistics import mean_interval

NEAR_PDR_POINTS = 3.0
SETTLED_WITHIN = 0.02
EPISODE_STEPS = 30

Claim = tuple[str, str, str, str]  # the claim, the paper's figure, ours, the verdict


def verdict(
    values: Sequence[float] | FloatArray, low: float = -np.inf, high: float = np.inf
) -> str:
    """Whether the mean over seeds lies between `low` and `high`."""
    mean, half = mean_interval(list(values))
    if low < mean - half and mean + half < high:
        return "holds"
    return "does not hold" if mean + half < low or mean - half > high else "within noise"


def claims_table(rows: Sequence[Row], curves: Sequence[Row]) -> list[list[str]]:
    """Return the table of claims and verdicts, for the experiments that `rows` holds."""
    table = [["claim", "the paper", "ours (mean ± 95%)", "verdict"]]
    for experiment, claims_of in _CLAIMS.items():
        if found := select(rows, experiment=experiment):
            if experiment == "devices":
                found += select(rows, experiment="radios")
            table += map(list, claims_of(found, select(curves, experiment=experiment)))
    return table


def _by_seed(rows: Sequence[Row], key: str, **wanted: object) -> FloatArray:
    chosen = select(rows, **wanted)
    seeds = sorted(distinct(chosen, "seed"))
    return np.array([np.mean([row[key] for row in select(chosen, seed=s)]) for s in seeds])


def _spread(values: FloatArray, form: str, unit: str) -> str:
    mean, half = mean_interval(list(values))
    return f"{mean:{form}} ± {half:{form.lstrip('+')}}{unit}"


def _more(claim: str, paper: str, values: FloatArray, unit: str, form: str = "+.1f") -> Claim:
    return claim, paper, _spread(values, form, unit), verdict(values, low=0)


def _depending(
    claim: str,
    paper: str,
    setting: str,
    choices: dict[str, FloatArray],
    shown: tuple[str, str],
    **limits: float,
) -> Claim:
    """Judge a claim under our `choices` for an open setting. `shown` is a form and a unit."""
    choices = {name: values for name, values in choices.items() if len(values)}
    verdicts = {name: verdict(values, **limits) for name, values in choices.items()}
    ours = "; ".join(
        f"{_spread(values, *shown)} {name}".strip() for name, values in choices.items()
    )
    if len(set(verdicts.values())) == 1:
        return claim, paper, ours, next(iter(verdicts.values()))
    if holding := [name for name in verdicts if verdicts[name] == "holds"]:
        return claim, paper, ours, f"depends on {setting}: holds {' and '.join(holding)}"
    return claim, paper, ours, f"depends on {setting}: within noise at best"


def _percent_above(ours: FloatArray, theirs: FloatArray) -> FloatArray:
    return 100 * (ours / theirs - 1)


def _accuracy(rows: Sequence[Row], curves: Sequence[Row]) -> Iterator[Claim]:
    cases = select(accuracy_cases(rows), method="paper model")
    for experiment, limit in (("devices", 3), ("gateways", 3), ("parameters", 4)):
        found = select(cases, experiment=experiment)
        errors = [100 * _by_seed(found, "pdr_error", setting=s) for s in distinct(found, "setting")]
        worst = max(errors, key=np.mean)
        yield (
            f"The model's error is small, by {experiment}",
            f"under {limit}%",
            _spread(worst, ".2f", "% at worst"),
            verdict(worst, high=limit),
        )


def _settled(curve: Sequence[Row]) -> Row:
    """The first point after which the system EE stays near its final value."""
    final = curve[-1]["system_ee"]
    away = [
        i for i, at in enumerate(curve) if abs(at["system_ee"] - final) > SETTLED_WITHIN * final
    ]
    return curve[max(away, default=-1) + 1]


def _convergence(rows: Sequence[Row], curves: Sequence[Row]) -> Iterator[Claim]:
    fewest, *_, most = sorted(distinct(rows, "devices"))
    groups = PRESETS["paper"].channels
    episodes = {}
    for name, method in (("with 4 environments", FEW_ENVIRONMENTS), ("with 32", "maac")):
        largest = select(curves, method=method, devices=most)
        settled = [_settled(select(largest, seed=seed)) for seed in distinct(largest, "seed")]
        episodes[name] = _by_seed(settled, "env_steps") / (EPISODE_STEPS * groups)
    minutes = _by_seed(settled, "seconds") / 60
    claim = "Training converges in few episodes", "within 50", "the environments for each update"
    yield _depending(*claim, episodes, (".0f", " episodes"), high=50)
    yield (
        "Training converges in acceptable time",
        "about 150 min",
        _spread(minutes, ".1f", " min on one core"),
        "not comparable: the machine, the networks' sizes and the number of updates differ",
    )

    def lead(**wanted: object) -> FloatArray:
        both = (_by_seed(rows, "system_ee", method=m, **wanted) for m in ("maac", "maac-uniform"))
        return _percent_above(*both)

    yield _more("Attention beats uniform", "higher system EE", lead(), "%", "+.2f")
    growth = lead(devices=most) - lead(devices=fewest)
    yield _more("... more so with more devices", "the gap grows", growth, " points", "+.2f")


def _heads(rows: Sequence[Row], curves: Sequence[Row]) -> Iterator[Claim]:
    final = select(curves, update=max(distinct(curves, "update")))
    for fewer in ("1 head", "2 heads"):
        rewards = (_by_seed(final, "reward", method=method) for method in (fewer, "4 heads"))
        lead = _percent_above(*rewards)
        yield _more(
            f"4 heads are worse than {fewer}", "lower reward", lead, f"% for {fewer}", "+.2f"
        )


def _devices(rows: Sequence[Row], curves: Sequence[Row]) -> Iterator[Claim]:
    radios = select(rows, experiment="radios")
    rows = select(rows, experiment="devices")
    fewest, *_, most = sorted(distinct(rows, "devices"))
    lowest, _, highest = FLOORS

    def ee(method: str, floor: float, key: str = "system_ee", **wanted: object) -> FloatArray:
        return _by_seed(rows, key, method=method, pdr_floor=floor, **wanted)

    def gap(rival: str, *arguments: Any, **wanted: Any) -> FloatArray:
        return ee("maac", *arguments, **wanted) - ee(rival, *arguments, **wanted)

    for floor, claimed in zip(FLOORS, (70, 75, 80), strict=True):
        pdrs = {"for sx1272": 100 * _by_seed(rows, "mean_pdr", method="maac", pdr_floor=floor)}
        for radio in distinct(radios, "radio"):
            pdrs[f"for {radio}"] = 100 * _by_seed(radios, "mean_pdr", radio=radio, pdr_floor=floor)
        low = claimed - NEAR_PDR_POINTS
        high = claimed + NEAR_PDR_POINTS
        claim = f"Mean PDR at floor {floor}", f"about {claimed}%", "the radio"
        yield _depending(*claim, pdrs, (".1f", "%"), low=low, high=high)
    margins = {
        f"at {db} dB": "adr" if db == 10 else f"adr at {db} dB" for db in sorted([10, *MARGINS_DB])
    }
    readings = {
        "adr": ("ADR's margin", margins),
        "ef_lora": (
            "the reading of max-min",
            {"as plain max-min": "ef_lora", "as lexicographic": LEXICOGRAPHIC},
        ),
    }
    for rival in RIVALS:
        setting, variants = readings.get(rival, ("", {"": rival}))
        variants = {
            name: method for name, method in variants.items() if select(rows, method=method)
        }
        for floor in (lowest, highest):
            ours = ee("maac", floor)
            leads = {name: _percent_above(ours, ee(one, floor)) for name, one in variants.items()}
            claim = f"System EE above {rival}, floor {floor}", "higher", setting
            title, paper, figure, found = _depending(*claim, leads, ("+.0f", "%"), low=0)
            if floor == highest:
                paper = 'not claimed: its own EE is "limited" there'
                found = found if found == "holds" else "conceded by the paper"
            yield title, paper, figure, found
        for floor in (lowest, highest):  # a rival may serve nobody, so this is no ratio
            leads = {
                name: 100 * gap(one, floor, "share_of_bound") for name, one in variants.items()
            }
            claim = f"Served EE above {rival}, floor {floor}", "not given", setting
            yield _depending(*claim, leads, ("+.0f", "% of the bound"), low=0)
        growths = {
            name: (gap(one, lowest, devices=most) - gap(one, lowest, devices=fewest)) / 1000
            for name, one in variants.items()
        }
        claim = (
            f"... and the gap to {rival} grows with devices, floor {lowest}",
            "it grows",
            setting,
        )
        yield _depending(*claim, growths, ("+.0f", " kbit/J"), low=0)
    saving = _percent_above(ee("maac", lowest), ee("maac", highest))
    yield _more("A higher floor costs EE", "lower EE", saving, f"% at {lowest} over {highest}")


def _gateways(rows: Sequence[Row], curves: Sequence[Row]) -> Iterator[Claim]:
    def at_ends(key: str) -> list[FloatArray]:
        return [_by_seed(rows, key, method="maac", gateways=count) for count in (4, 1)]

    lead = _percent_above(*at_ends("system_ee"))
    yield _more("More gateways raise system EE", "rises", lead, "% from 1 to 4")
    rise = 100 * np.subtract(*at_ends("mean_pdr"))
    yield _more("More gateways raise mean PDR", "rises", rise, " points from 1 to 4")


_CLAIMS = {
    "accuracy": _accuracy,
    "convergence": _convergence,
    "heads": _heads,
    "devices": _devices,
    "gateways": _gateways,
}
