"""What a column's title says, in the main European languages."""

import re
from typing import NamedTuple

from lora_env.files.tables.titles import METRES_PER, words_of


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_AXES = {
    "latitude": _set(
        "lat latitude breitengrad breite latitud latitudine breedtegraad breedte szerokosc sirka "
        "breddgrad breddegrad leveysaste szelesseg enlem широта πλατος"
    ),
    "longitude": _set(
        "lon lng long longitude langengrad laengengrad lange laenge longitud longitudine "
        "lengtegraad lengte dlugosc delka langdgrad lengdegrad laengdegrad pituusaste hosszusag "
        "boylam долгота довгота μηκος"
    ),
    "x": _set("x easting xcoord xcoordinate coordx rechtswert ostwert"),
    "y": _set("y northing ycoord ycoordinate coordy hochwert nordwert"),
}
DEGREES = _set("deg degree degrees dd decimal wgs84 wgs 84 o grad grados degres gradi")
HEMISPHERES = {"n": 1.0, "north": 1.0, "e": 1.0, "east": 1.0}
HEMISPHERES |= {"s": -1.0, "south": -1.0, "w": -1.0, "west": -1.0}
_UNITS = {"in", *METRES_PER, *DEGREES, *HEMISPHERES}
_OWNERS = {
    "device": _set("device dev node sensor end gerat gerate capteur dispositivo sensore"),
    "gateway": _set("gateway gw gtw passerelle"),
    "site": _set("site station standort"),
}
_ANY_OWNER = frozenset().union(*_OWNERS.values())
_POINTS = _set(
    "wkt ewkt wkb geom geometry geometrie geography geog shape point geopoint gps pos position "
    "location coord coords coordinate coordinates koordinate koordinaten coordonnee coordonnees "
    "coordenada coordenadas coordinata coordinaten posicion posizione ubicacion geolocation"
)
_QUALIFIERS = _POINTS | _set(
    "utm st geo the astext koord geografische geographische geograficzna geografica zemepisna "
    "γεωγραφικο de du del lambert l93 lv95 lv03 rd epsg etrs89"
)
_NAMES = (  # best first; "" is the owner alone
    {"id"},
    {"eui"},
    _set("name nom nombre nome naam navn namn nazwa nazev nimi nev имя название ονομα"),
    _set("label bezeichnung libelle etiqueta"),
    _set("identifier kennung identifiant identificador identificativo"),
    {""},
)


class Coordinate(NamedTuple):
    axis: str
    about: frozenset[str]  # the title's other words, which its partner's is likely to share

    @property
    def sure(self) -> bool:
        """Whether those words are known to leave it a coordinate."""
        return all(word in _ANY_OWNER | _QUALIFIERS or word.isdigit() for word in self.about)


def coordinate_in(title: str) -> Coordinate | None:
    for words in (words_of(title), words_of(title.lower())):
        axes = {axis for axis, spellings in _AXES.items() if spellings.intersection(words)}
        if len(axes) == 1:
            axis = axes.pop()
            return Coordinate(axis, frozenset(words) - _AXES[axis] - _UNITS)
    return None


def point_in(title: str) -> str | None:
    """For a column of whole points, their order: "latlon", "lonlat", or "point" if unsaid."""
    words = [word for word in words_of(title) if word not in _UNITS | _ANY_OWNER]
    core = "".join(word for word in words if word not in _QUALIFIERS and word not in ("and", "2d"))
    for north in _AXES["latitude"]:
        if core.startswith(north) and core.removeprefix(north) in _AXES["longitude"]:
            return "latlon"
        if core.endswith(north) and core.removesuffix(north) in _AXES["longitude"]:
            return "lonlat"
    return "point" if not core and _POINTS.intersection(words) else None


def owner_in(title: str) -> str | None:
    """Whose column it is: a "device"'s, a "gateway"'s, a "site"'s, or unsaid."""
    words = words_of(re.sub(r"(?i)(id|eui)$", r" \1", title))
    return next((o for o in ("gateway", "device", "site") if _OWNERS[o].intersection(words)), None)


def id_columns(titles: list[str], kind: str) -> list[int]:
    """Those that may hold the ids of devices or of gateways, the likeliest first."""
    ranked = []
    for column, title in enumerate(titles):
        words = words_of(title.lower()) if title.lower() == "id" else words_of(title)
        rest = " ".join(word for word in words if word not in _ANY_OWNER)
        rest = re.sub(
            r"^(dev|device|node|gateway|sensor|site)(?=id$|eui$|name$)|^eui (?=id$)", "", rest
        )
        rank = next((k for k, n in enumerate(_NAMES) if rest in n), None)
        owner = owner_in(title)
        if words and rank is not None and (owner, kind) != ("gateway", "device"):
            place = 1.5 if (owner, rank) == ("site", 0) else rank  # a site may hold several
            own = owner in (None, kind) and (len(words) == 1 or owner == kind)
            ranked.append((place, not own, "eui" in words, len(words), kind not in words, column))
    return [entry[-1] for entry in sorted(ranked)]
