"""Both analytical models against the packet simulator."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agents.baselines import rcst, search
from lora_env import (
    Allocation,
    InputError,
    Scenario,
    Settings,
    evaluate,
    simulate,
)
from lora_env.errors import check_whole, held_warnings
from lora_env.files.scenario_file import PathLike
from lora_env.kernels.simulator import MOST_PACKETS
from lora_env.network.presets import preset_settings
from mmalora.experiments.runner import Runner
from mmalora.results.page import html_table, page, paragraph
from mmalora.results.rows import Row, column, grouped, rows_text
from mmalora.results.statistics import mean_interval
from mmalora.results.tables import Table
from mmalora.runs.run import REPORT
from mmalora.storage import output_folder

Findings = tuple[dict[str, Table], Path | None]  # tables by title; the report, unless a run failed
CAPTION = "Mean absolute error of per-device PDR against the simulator, ± 95% over layouts"
MODELS = ("paper", "joint")
PAPER_EXPERIMENTS = ("devices", "gateways", "parameters")
_SEARCH_MOVES = 20_000  # enough for a good allocation


@dataclass(frozen=True)
class AccuracyCheck:
    """Mean absolute error of per-device PDR on one layout."""

    experiment: str
    setting: str
    settings: Settings
    allocation: str  # "sf7" or "sf12" at full power on one channel, "random" or "good"
    packets: int
    seed: int

    has_custom_code = False
    seconds = 1.0

    def __str__(self) -> str:
        return f"accuracy for {self.experiment} {self.setting}, seed {self.seed}"

    @property
    def identity(self) -> Row:
        return {"accuracy": [self.allocation, self.packets, self.seed, self.settings.identity()]}

    def folder(self, runs: Path, attempt: int) -> None:
        """It trains nothing."""

    def run(self, folder: Path | None = None) -> list[Row]:
        scenario = Scenario.preset("paper", self.seed, **self.settings.model_dump())
        if self.allocation == "random":
            allocation = rcst(scenario, self.seed)
        elif self.allocation == "good":
            allocation = search(scenario, self.seed, moves=_SEARCH_MOVES)
        else:
            ones = np.ones(self.settings.devices)
            sf = int(self.allocation.removeprefix("sf"))
            allocation = Allocation(0 * ones, sf * ones, self.settings.max_tx_power_dbm * ones)
        return [model_errors(scenario, allocation, self.packets, self.seed)]


def model_errors(scenario: Scenario, allocation: Allocation, packets: int, seed: int) -> Row:
    counted = simulate(scenario, allocation, packets, seed).pdr
    with held_warnings():  # how wrong the paper's model is, is the question
        predicted = {}
        for model in MODELS:
            with contextlib.suppress(InputError):  # the paper's model cannot express real links
                predicted[model] = evaluate(scenario.with_settings(model=model), allocation).pdr
    return {model: float(np.abs(pdr - counted).mean()) for model, pdr in predicted.items()}


def accuracy_checks(layouts: int, packets: int) -> list[AccuracyCheck]:
    """The paper's three experiments, a sweep of traffic, and presets."""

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
    for experiment, presets in (
        ("presets", ("dense", "crowded", "city")),
        ("real links", ("rural", "town", "jam", "storm", "metro")),
    ):
        cases += [
            (experiment, f"{preset}, {allocation}", preset_settings(preset), allocation)
            for preset in presets
            for allocation in ("random", "good")
        ]
    return [
        # Large networks send fewer packets a device, or they would take most of the time.
        AccuracyCheck(*case, max(packets // 3, 1) if case[2].devices > 1000 else packets, seed)
        for case in cases
        for seed in range(layouts)
    ]


def accuracy_rows(checks: Sequence[AccuracyCheck], runner: Runner) -> list[Row] | None:
    """Run the checks, and return a row for each and each model; None if any has failed."""
    outcomes = runner.run(checks, "checks")
    if any(outcome.error for outcome in outcomes):
        return None
    return [
        {"experiment": check.experiment, "setting": check.setting}
        | {"method": f"{model} model", "seed": check.seed, "pdr_error": error}
        for check, outcome in zip(checks, outcomes, strict=True)
        for model, error in outcome.rows[0].items()
    ]


def accuracy_summary(rows: Sequence[Row]) -> list[Row]:
    """Return each setting's and model's mean over layouts, with half its 95% interval."""
    summary = []
    for own in grouped(rows, "experiment", "setting", "method").values():
        mean, half = mean_interval(column(own, "pdr_error"))
        summary.append(own[0] | {"mean": mean, "half": half})
    return summary


def accuracy_table(summary: Sequence[Row]) -> Table:
    lines = [["experiment", "setting", "paper's model", "joint model"]]
    for (experiment, setting), rows in grouped(summary, "experiment", "setting").items():
        found = {row["method"]: f"{row['mean']:.4f} ± {row['half']:.4f}" for row in rows}
        lines.append(
            [experiment, str(setting), found.get("paper model", "–"), found["joint model"]]
        )
    return lines


def validate(
    *,
    out: PathLike = "runs/validation",
    layouts: int = 5,
    packets_per_device: int = 15_000,
    workers: int | None = None,
    cluster: str | None = None,
) -> Findings:
    """Check both analytical models against the packet simulator.

    Args:
        out: The folder for the table, the plot and the report. Finished checks in it are reused.
        layouts: The number of networks for each setting, at most 1000.
        packets_per_device: The length of each simulation, at most 10 million. Fewer add noise.
        workers: Processes on this machine; by default one for each core.
        cluster: The address of a Dask scheduler, to run the checks there.
    """
    from mmalora.paper.figures import accuracy_figure
    from mmalora.results.charts import drawing, picture, svg_images

    checks = accuracy_checks(
        check_whole("layouts", layouts, 2, 1000),
        check_whole("packets_per_device", packets_per_device, 1, MOST_PACKETS),
    )
    with output_folder(Path(out), ("accuracy.csv", "accuracy.png", REPORT)) as output:
        if (rows := accuracy_rows(checks, Runner(Path(out), workers, cluster))) is None:
            return {}, None
        output.replace({"accuracy.csv": rows_text(rows)})
        table = accuracy_table(summary := accuracy_summary(rows))
        with drawing():
            figure = accuracy_figure(summary)
            parts = paragraph(f"{CAPTION}."), svg_images({CAPTION: figure}), html_table(table)
            output.add(
                {
                    "accuracy.png": picture(figure, "png"),
                    REPORT: page("MMALoRa: accuracy of the models", *parts),
                }
            )
    return {CAPTION: table}, Path(out, REPORT)
