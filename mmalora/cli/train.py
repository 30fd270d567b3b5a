"""`mmalora train`."""

from dataclasses import dataclass, field
from pathlib import Path

from lora_env import InputError
from mmalora.cli.flags import NetworkFlags, TrainingFlags, given
from mmalora.cli.output import print_scores
from mmalora.system.progress import tell
from mmalora.training.train import resume, train


@dataclass
class Flags:
    """Match channels, train MAAC on every channel group, and write a run folder."""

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
    config, learning = flags.network.values(), given(flags.training)
    if flags.resume:
        for name in (*config, *learning, *(["out"] if flags.out else [])):
            raise InputError(f"--resume keeps the run's own settings; leave out {name}")
        assessment, report = resume(flags.resume, flags.workers)
    else:
        assessment, report = train(config, learning, flags.out, flags.workers)
    print_scores(assessment, flags.json)
    tell(f"report: {report}")
    return 0
