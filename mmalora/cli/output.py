"""What commands print: results on standard output, all else on standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from lora_env import Scenario, upper_bound
from lora_env.model.bound import alone
from mmalora.scores import score_table
from mmalora.wording import out_of_reach

_MOST_NAMED = 10


def tell(text: str) -> None:
    print(text, file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. A log gets a line each tenth."""
    console, tenths = Console(stderr=True), {0, 10}
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)

        def advance(share: float) -> None:
            bar.update(task, completed=share)
            if not console.is_terminal and int(10 * share) not in tenths:
                tenths.add(int(10 * share))
                tell(f"{label}: {share:.0%}")

        yield advance
        advance(1)


def print_table(rows: Sequence[Sequence[str]], title: str = "", *, prose: bool = False) -> None:
    table = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for column, name in enumerate(rows[0]):
        widest = max(len(word) for row in rows[1:] or rows for word in [row[column], *name.split()])
        table.add_column(
            Text(name),
            justify="right" if column and not prose else "left",
            width=None if prose else widest,
        )
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    needed = Console(width=1000).measure(table).maximum
    Console(width=console.width if prose else max(console.width, needed)).print(table)


def warn_of_reach(scenario: Scenario) -> None:
    lost = _unreachable(scenario)
    if trouble := out_of_reach(scenario):
        tell(f"warning: {trouble}")
    elif lost:
        more = f" and {len(lost) - _MOST_NAMED:,} more" if len(lost) > _MOST_NAMED else ""
        tell(
            f"warning: unreachable at any setting: {', '.join(map(repr, lost[:_MOST_NAMED]))}{more}"
        )


def _unreachable(scenario: Scenario) -> list[str]:
    reachable = alone(scenario).reachable
    return [name for name, can in zip(scenario.device_ids, reachable, strict=True) if not can]


def scores_document(scenario: Scenario, scores: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "upper_bound": upper_bound(scenario),
        "methods": scores,
        "unreachable": _unreachable(scenario),
    }


def print_scores(scenario: Scenario, scores: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(scores_document(scenario, scores), indent=2))
    else:
        print_table(score_table(scores), f"upper bound: {upper_bound(scenario):,.0f} bit/J")
