"""Finds the column that tells a table's devices apart, where the counters show that one must."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from lora_env.errors import InputError, some_of
from lora_env.files.tables.table import Table
from mmalora.field.logs import cells
from mmalora.field.logs.columns import WAY_OUT, Columns, padded, stamp_of
from mmalora.field.logs.store import Store
from mmalora.field.logs.times import A_CALENDAR_S, both_readings

# With fewer faults than these, in number or as a share of the rows, the counters make sense.
_LEAST_FAULTS = 3
_LEAST_SHARE = 0.01
_LEAST_ROWS_EACH = 3  # of a device, on average
_REPEAT_WITHIN_S = 30.0


def look_for_devices(
    table: Table, columns: Columns, sample: Sequence[list[str]], named: bool, store: Store
) -> None:
    """Take the devices from another column if only that explains the counters, or refuse."""
    at = columns.by_role
    rows = []
    for row in (padded(line, len(table.titles)) for line in sample):
        counter = cells.optional(row[at["counter"]])
        time_s = both_readings(stamp_of(row, columns))
        if not math.isnan(counter):
            rows.append(Counted(np.fmin(*time_s), counter, row[at.get("gateway", -1)], row))
    orders = [sorted((r for r in rows if r.time_s > A_CALENDAR_S), key=lambda r: r.time_s)]
    if not (timed := 2 * len(orders[0]) > len(rows)):  # then the newest row is the last or first
        orders = [[r._replace(time_s=0) for r in order] for order in (rows, rows[::-1])]
    others = [k for k in range(len(table.titles)) if k not in at.values() or k == at.get("address")]
    found = {explaining_column(order, at.get("device"), others) for order in orders} - {None}
    senseless = min(faults(order, at.get("device")) for order in (*orders, rows, rows[::-1]))
    if (column := next(iter(found), None)) is not None and (timed or senseless):
        title = table.titles[column]
        if named:
            store.note(f"The counters make more sense with {title!r} as the device.")
            return
        store.note(
            f"Column {title!r} is taken for the device, since only then do the counters make sense."
        )
        at["device"] = column
        if at.get("address") == column:
            del at["address"]
    elif "device" not in at and timed and senseless > max(len(rows) / 4, 8):
        unread = some_of([table.titles[k] for k in others])
        raise InputError(
            f"{table.where}: the counters make no sense for one device, and no column tells "
            f"devices apart{f' (unread: {unread})' if others else ''}; add one, or {WAY_OUT}"
        )


class Counted(NamedTuple):
    """One row of a table's sample."""

    time_s: float  # 0 if the times are unknown
    counter: float
    gateway: str
    cells: Sequence[str]


def faults(rows: Sequence[Counted], column: int | None) -> int:
    """Count the counters that fall or stand still, were `column` to name the devices.

    The rows are in order of time. Each gateway is taken alone, since its clock may be off.
    """
    latest: dict[Hashable, Counted] = {}
    count = 0
    for row in rows:
        key = None if column is None else row.cells[column], row.gateway
        if before := latest.get(key):
            still = row.counter == before.counter and row.time_s - before.time_s > _REPEAT_WITHIN_S
            count += row.counter < before.counter or still
        latest[key] = row
    return count


def explaining_column(
    rows: Sequence[Counted], device: int | None, others: Sequence[int]
) -> int | None:
    """Return the one of the `others` that puts the counters in order, if `device` does not."""
    found = faults(rows, device)
    if found < max(_LEAST_FAULTS, _LEAST_SHARE * len(rows)):
        return None
    merits = []
    for column in others:
        names = [row.cells[column] for row in rows]
        kinds = len(set(names))
        turns = sum(map(str.__ne__, names, names[1:]))
        # Devices take turns, where the values of a day or a session come one after another.
        if _LEAST_ROWS_EACH * kinds <= len(rows) and turns >= 2 * kinds:
            merits.append((faults(rows, column), kinds, column))
    return min(merits)[2] if merits and 5 * min(merits)[0] <= found else None
