"""Both analytical models against the packet simulator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.baselines import rcst, search
from lora_env import Allocation, ModelRangeWarning, Scenario, Settings, evaluate, simulate
from lora_env.network.presets import preset_settings
from mmalora import __version__
from mmalora.benchmark.statistics import mean_interval
from mmalora.rows import Row, select

MODELS = ("paper", "joint")
PAPER_EXPERIMENTS = ("devices", "gateways", "parameters")
_SEARCH_MOVES = 20_000  # enough for a good allocation


@dataclass(frozen=True)
class AccuracyCell:
    """Mean absolute error of per-device PDR on one layout."""

    experiment: str
    setting: str
    settings: Settings
    allocation: str  # "sf7" or "sf12" at full power on one channel, "random" or "good"
    packets: int
    seed: int

    @property
    def label(self) -> str:
        return f"accuracy for {self.experiment} {self.setting}, seed {self.seed}"

    def identity(self) -> Row:
        return {
            "mmalora": __version__,
            "accuracy": [self.allocation, self.packets, self.seed],
            "settings": self.settings.model_dump(),
        }

    def run(self) -> Row:
        scenario = Scenario.preset("paper", self.seed, **self.settings.model_dump())
        if self.allocation == "random":
            allocation = rcst(scenario, self.seed)
        elif self.allocation == "good":
            allocation = search(scenario, self.seed, moves=_SEARCH_MOVES)
        else:
            ones = np.ones(self.settings.devices)
            sf = int(self.allocation.removeprefix("sf"))
            allocation = Allocation(0 * ones, sf * ones, self.settings.max_tx_power_dbm * ones)
        return model_errors(scenario, allocation, self.packets, self.seed)


def model_errors(scenario: Scenario, allocation: Allocation, packets: int, seed: int) -> Row:
    counted = simulate(scenario, allocation, packets, seed).pdr
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelRangeWarning)  # how wrong it is, is the question
        predicted = {m: evaluate(scenario.with_settings(model=m), allocation).pdr for m in MODELS}
    return {model: float(np.abs(pdr - counted).mean()) for model, pdr in predicted.items()}


def accuracy_cells(layouts: int, packets: int) -> list[AccuracyCell]:
    """The paper's three experiments, a sweep of traffic, and the congested presets."""

    def one_channel(**changes: object) -> Settings:
        return preset_settings("paper", channels=1, **changes)

    cases = [("devices", str(n), one_channel(devices=n), "sf12") for n in range(60, 161, 20)]
    cases += [("gateways", str(k), one_channel(gateways=k), "sf12") for k in (2, 3, 4)]
    cases += [
        ("parameters", "PS1", one_channel(bandwidth_hz=500_000), "sf7"),
        ("parameters", "PS2", one_channel(coding_rate=8), "sf12"),
        ("parameters", "PS3", one_channel(), "sf12"),
    ]
    cases += [
        ("traffic", str(rate), one_channel(packet_rate_hz=rate), "sf12")
        for rate in (0.001, 0.002, 0.005, 0.01, 0.02, 0.1, 1)
    ]
    cases += [
        ("presets", f"{preset}, {allocation}", preset_settings(preset), allocation)
        for preset in ("dense", "crowded", "city")
        for allocation in ("random", "good")
    ]
    return [
        # Large networks send fewer packets a device, or they would take most of the time.
        AccuracyCell(*case, max(packets // 3, 1) if case[2].devices > 1000 else packets, seed)
        for case in cases
        for seed in range(layouts)
    ]


def accuracy_rows(cells: Sequence[AccuracyCell], results: Sequence[Row | None]) -> list[Row]:
    return [
        {
            "experiment": cell.experiment,
            "setting": cell.setting,
            "method": f"{model} model",
            "seed": cell.seed,
            "pdr_error": result[model],
        }
        for cell, result in zip(cells, results, strict=True)
        if result is not None
        for model in MODELS
    ]


def accuracy_table(rows: Sequence[Row]) -> list[list[str]]:
    """The mean over layouts, and half its 95% interval."""
    table = [["experiment", "setting", "paper's model", "joint model"]]
    for case in {(row["experiment"], row["setting"]): None for row in rows}:
        cells = []
        for model in MODELS:
            layouts = select(rows, experiment=case[0], setting=case[1], method=f"{model} model")
            mean, half = mean_interval([row["pdr_error"] for row in layouts])
            cells.append(f"{mean:.4f} ± {half:.4f}")
        table.append([*map(str, case), *cells])
    return table
