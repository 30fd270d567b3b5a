"""`mmalora plan`."""

from dataclasses import dataclass, field
from pathlib import Path

from agents.baselines import ADR_MARGIN_DB
from mmalora.cli.flags import NetworkFlags
from mmalora.cli.output import print_scores
from mmalora.planning.plan import plan
from mmalora.reports.wording import describe_gain
from mmalora.system.progress import tell


@dataclass
class Flags:
    """Find what each device should use, and what that gains over ADR.

    The model is the joint one unless --model or the config file says otherwise.
    """

    out: Path | None = None
    """The run folder; a new one under runs/ unless given."""
    moves: int | None = None
    """Effort of the search; chosen from the network unless given."""
    adr_margin_db: float = ADR_MARGIN_DB
    """The installation margin of the ADR that the plan is compared with."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)


def run(flags: Flags) -> int:
    result, report = plan(flags.network.values(), flags.out, flags.moves, flags.adr_margin_db)
    print_scores(result, flags.json)
    if result.scores["search"]["served_share"] < 1:
        tell("warning: devices that are not served are set to disturb least, and may not be heard")
    tell(f"{describe_gain(result)}\nreport: {report}")
    return 0
