"""`mmalora benchmark`."""

from dataclasses import dataclass, field
from pathlib import Path

from agents.baselines import BASELINES
from mmalora.cli.flags import (
    CellFlags,
    Game,
    MaacFlags,
    SettingFlags,
    given,
    refuse_flags,
    refuse_other_game,
)
from mmalora.cli.output import print_findings
from mmalora.studies.benchmark import Grid, benchmark
from mmalora.studies.live_benchmark import live_benchmark
from mmalora.training.live.play import NETWORKS
from mmalora.training.live.players import DEFAULT_METHODS
from mmalora.training.live.tasks import TRAINING_PRESETS

_DEFAULTS = {
    "static": ((*BASELINES, "maac", "maac-difference"), ("paper", "dense", "crowded")),
    "live": (DEFAULT_METHODS, TRAINING_PRESETS),
}


@dataclass
class Flags:
    """Compare methods over presets and seeds. Run again, it does only what is missing."""

    game: Game = "static"
    """The paper's game, or the live one."""
    methods: tuple[str, ...] | None = None
    """Static: baselines; maac, with -difference, -selfish or -team, then -uniform. Live: policies,
    some with -best; references; maac; a run folder. In both, your own module:function."""
    presets: tuple[str, ...] | None = None
    """Unless given: paper, dense, crowded; or rural, town, jam. Settings change all of them."""
    networks: int | None = None
    """Live game: networks for each seed; 32 unless given."""
    seeds: tuple[int, ...] = (0, 1, 2, 3, 4)
    """Each seeds a layout, and every method on it."""
    out: Path = Path("runs/benchmark")
    """A folder for the cells, the tables and the report."""
    where: CellFlags = field(default_factory=CellFlags)
    settings: SettingFlags = field(default_factory=SettingFlags)
    training: MaacFlags = field(default_factory=MaacFlags)


def run(flags: Flags) -> int:
    refuse_other_game(flags.game, flags.settings)
    methods, presets = _DEFAULTS[flags.game]
    grid = Grid(
        methods if flags.methods is None else flags.methods,
        presets if flags.presets is None else flags.presets,
        flags.seeds,
        given(flags.settings),
        given(flags.training),
    )
    if flags.game == "live":
        networks = NETWORKS if flags.networks is None else flags.networks
        return print_findings(live_benchmark(grid, networks, flags.out, flags.where.values()))
    refuse_flags("static", ["networks"] * (flags.networks is not None))
    return print_findings(benchmark(grid, flags.out, flags.where.values()))
