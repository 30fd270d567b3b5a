"""What a user can say about how a site file is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lora_env.errors import InputError, check_name

ROLES = ("id", "lat", "lon", "x", "y", "latlon", "lonlat")


@dataclass(frozen=True)
class Reading:
    columns: Mapping[str, str] = field(default_factory=dict)  # from a role to a title
    sheet: str | None = None
    encoding: str | None = None
    crs: str | None = None
    skip_unplaced: bool = False
    positions_needed: bool = True
    present_settings: bool = False  # whether the columns of a device's SF, power and repeats count

    @classmethod
    def of(cls, config: Mapping[str, Any], kind: str) -> "Reading":
        """From the keys of a scenario file."""
        skip = config.get("skip_unplaced", False)
        if not isinstance(skip, bool):
            raise InputError(f"skip_unplaced is {skip!r:.80}; it must be true or false")
        texts = (config.get(key) for key in (f"{kind}s_sheet", "encoding", "crs"))
        sheet, encoding, crs = (None if text is None else str(text) for text in texts)
        columns = named_columns(f"{kind}s_columns", config.get(f"{kind}s_columns", {}), ROLES)
        return cls(columns, sheet, encoding, crs, skip, "links_file" not in config)


def named_columns(key: str, given: Any, roles: tuple[str, ...]) -> dict[str, str]:
    """From a table, or from texts such as `lat=North`."""
    if isinstance(given, list | tuple) and all("=" in str(pair) for pair in given):
        given = dict(str(pair).split("=", 1) for pair in given)
    if not isinstance(given, Mapping):
        raise InputError(
            f"{key} is {given!r:.80}; write ROLE=TITLE, with roles from {', '.join(roles)}"
        )
    for role in given:
        check_name(f"role in {key}", role, roles)
    return {role: str(title) for role, title in given.items()}


def way_out(kind: str) -> str:
    return (
        f"name the columns, as in --{kind}s-columns id=Name lat=North lon=East "
        f"({kind}s_columns in a config file)"
    )
