"""The cells of a log's table, as people and spreadsheets write them."""

import functools
import math
import re

from lora_env.files.tables.numbers import number_in
from lora_env.files.text import unguard_id
from lora_env.network.server_ids import plain_eui
from mmalora.field.logs.store import UNKNOWN_SF, Store

_RATE = re.compile(r"(?i)\s*(SF|DR)?\W*(\d{1,2})(?:[.,]0+)?(?:\W*BW\W*(\d+))?(?:\W+4/\d)?\s*")
_LIST = re.compile(r"[;|]|,\s+")


@functools.lru_cache(2**14)
def optional(cell: str) -> float:
    """Read a reading such as an SNR, which is never in the thousands. It is NaN if it is none."""
    value = number_in(cell.strip().removesuffix("dBm").removesuffix("dB"))
    return value if math.isfinite(value) else math.nan


def listed(cell: str) -> list[str]:
    """The entries of a cell such as "[3.5, -2]" or "roof|mast"."""
    inner = cell.strip()
    entries = inner[1:-1].split(",") if inner[:1] == "[" else _LIST.split(inner)
    return [entry.strip("'\" ") for entry in entries]


@functools.lru_cache(2**16)
def identifier(cell: str) -> str:
    """PostgreSQL writes bytes as hex after `\\x`."""
    return plain_eui(cell.strip().removeprefix("\\x")) or unguard_id(cell)


def spreading_factor(cell: str, is_rate: bool, store: Store) -> int:
    found = _RATE.fullmatch(cell)
    if not found or int(found[3] or 125) not in (125, 125_000):
        return UNKNOWN_SF
    is_rate = found[1].upper() == "DR" if found[1] else is_rate
    return store.sf_of(int(found[2])) if is_rate else int(found[2])
