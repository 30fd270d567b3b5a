"""`mmalora benchmark`."""

from dataclasses import dataclass, field
from pathlib import Path

from agents.baselines import BASELINES
from mmalora.cli.flags import CellFlags, SettingFlags, TrainingFlags, given
from mmalora.cli.output import print_findings
from mmalora.studies.benchmark import Grid, benchmark


@dataclass
class Flags:
    """Compare methods over presets and seeds. Run again, it does only what is missing."""

    methods: tuple[str, ...] = (*BASELINES, "maac", "maac-difference")
    """Baselines; maac, with -difference, -selfish or -team, then -uniform; or module:function."""
    presets: tuple[str, ...] = ("paper", "dense", "crowded")
    """The networks. Settings given as flags change all of them."""
    seeds: tuple[int, ...] = (0, 1, 2, 3, 4)
    """Each seeds a layout, and every method on it."""
    out: Path = Path("runs/benchmark")
    """A folder for the cells, the tables and the report."""
    where: CellFlags = field(default_factory=CellFlags)
    settings: SettingFlags = field(default_factory=SettingFlags)
    training: TrainingFlags = field(default_factory=TrainingFlags)


def run(flags: Flags) -> int:
    grid = Grid(
        flags.methods, flags.presets, flags.seeds, given(flags.settings), given(flags.training)
    )
    return print_findings(benchmark(grid, flags.out, flags.where.values()))
