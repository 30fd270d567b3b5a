"""`mmalora train`."""

from dataclasses import dataclass, field
from pathlib import Path

from lora_env import InputError
from mmalora.cli.flags import (
    LEARNING_KEYS,
    Game,
    NetworkFlags,
    TrainingFlags,
    chosen_game,
    given,
    refuse_flags,
    refuse_other_game,
)
from mmalora.cli.output import print_scores
from mmalora.system.progress import tell
from mmalora.system.workers import worker_count
from mmalora.training.live.curriculum import LiveTraining
from mmalora.training.live.train import train_live
from mmalora.training.settings import Training
from mmalora.training.train import resume, train


@dataclass
class Flags:
    """Train, and write a run folder."""

    game: Game | None = None
    """static (default): match channels, then MAAC on each group. live: one policy for any network,
    on presets rural, town and jam unless a network is named."""
    out: Path | None = None
    """The run folder; a new one under runs/ unless given."""
    resume: Path | None = None
    """Go on with this run, under the settings that it began with."""
    workers: int | None = None
    """Groups that train at once; one for each core unless given. The result is the same."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)
    training: TrainingFlags = field(default_factory=TrainingFlags)


def run(flags: Flags) -> int:
    config, learning = flags.network.read((*LEARNING_KEYS, "game"))
    game, learning = chosen_game(flags.game, learning), learning | given(flags.training)
    if not flags.resume:
        refuse_other_game(game or "static", flags.network.settings)
    if flags.resume:
        for name in (*config, *learning, *(["out"] if flags.out else [])):
            raise InputError(f"--resume keeps the run's own settings; leave out {name}")
        assessment, report = resume(flags.resume, flags.workers, game)
    elif game == "live":
        refuse_flags("live", [name for name in learning if name not in LiveTraining.model_fields])
        if flags.workers is not None and worker_count(flags.workers) > 1:
            tell("warning: --workers has no effect: one network trains in one process")
        assessment, report = train_live(config, learning, flags.out)
    else:
        refuse_flags("static", [name for name in learning if name not in Training.model_fields])
        assessment, report = train(config, learning, flags.out, flags.workers)
    print_scores(assessment, flags.json)
    tell(f"report: {report}")
    return 0
