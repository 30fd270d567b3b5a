"""GeoJSON, and the lists that network servers give, as tables."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lora_env.errors import InputError
from lora_env.files.sites.cells import GEOMETRY, point_text
from lora_env.files.sites.titles import coordinate_in, id_columns, owner_in
from lora_env.files.tables.table import Table, as_text, table_of

_DEEPEST = 6
# Members whose fields are the record's own, so that they keep their plain names.
_INNER = re.compile(
    r"^((gateway|device|end_?device|result|data)\.)?((ids|tags|variables)\.)?(application_ids\.)?"
)


def json_table(text: str, path: Path, kind: str) -> Table:
    documents = list(_documents(text, path))
    pages = [
        [document] if _member(document, "type") == "Feature" else _records(document)
        for document in documents
    ]
    records = [record for page in pages for record in page]
    if not any(
        _member(record, "type") == "Feature" or _member(record, "geometry") for record in records
    ):
        rows = ((f"{path}, entry {k}", _entry(record, kind)) for k, record in enumerate(records, 1))
        return table_of(rows, path, None)
    system = _member(documents[0], "crs", "properties", "name")
    if code := _member(documents[0], "crs", "properties", "code"):
        system = f"EPSG:{code}"
    if wkid := _member(documents[0], "spatialReference", "wkid"):
        system = f"{'ESRI' if str(wkid).startswith('102') else 'EPSG'}:{wkid}"
    places = {f"{path}, feature {k}": record for k, record in enumerate(records, 1)}
    rows = ((where, _feature(record, where, kind)) for where, record in places.items())
    return table_of(rows, path, str(system) if system else None)


def _documents(text: str, path: Path) -> Iterator[Any]:
    """One, or several in a row."""
    decoder = json.JSONDecoder()
    at = 0
    gap = re.compile(r"[\s\x1e]*")
    while (at := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, row {error.lineno}: not valid JSON ({error.msg})") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path} is not valid JSON") from None
        yield document


def _member(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _records(value: Any, depth: int = 0) -> list[Any]:
    """A list, one inside an envelope, entries keyed by id, or a single entry."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else []
    names = list(value)
    if "ids" in value or any(
        isinstance(value[names[k]], str) for k in id_columns(names, "gateway")
    ):
        return list(value["features"]) if isinstance(value.get("features"), list) else [value]
    lists = [
        v for v in value.values() if isinstance(v, list) and all(isinstance(e, dict) for e in v)
    ]
    if lists:
        return max(lists, key=len)
    for name in value.keys() & {"result", "data", "gateways", "devices", "gateway", "device"}:
        if depth < _DEEPEST and isinstance(value[name], dict):
            return _records(value[name], depth + 1)
    if all(isinstance(held, dict | list | None) for held in value.values()):
        return [
            (held if isinstance(held, dict) else {"position": held}) | {"id": key}
            for key, held in value.items()
        ]
    return [value]


def _fields(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """By dotted names."""
    if isinstance(value, list) and not any(isinstance(item, dict | list) for item in value):
        yield name, ", ".join(map(as_text, value))
    elif not isinstance(value, dict | list):
        yield name, as_text(value)
    elif depth < _DEEPEST:
        for key, held in value.items() if isinstance(value, dict) else enumerate(value[:4]):
            yield from _fields(held, f"{name}.{key}".lstrip("."), depth + 1)


def _entry(record: Any, kind: str) -> dict[str, str]:
    """Its fields, and as `lat` and `lon` the best of its locations: one that a user has set."""
    fields: dict[str, str] = {}
    places: dict[str, dict[str, str]] = {}
    for name, text in sorted(_fields(record), key=lambda field: field[0].count(".")):
        parent, _, leaf = name.rpartition(".")
        said = coordinate_in(leaf)
        if said and said.axis in ("latitude", "longitude") and not said.about:
            if kind == "gateway" or not (owner_in(parent) == "gateway" or "rx" in parent.lower()):
                places.setdefault(parent, {})[said.axis[:3]] = text
        elif leaf == "coordinates" and f"{parent}.type" in dict(_fields(record)):  # GeoJSON's order
            places[parent] = dict(zip(("lon", "lat"), text.split(", "), strict=False))
        else:
            fields.setdefault(_INNER.sub("", name), text)
    for parent in sorted(
        places, key=lambda p: (not "".join(places[p].values()).strip("0."), "user" not in p)
    ):
        omitted = "0" if "location" in parent else ""  # servers leave a zero out
        return fields | {"lat": omitted, "lon": omitted} | places[parent]
    return fields


def _feature(feature: Any, where: str, kind: str) -> dict[str, str]:
    """Ids are a property that is one, else the features' own, else a name."""
    shape = _member(feature, "geometry", "type")
    point = _member(feature, "geometry", "coordinates")
    if shape == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        shape = "Point"
        point = point[0]
    if shape not in ("Point", None):
        raise InputError(f"{where}: its geometry is {shape}; it must be a Point")
    if not isinstance(point, list) or len(point) < 2:
        point = [_member(feature, "geometry", axis) for axis in "xy"]  # as ArcGIS has it
    fields = dict(_fields(_member(feature, "properties") or _member(feature, "attributes") or {}))
    names = [name for name in fields if fields[name]]
    has_id = any(names[k].lower().endswith(("id", "eui")) for k in id_columns(names, kind))
    if not has_id and (own := as_text(_member(feature, "id"))):
        fields["id"] = own
    return {GEOMETRY: point_text(*map(as_text, point[:2]))} | fields
