"""`mmalora evaluate`."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from agents.baselines import BASELINES
from lora_env.errors import some_of
from lora_env.network import caution
from mmalora.cli.flags import Game, NetworkFlags, chosen_game, refuse_flags, refuse_other_game
from mmalora.cli.output import print_scores, print_table
from mmalora.reports.tables import SIMULATED, score_table
from mmalora.reports.wording import describe_chance
from mmalora.system.progress import tell
from mmalora.training.evaluate import Replay, evaluate_methods, game_of
from mmalora.training.live.evaluate import evaluate_players
from mmalora.training.live.play import NETWORKS
from mmalora.training.live.players import DEFAULT_METHODS
from mmalora.training.settings import Training

_SIMULATION = ("simulate", "packets_per_device", "demodulators")


@dataclass
class Flags:
    """Score a run beside other methods on its network, or methods alone on a fresh one."""

    run: tyro.conf.Positional[Path | None] = None
    """A run folder. Settings given with it rescore the run's allocation under them."""
    game: Game | None = None
    """The run's own game, or else static, unless given."""
    methods: tuple[str, ...] | None = None
    """Names, as in benchmark; all baselines, or the main live policies, unless given."""
    networks: int | None = None
    """Live game: networks that each method plays; 32 unless given."""
    adr_margin_db: float | None = None
    """Static game: the margin of adr; that of the plan, or 10, unless given."""
    simulate: bool = False
    """Score each method by simulated packets as well."""
    packets_per_device: int | None = None
    """Length of that simulation; 5000 unless given."""
    demodulators: int | None = None
    """Packets that a simulated gateway can follow at once; unlimited unless given."""
    out: Path | None = None
    """A folder for scores.json and report.html; nothing is written unless given."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)


def run(flags: Flags) -> int:
    config, own = flags.network.read((*Training.model_fields, "adr_margin_db", "game"))
    game = game_of(flags.run, chosen_game(flags.game, own))
    refuse_other_game(game, flags.network.settings)
    if flags.adr_margin_db is not None:
        own["adr_margin_db"] = flags.adr_margin_db
    (_live if game == "live" else _static)(flags, config, own)
    if flags.out:
        tell(f"report: {flags.out / 'report.html'}")
    return 0


def _live(flags: Flags, config: dict[str, Any], own: dict[str, Any]) -> None:
    if own.keys() - {"adr_margin_db"} or (own and flags.adr_margin_db is None):
        caution(f"evaluating the live game has no use for {some_of(list(own))}")
    refuse_flags(
        "live",
        [
            name
            for name in (*_SIMULATION, "adr_margin_db")
            if getattr(flags, name) is not None and getattr(flags, name) is not False
        ],
    )
    methods = DEFAULT_METHODS if flags.methods is None else flags.methods
    networks = NETWORKS if flags.networks is None else flags.networks
    result = evaluate_players(flags.run, config, methods, networks, flags.out)
    print_scores(result, flags.json)


def _static(flags: Flags, config: dict[str, Any], own: dict[str, Any]) -> None:
    refuse_flags("static", ["networks"] * (flags.networks is not None))
    packets = 5000 if flags.packets_per_device is None else flags.packets_per_device
    replay = Replay(packets, flags.demodulators)
    for name in _SIMULATION[1:]:
        if getattr(flags, name) and not flags.simulate:
            tell(f"warning: --{name.replace('_', '-')} has no effect without --simulate")
    methods = tuple(BASELINES) if flags.methods is None else flags.methods
    margin_db = own.pop("adr_margin_db", None)
    result = evaluate_methods(
        flags.run, config, methods, replay if flags.simulate else None, flags.out, own, margin_db
    )
    print_scores(result, flags.json)
    if result.simulated and not flags.json:
        print_table(score_table(result.simulated), SIMULATED)
    for name, scores in result.simulated.items():
        print(describe_chance(name, scores), file=sys.stderr if flags.json else sys.stdout)
