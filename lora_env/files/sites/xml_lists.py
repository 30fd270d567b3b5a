"""KML placemarks and GPX waypoints, as tables."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from lora_env.errors import InputError
from lora_env.files.sites.cells import GEOMETRY, point_text
from lora_env.files.tables.table import Table, table_of
from lora_env.files.text import warn_of_file

_OTHERS = {
    "html": "a web page",
    "osm": "an OpenStreetMap file",
    "workbook": "an Excel 2003 XML workbook",
    "featurecollection": "a GML file",
    "qgis": "a QGIS project",
    "svg": "an SVG picture",
}
_SHAPES = ("LineString", "Polygon", "LinearRing", "Track", "Model")


def xml_table(text: str, path: Path) -> Table:
    if re.match(r"(?i)\s*<(!doctype )?html", text):
        raise not_read(path, _OTHERS["html"])
    try:
        root = ElementTree.fromstring(text.strip())
    except DefusedXmlException:
        raise InputError(
            f"{path} declares XML entities, which are not read; save it without"
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "gpx":
        points = list(map(_waypoint, root.iter("wpt")))
        name = "waypoint"
        others = len([*root.iter("trk"), *root.iter("rte")])
    elif root.tag in ("kml", "Document", "Folder"):
        marks = list(root.iter("Placemark"))
        name = "placemark"
        points = [_placemark(mark, path) for mark in marks if not _is_shape(mark)]
        others = len(marks) - len(points)
    else:
        raise not_read(path, _OTHERS.get(root.tag.lower(), f"XML of the kind <{root.tag:.40}>"))
    if not points:
        raise InputError(
            f"{path} has no {name}s that are points; lines, areas and links are not read"
        )
    if others:
        warn_of_file(f"{path}: lines and areas left out: {others}")
    numbered = ((f"{path}, {name} {number}", point) for number, point in enumerate(points, 1))
    return table_of(numbered, path, "EPSG:4326")


def not_read(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is {what}, which is not read; export the points as CSV, xlsx, GeoJSON, KML or GPX"
    )


def _is_shape(mark: Element) -> bool:
    return mark.find(".//Point") is None and any(part.tag in _SHAPES for part in mark.iter())


def _name(element: Element) -> dict[str, str]:
    return {"name": name} if (name := element.findtext("name", "").strip()) else {}


def _waypoint(point: Element) -> dict[str, str]:
    return {GEOMETRY: point_text(point.get("lon", ""), point.get("lat", ""))} | _name(point)


def _placemark(mark: Element, path: Path) -> dict[str, str]:
    if len(mark.findall(".//Point")) > 1:
        raise InputError(f"{path}: placemark {mark.findtext('name')!r:.60} has several points")
    east, north, *_ = [*mark.findtext(".//Point/coordinates", "").split(","), ""]
    fields = {GEOMETRY: point_text(east, north)}
    for data in (*mark.iter("Data"), *mark.iter("SimpleData")):
        fields[data.get("name", "")] = data.findtext("value", data.text or "").strip()
    return fields | _name(mark)
