"""`mmalora train`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.errors import check_whole
from mmalora.cli.flags import (
    LEARNING_KEYS,
    GameName,
    NetworkFlags,
    TrainingFlags,
    chosen_game,
    given,
    refuse_other_game,
)
from mmalora.cli.output import print_scores
from mmalora.games import GAMES
from mmalora.games.base import Results
from mmalora.system.progress import tell
from mmalora.training.learning import find_algorithm, option_names
from mmalora.training.train import resume, train


@dataclass
class Flags:
    """Train, and write a run folder."""

    game: GameName | None = None
    """The paper's static game (default), or the live one."""
    algo: str | None = None
    """maac, soft_q, ippo, mappo, a variant such as ippo-gru, or your own module:function; options
    follow after commas, as in ippo,hidden=32. Unless given: maac in the static game, and in the
    live one soft Q, on rural, town and jam unless a network is named."""
    budget: int | None = None
    """Agent-steps for each job. Unless given, MAAC and soft Q go by --updates, and others get 3
    million."""
    out: Path | None = None
    """The run folder; a new one under runs/ unless given."""
    resume: Path | None = None
    """Go on with this run, under the settings that it began with."""
    workers: int | None = None
    """Channel groups that train at once; one for each core unless given. The result is the same."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)
    training: TrainingFlags = field(default_factory=TrainingFlags)


def run(flags: Flags) -> int:
    config, options = flags.network.read((*LEARNING_KEYS, "game", "algo", "budget"))
    asked_game = chosen_game(flags.game, options)
    options |= given(flags.training) | {
        k: v for k, v in given(flags).items() if k in ("algo", "budget")
    }
    if flags.resume:
        for name in (*config, *options, *(["out"] if flags.out else [])):
            raise InputError(f"--resume keeps the run's own settings; leave out {name}")
        results, report = resume(flags.resume, flags.workers, asked_game)
    else:
        results, report = _begin(flags, asked_game or "static", config, options)
    print_scores(results, flags.json)
    tell(f"report: {report}")
    return 0


def _begin(
    flags: Flags, game_name: str, config: dict[str, Any], options: dict[str, Any]
) -> tuple[Results, Path]:
    refuse_other_game(game_name, flags.network.settings)
    game = GAMES[game_name]
    text, budget = str(options.pop("algo", game.default_algorithm)), options.pop("budget", None)
    method = find_algorithm(game, text, options, budget)
    for name in sorted(options.keys() - option_names(game, method.name)):
        advice = f"; write --algo {text},{name}=VALUE" if ":" in method.name else "; leave it out"
        flag = f"--{name.replace('_', '-')}"
        raise InputError(f"{flag} is no option of {method.name} in the {game.name} game{advice}")
    notes: list[str] = []
    seed = check_whole("seed", config.get("seed", 0), 0)
    tasks = game.training_tasks(
        flags.network.task(game, config, notes.append), config, method.many_tasks
    )
    return train(game, method, tasks, seed, flags.out, flags.workers, notes)
