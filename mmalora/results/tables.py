"""Each game's scores, and how tables and figures show them."""

import re
from collections.abc import Iterable, Sequence

from mmalora.results.rows import Row

Table = list[list[str]]  # the first row is the header
Columns = dict[str, tuple[str, str]]  # the heading and the format of each score
_IN_BOTH_GAMES = {
    "throughput_bps": ("throughput (bit/s)", "{:,.1f}"),  # of the whole network
    "battery_days": ("battery (days)", "{:,.0f}"),  # the median device's
}
# By game. The first is the headline score.
COLUMNS = {
    "static": {
        "share_of_bound": ("share of bound", "{:.3f}"),
        "served_share": ("served", "{:.1%}"),
        "served_ee": ("served EE (bit/J)", "{:,.0f}"),
        "system_ee": ("system EE (bit/J)", "{:,.0f}"),
        "mean_pdr": ("mean PDR", "{:.3f}"),
        "min_pdr": ("lowest PDR", "{:.3f}"),
        "min_ee": ("lowest EE (bit/J)", "{:,.0f}"),
        "fairness": ("fairness", "{:.3f}"),
        "energy_mj": ("mJ a packet", "{:,.1f}"),
        **_IN_BOTH_GAMES,
    },
    "live": {
        "score": ("score", "{:.3f}"),
        "served_share": ("served", "{:.1%}"),
        "pdr": ("PDR", "{:.3f}"),
        "energy_per_frame_mj": ("mJ a frame", "{:,.1f}"),
        **_IN_BOTH_GAMES,
        "commands": ("commands", "{:.2f}"),
        "downlinks": ("downlinks", "{:.2f}"),
        "harm": ("harm", "{:.3f}"),
    },
}
EFFORT = {
    "agent_steps": ("agent-steps", "{:,.0f}"),
    "env_steps": ("environment steps", "{:,.0f}"),
    "wall_s": ("wall time (s)", "{:,.1f}"),
    "cpu_s": ("CPU time (s)", "{:,.1f}"),
}
SHARES = ("served_share", "pdr", "mean_pdr", "min_pdr", "fairness")  # from 0 to 1
EXECUTION = {"local": "decentralised", "central": "centralised", "reference": "oracle"}  # by scope
MARKS = {
    " *": "* An oracle: it reads the true state of the network, as no server can.",
    " ~": "~ A stochastic policy: it samples its actions, also when it is evaluated.",
}
EXPLANATIONS = {
    "static": "The share of bound is the energy efficiency (EE) of the served devices, divided by "
    "what all could reach with nobody else transmitting. A device is served if its packet "
    "delivery rate (PDR) reaches the floor. Optimisers such as search read the model directly, "
    "while the learners see only observations and rewards.",
    "live": "A device that is served in a round scores the energy of the cheapest setting that "
    "would have served it, divided by what it spent. Any other scores 0. Energy is for each "
    "delivered frame, and commands and downlinks are for each device and round. Harm is the "
    "score that a device's packets cost the others. A method that ends "
    'in "-best" was tuned on training networks. Under decentralised execution each device is set '
    "from its own observation, and a centralised policy reads those of all. Policies declare this "
    "themselves.",
}


def columns_of(game: str, metrics: Iterable[str] = ()) -> Columns:
    """Return a game's columns, followed by those of the user's metrics."""
    return COLUMNS[game] | {name: (name, "{:,.4g}") for name in metrics}


def cells(row: Row, columns: Columns, suffix: str = "") -> list[str]:
    """Return a row's values in these columns as strings. `suffix` follows each key."""
    keys = {key + suffix: form for key, (_, form) in columns.items()}
    return [form.format(row[key]) if key in row else "" for key, form in keys.items()]


def headings(columns: Columns) -> list[str]:
    return [heading for heading, _ in columns.values()]


def score_table(rows: Sequence[Row], columns: Columns, prefix: str = "") -> Table:
    """Return a line for each result. `prefix` precedes each key, as in "simulated_"."""
    tasks = ["task"] if "score" in columns else []  # a live run may have several
    columns = {prefix + key: shown for key, shown in columns.items()}
    lines = [[*map(row.__getitem__, tasks), marked_name(row), *cells(row, columns)] for row in rows]
    return [[*tasks, "method", *headings(columns)], *lines]


def marked_name(row: Row, name: str = "") -> str:
    """Return a method's name with any tuned margin, unusual conditions, and `MARKS`."""
    name = name or row["method"]
    if "margin_db" in row:
        name += f" ({row['margin_db']:g} dB)"
    if conditions := ", ".join(filter(None, map(row.get, ("trained_for", "conditions")))):
        name += f" [{conditions}]"
    if row.get("scope") == "reference":
        name += " *"
    return f"{name} ~" if row.get("play") == "drawn" else name


def notes_on_marks(*tables: Table) -> list[str]:
    """Return the explanation of each mark that the tables have."""
    names = [cell for table in tables for line in table for cell in line[:2]]
    return [note for mark, note in MARKS.items() if any(name.endswith(mark) for name in names)]


def as_text(table: Table) -> str:
    """Return a table in columns of plain text."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in table)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Return a distinct stem for each name, which any file system and LaTeX take."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "task"
        while stem in stems.values():
            stem += "_"
        stems[name] = stem
    return stems


def rounded(value: float) -> str:
    """Return three digits, or all before the point."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
