"""`mmalora evaluate`."""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import tyro

from agents.baselines import BASELINES
from mmalora.cli.flags import NetworkFlags
from mmalora.cli.output import print_scores, print_table
from mmalora.reports.tables import SIMULATED, score_table
from mmalora.reports.wording import describe_chance
from mmalora.system.progress import tell
from mmalora.training.evaluate import Replay, evaluate_methods


@dataclass
class Flags:
    """Score a run beside other methods on its network, or methods alone on a fresh one."""

    run: tyro.conf.Positional[Path | None] = None
    """A run folder. Settings given with it rescore the run's allocation under them."""
    methods: tuple[str, ...] = tuple(BASELINES)
    """Baselines, MAAC variants such as maac-difference, or your own module:function."""
    simulate: bool = False
    """Score each method by simulated packets as well."""
    packets_per_device: int = 5000
    """Length of that simulation."""
    demodulators: int | None = None
    """Packets that a simulated gateway can follow at once; unlimited unless given."""
    out: Path | None = None
    """A folder for scores.json and report.html; nothing is written unless given."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)


def run(flags: Flags) -> int:
    replay = Replay(flags.packets_per_device, flags.demodulators)
    result = evaluate_methods(
        flags.run,
        flags.network.values(),
        flags.methods,
        replay if flags.simulate else None,
        flags.out,
    )
    print_scores(result, flags.json)
    if result.simulated and not flags.json:
        print_table(score_table(result.simulated), SIMULATED)
    for name, scores in result.simulated.items():
        print(describe_chance(name, scores), file=sys.stderr if flags.json else sys.stdout)
    if flags.out:
        tell(f"report: {flags.out / 'report.html'}")
    return 0
