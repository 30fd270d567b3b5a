"""GeoJSON points, as a table."""

import json
import re
from pathlib import Path
from typing import Any

from lora_env.errors import InputError
from lora_env.files.sites.columns import id_column
from lora_env.files.sites.tables import Table, as_text


def geojson_table(text: str, path: Path, kind: str) -> Table:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, row {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not valid GeoJSON") from None
    features = (
        [document] if _member(document, "type") == "Feature" else _member(document, "features")
    )
    if not isinstance(features, list):
        raise InputError(f"{path} is JSON, but not a GeoJSON FeatureCollection")
    system = _member(document, "crs", "properties", "name")
    if system and not re.search(r"CRS:?84|4326|4979|4258|4269", str(system)):
        raise InputError(f"{path} is in the system {system}; export it in WGS 84 (EPSG:4326)")
    ids = _ids(features, kind)
    rows = []
    for index, feature in enumerate(features):
        where, shape = f"{path}, feature {index + 1}", _member(feature, "geometry", "type")
        point = _member(feature, "geometry", "coordinates")
        if shape == "MultiPoint" and isinstance(point, list) and len(point) == 1:
            shape, point = "Point", point[0]
        if shape != "Point":
            raise InputError(f"{where}: its geometry is {shape or 'missing'}; it must be a Point")
        if not isinstance(point, list) or len(point) < 2:
            raise InputError(f"{where}: its coordinates are missing")
        rows.append((where, [as_text(point[0]), as_text(point[1]), *ids[index : index + 1]]))
    return Table(str(path), ["lon", "lat", "id"] if ids else ["lon", "lat"], iter(rows))


def _member(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _ids(features: list[Any], kind: str) -> list[str]:
    """From a property that is an id, else from the features' own ids, else from a name."""
    properties = [_member(feature, "properties") for feature in features]
    names = list({name: 0 for held in properties if isinstance(held, dict) for name in held})
    column = id_column(names, kind)
    own = [as_text(_member(feature, "id")) for feature in features]
    if column is not None and (names[column].lower().endswith(("id", "eui")) or not any(own)):
        return [as_text(_member(held, names[column])) for held in properties]
    return own if any(own) else []
