"""`links.csv`: a row for each measured link."""

import contextlib
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lora_env.errors import InputError
from lora_env.files.site_list import saved_columns
from lora_env.files.text import csv_text, unguard_id
from lora_env.network.known import LIMITS
from lora_env.network.links import LinkTable, unheard_links
from lora_env.network.scenario import Scenario

_TITLES = ("device", "gateway", *LinkTable._fields)


def _rows(path: Path) -> Iterable[tuple[str, Sequence[Any]]]:
    """Return each row's place and cells. The file is read strictly if it is as we saved it."""
    with contextlib.suppress(OSError, ValueError, KeyError, csv.Error):
        columns = saved_columns(path, _TITLES)
        numbers = np.array([columns[name] for name in LinkTable._fields], float)
        rows = zip(columns["device"], columns["gateway"], *numbers, strict=True)
        return ((f"{path}, row {number}", row) for number, row in enumerate(rows, 2))
    from lora_env.files.tables.numbers import number_in
    from lora_env.files.tables.table import SURE, Header, file_table
    from lora_env.files.tables.titles import column_called

    def places(titles: Sequence[str]) -> list[Any]:
        return [column_called(titles, title) for title in _TITLES]

    missing = f"found no header that names {', '.join(_TITLES)}"
    header = Header(lambda titles: SURE * (None not in places(titles)), missing)
    table = file_table(path, header)
    device, gateway, *rest = places(table.titles)
    return (
        (where, [row[device], row[gateway], *(number_in(row[k]) for k in rest)])
        for where, row in table.rows
    )


def read_links(path: Path, device_ids: Sequence[str], gateway_ids: Sequence[str]) -> LinkTable:
    """Read the links. One without a row is unheard."""
    places = [{name: k for k, name in enumerate(ids)} for ids in (device_ids, gateway_ids)]
    links = unheard_links(len(device_ids), len(gateway_ids))
    seen = set()
    for where, row in _rows(path):
        names = list(map(unguard_id, row[:2]))
        for kind, name, known in zip(_TITLES, names, places, strict=False):
            if name not in known:
                raise InputError(f"{where}: {kind} {name!r:.60} is not in the {kind}s file")
        at = places[0][names[0]], places[1][names[1]]
        if at in seen:
            raise InputError(f"{where}: the link from {names[0]!r} to {names[1]!r} is repeated")
        seen.add(at)
        for name, values, value in zip(links._fields, links, row[2:], strict=True):
            least, most = LIMITS[name]
            if not least <= value <= most:
                raise InputError(f"{where}: {name} must be a number from {least:g} to {most:g}")
            values[at] = value
    if not seen:
        raise InputError(f"{path} has no rows of links")
    return links


def links_text(scenario: Scenario, links: LinkTable) -> str:
    heard = np.any([ours != none for ours, none in zip(links, unheard_links(1, 1), strict=True)], 0)
    heard[0, 0] |= not heard.any()
    rows = (
        (scenario.device_ids[d], scenario.gateway_ids[g], *(float(table[d, g]) for table in links))
        for d, g in np.argwhere(heard)
    )
    return csv_text(_TITLES, rows)
