"""`links.csv`: a row for each measured link."""

import contextlib
import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lora_env.errors import InputError
from lora_env.files.site_list import saved_columns
from lora_env.network.known import LIMITS
from lora_env.network.links import LinkTable, unheard_links
from lora_env.network.scenario import Scenario
from lora_env.tables.csv_output import csv_text, unguard_id
from lora_env.tables.numbers import number_in
from lora_env.tables.table import SURE, Header, Table, text_table
from lora_env.tables.text import decode, read_bytes
from lora_env.tables.titles import words_of

_TITLES = ("device", "gateway", *LinkTable._fields)


def _plain(titles: Sequence[str]) -> list[str]:
    return ["_".join(words_of(title.lower())) for title in titles]


def _table(path: Path) -> Table:
    """Read the file strictly if it is as we saved it, and otherwise as any table of a user's."""
    with contextlib.suppress(OSError, ValueError, KeyError, csv.Error):
        columns = saved_columns(path, _TITLES)
        np.array([columns[name] for name in LinkTable._fields], float)  # refuses a blank or a text
        rows = enumerate(zip(*(columns[title] for title in _TITLES), strict=True), 2)
        return Table(str(path), list(_TITLES), ((f"{path}, row {n}", list(r)) for n, r in rows))
    missing = f"found no header that names {', '.join(_TITLES)}"
    header = Header(lambda titles: SURE * set(_TITLES).issubset(_plain(titles)), missing)
    return text_table(io.StringIO(decode(read_bytes(path), path)[0], newline=""), path, header)


def read_links(path: Path, device_ids: Sequence[str], gateway_ids: Sequence[str]) -> LinkTable:
    """A link without a row is unheard."""
    table = _table(path)
    columns = [_plain(table.titles).index(title) for title in _TITLES]
    places = [{name: k for k, name in enumerate(ids)} for ids in (device_ids, gateway_ids)]
    links = unheard_links(len(device_ids), len(gateway_ids))
    seen = set()
    for where, row in table.rows:
        names = [unguard_id(row[column]) for column in columns[:2]]
        for kind, name, known in zip(_TITLES, names, places, strict=False):
            if name not in known:
                raise InputError(f"{where}: {kind} {name!r:.60} is not in the {kind}s file")
        at = places[0][names[0]], places[1][names[1]]
        if at in seen:
            raise InputError(f"{where}: the link from {names[0]!r} to {names[1]!r} is repeated")
        seen.add(at)
        for name, values, column in zip(links._fields, links, columns[2:], strict=True):
            values[at] = _number(where, name, row[column])
    if not seen:
        raise InputError(f"{path} has no rows of links")
    return links


def _number(where: str, name: str, cell: str) -> float:
    least, most = LIMITS[name]
    if least <= (value := number_in(cell)) <= most:
        return value
    raise InputError(f"{where}: {name} is {cell!r:.60}; it must be from {least:g} to {most:g}")


def links_text(scenario: Scenario, links: LinkTable) -> str:
    heard = np.any([ours != none for ours, none in zip(links, unheard_links(1, 1), strict=True)], 0)
    heard[0, 0] |= not heard.any()
    rows = (
        (scenario.device_ids[d], scenario.gateway_ids[g], *(float(table[d, g]) for table in links))
        for d, g in np.argwhere(heard)
    )
    return csv_text(_TITLES, rows)
