"""The paper's results section, as sweeps. All methods of an experiment see the same layouts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mmalora.algorithms.builtin import FULL_UPDATE
from mmalora.experiments.experiment import Experiment, experiments_of
from mmalora.experiments.methods import find_method
from mmalora.experiments.runner import Outcome
from mmalora.experiments.tasks import make_tasks
from mmalora.experiments.tuning import rows_of
from mmalora.games.game import Scoring
from mmalora.games.static import STATIC
from mmalora.results.rows import NESTED, TEXT_COLUMNS, Row, select

EXPERIMENTS = (
    "layout",
    "accuracy",
    "convergence",
    "heads",
    "devices",
    "gateways",
    "ablation",
    "radios",
)
FLOORS = (0.5, 0.6, 0.7)
RIVALS = ("adr", "ef_lora", "rcst")
ABLATIONS = (
    "maac",
    "random channels",
    "welfare matching",
    "maac-difference",
    "maac-selfish",
    "maac-team",
    "maac-uniform",
    "maac-difference-uniform",
)
# The paper leaves these open: the environments for each update, ADR's margin, and the power draw.
FEW_ENVIRONMENTS = "maac, 4 environments"  # its 350 updates are 49 episodes
LEXICOGRAPHIC = "ef_lora,lexicographic=true"
MARGINS_DB = (5, 12, 15)  # beside the usual 10
RADIOS = ("sx1262", "radiated")  # beside the SX1272
_VARIANTS = {
    "random channels": "maac,matching=random",
    "welfare matching": "maac,matching=welfare",
    "1 head": "maac,heads=1",
    "2 heads": "maac,heads=2",
    "4 heads": "maac,heads=4",
    FEW_ENVIRONMENTS: "maac,num_envs=4,updates=350",
    **{f"adr at {margin_db} dB": f"adr,margin_db={margin_db}" for margin_db in MARGINS_DB},
}
_COMPARED = ("maac", "search", *RIVALS, LEXICOGRAPHIC)
# Each experiment's methods, presets and sweep.
_SWEEPS: dict[str, tuple[Sequence[str], Sequence[str], dict[str, Sequence[Any]]]] = {
    "convergence": (
        ("maac", "maac-uniform", FEW_ENVIRONMENTS),
        ["paper"],
        {"gateways": [2], "devices": [80, 120, 160]},
    ),
    "heads": (("1 head", "2 heads", "4 heads"), ["paper"], {"gateways": [2]}),
    "devices": (
        (*_COMPARED, *(f"adr at {margin_db} dB" for margin_db in MARGINS_DB)),
        ["paper"],
        {"devices": range(60, 161, 20), "pdr_floor": FLOORS},
    ),
    "gateways": (
        _COMPARED,
        ["paper"],
        {"devices": [140], "gateways": [1, 2, 3, 4], "pdr_floor": FLOORS},
    ),
    "ablation": (ABLATIONS, ["paper", "crowded"], {}),
    "radios": (["maac"], ["paper"], {"devices": [100], "pdr_floor": FLOORS, "radio": RADIOS}),
}
_LEFT_OUT = {*TEXT_COLUMNS, *NESTED, "test_seed", "max_cycles"} - {"preset", "method"}
_SWEEP_UPDATES = 400  # enough on the paper's networks
_ABLATION_UPDATES = 600  # it has a congested one
_QUICK_UPDATES = 100
_QUICK_SHRINK = 5


def paper_experiments(
    names: Sequence[str], seeds: int, quick: bool
) -> list[tuple[str, Experiment]]:
    """Return the runs of the named experiments. `quick` makes them small and brief."""
    found = []
    for name in filter(_SWEEPS.__contains__, names):
        labels, presets, sweep = _SWEEPS[name]
        sweep = {"devices": [160]} | sweep
        sweep["devices"] = [count // (_QUICK_SHRINK if quick else 1) for count in sweep["devices"]]
        tasks = make_tasks(STATIC, presets, [0], {}, sweep=sweep)
        updates = _ABLATION_UPDATES if name == "ablation" else _SWEEP_UPDATES
        flags = FULL_UPDATE | {"updates": _QUICK_UPDATES if quick else updates}
        methods = [
            replace(find_method(STATIC, _VARIANTS.get(label, label), flags), label=label)
            for label in labels
        ]
        found += [(name, one) for one in experiments_of(methods, tasks, range(seeds), Scoring())]
    return found


def experiment_rows(name: str, experiment: Experiment, outcome: Outcome) -> tuple[Row, list[Row]]:
    """Return the row of one run, and its curve if the experiment's figure needs that."""
    settings = experiment.task.settings
    (result,) = rows_of(experiment, outcome)
    network = settings.model_dump(include={"devices", "gateways", "pdr_floor"})
    setting = " ".join([result["preset"], *(f"{key}={value}" for key, value in network.items())])
    names: Row = {"experiment": name, "setting": setting} | network
    names |= {key: result[key] for key in ("preset", "method", "seed")}
    scores = {key: result[key] for key in result if key not in _LEFT_OUT}
    curve = result.get("curve", []) if name in ("convergence", "heads") else []
    return names | scores, [names | point for point in curve]


def accuracy_cases(rows: Sequence[Row]) -> list[Row]:
    """Return the rows of `accuracy`, with settings such as "devices=60" taken apart again."""
    return [
        row | dict(zip(("experiment", "setting"), row["setting"].split("="), strict=True))
        for row in select(rows, experiment="accuracy")
    ]
