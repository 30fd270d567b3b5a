"""Joins the results of several benchmarks, where they are comparable."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from lora_env import InputError
from lora_env.errors import some_of, warn
from mmalora.migrations import migrated_result
from mmalora.results.leaderboard import same_effort
from mmalora.results.results import Results
from mmalora.results.rows import Row, distinct, grouped, select


def check_comparable(sides: Sequence[Sequence[Row]], game: str) -> None:
    """Refuse the results of several benchmarks if they mean other networks by one task."""
    for task in distinct(itertools.chain(*sides), "task"):
        parts = [part for side in sides if (part := select(side, task=task))]
        rows = list(itertools.chain(*parts))
        if len(versions := {row.get("task_version", 0) for row in rows}) > 1:
            raise InputError(
                f"the results to merge are of versions {some_of(sorted(versions))} of {task}, "
                "whose dynamics differ; run the older ones again"
            )
        digests = {row.get("task_digest") for row in rows}
        offsets = {migrated_result(row, game)["test_seed"] - row["seed"] for row in rows}
        same_networks = all(map(_same_network, grouped(rows, "seed").values()))
        if len(digests - {None}) > 1 or len(offsets) > 1 or not same_networks:
            raise InputError(
                f"the folders to merge mean different tasks by {task}, or test on other "
                "networks: their settings, --networks and test seeds must be the same"
            )
        if len(parts) > 1 and (
            None in digests or len({"network_digest" in row for row in rows}) > 1
        ):
            warn(f"a folder to merge does not record the networks of {task}; check them")
        # A folder whose seeds include all the others' fits them. The rest are parts of one study.
        parts.sort(key=lambda part: len(_seeds(part)))
        while parts and _seeds(parts[-1]) == _seeds(itertools.chain(*parts)):
            parts.pop()
        seeds = {_seeds(own) for own in grouped(itertools.chain(*parts), "method").values()}
        if len(seeds) > 1:
            raise InputError(
                f"the methods to merge were tested on other networks of {task}: seeds "
                f"{' against '.join(some_of(sorted(own)) for own in seeds)}; give the same --seeds"
            )


def _seeds(rows: Iterable[Row]) -> frozenset[int]:
    return frozenset(row["seed"] for row in rows)


def _same_network(rows: Sequence[Row]) -> bool:
    """Return whether the results of one seed agree in what they record of its network."""
    bounds = [row["upper_bound"] for row in rows if "upper_bound" in row] or [0]
    digests = grouped(rows, "network_digest").keys() - {(None,)}
    return len(digests) < 2 and math.isclose(min(bounds), max(bounds), rel_tol=0.01)


def merged(first: Results, others: Sequence[Results]) -> Results:
    """Join results. One method's seeds may come from several folders.

    If a method had another budget or tuning in a later folder, it is kept under another name.
    """
    every = first, *others
    held: dict[tuple[str, str], list[Row]] = {}
    for results in every:
        for (task, name), rows in grouped(results.records, "task", "method").items():
            if earlier := held.get((task, name)):
                if not same_effort([rows, earlier]):
                    name += f" ({rows[0].get('budget', rows[0]['agent_steps']):,} steps)"
                elif rows[0].get("tuned") != earlier[0].get("tuned"):
                    name += " (tuned)" if "tuned" in rows[0] else " (untuned)"
            kept = held.setdefault((task, name), [])
            taken = grouped(kept, "seed", "training")
            new = [
                row | {"method": name}
                for row in rows
                if (row["seed"], row.get("training")) not in taken
            ]
            if len(new) < len(rows):
                twice = some_of(sorted(_seeds(rows) & _seeds(kept)))
                warn(
                    f"{name} on {task} has seeds {twice} in more than one folder; the first is used"
                )
            kept += new

    def joined(name: str) -> list[Any]:
        return [entry for results in every for entry in getattr(results, name)]

    # A task that any of them has swept is a point of the sweep in all of them.
    swept = list(dict.fromkeys(joined("swept")))
    values = {
        (row["task"], key): row[key]
        for results in every
        for row in results.records
        for key in row.keys() & results.swept
    }
    records = [
        row | {key: values[task, key] for key in swept if (task, key) in values}
        for (task, _), rows in held.items()
        for row in rows
    ]
    margins = [
        rows[0] for rows in grouped(joined("margins"), "task", "method", "margin_db").values()
    ]
    asked = first.asked or distinct(select(records, trained_on=None), "task")
    metrics = list(dict.fromkeys(joined("metrics")))
    return replace(
        first, records=records, margins=margins, asked=asked, swept=swept, metrics=metrics
    )
