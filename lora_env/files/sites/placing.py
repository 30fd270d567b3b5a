"""Turns the numbers in site files into positions, by their unit and their system."""

from dataclasses import replace

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError
from lora_env.files.projection import LOCAL, System, mercator_stretch, nearest_m
from lora_env.files.site_list import Sites
from lora_env.files.sites.reading import Reading
from lora_env.files.text import warn_of_file

FAR_M = 200_000.0
_TINY_M = 15  # no network is smaller, and few are wider in degrees
_MOST_NAMED = 500


def placed(files: list[Sites], reading: Reading) -> list[Sites]:
    """The files of one network, each in degrees of WGS 84 or in metres."""
    asked = System(reading.crs, "crs") if reading.crs and reading.crs.lower() != LOCAL else None
    if (
        reading.crs
        and all(sites.geographic for sites in files)
        and not (asked and asked.geographic)
    ):
        warn_of_file(f"crs is {reading.crs!r:.60}, and has no effect: the positions are in degrees")
    if not reading.crs:
        files = _degrees_found(files)
    files = [_without_gaps(sites, files, reading) for sites in files]
    return [_converted(sites, asked) for sites in files]


def _degree_like(points: FloatArray) -> bool:
    return (
        len(points) > 0 and np.abs(points).max() <= 180 and np.abs(points).max(axis=0).min() <= 90
    )


def _degrees_found(files: list[Sites]) -> list[Sites]:
    """An x and y are degrees where a database wrote them so, or beside a file in degrees."""
    beside = any(sites.geographic or sites.crs for sites in files)
    found = []
    for sites in files:
        hinted = sites.from_database or (beside and (sites.fixes % 1).any())
        free = not (sites.unit_stated or sites.crs)
        fits = _degree_like(sites.fixes) and np.abs(sites.fixes[:, 1]).max() <= 90
        found.append(replace(sites, geographic=True) if hinted and free and fits else sites)
    if plain := [s for s in found if not (s.geographic or s.crs) and len(s.fixes)]:
        _check_metres(plain)
    return found


def _check_metres(files: list[Sites]) -> None:
    points = np.concatenate([sites.fixes for sites in files])
    path = files[0].path
    advice = "give --crs EPSG:4326 if x is the longitude, and --crs local if they are metres"
    for sites in files:
        near = sites.fixes[np.abs(sites.fixes).max(axis=1) <= 180]  # one may be mistyped
        all_near = points[np.abs(points).max(axis=1) <= 180]
        if 2 * len(near) <= len(sites.fixes) or not _degree_like(near) or not (near % 1).any():
            continue
        spread = np.median(np.abs(all_near - np.median(all_near, axis=0)), axis=0).max()
        tiny = 4 * spread < _TINY_M and (len(all_near) == len(points) or len(near) > 1)
        if tiny and (near % 0.25).any() and not sites.unit_stated:
            raise InputError(f"{sites.path}: x and y look like degrees; {advice}")
        if len(all_near) == len(points) and (tiny or not sites.unit_stated):
            warn_of_file(
                f"{sites.path}: x and y are read as metres, but could be degrees; {advice}"
            )
    if (stretch := mercator_stretch(points)) > 1.02:
        warn_of_file(
            f"{path}: x and y are read as true metres. If they are a web map's (Web Mercator), "
            f"distances are {stretch:.2f} times too long; give --crs EPSG:3857, their own system, "
            "or --crs local"
        )


def _converted(sites: Sites, asked: System | None) -> Sites:
    system = System(sites.crs, f"{sites.path}: its system") if sites.crs else asked
    if system is None or not len(sites.fixes) or (sites.geographic and not system.geographic):
        return sites
    if asked and asked.name != system.name:
        warn_of_file(f"{sites.path} states its own system, {system.name}, which goes before crs")
    if not system.geographic and _degree_like(sites.fixes) and not sites.unit_stated:
        if sites.from_database and not sites.crs:
            return replace(sites, geographic=True)
        raise InputError(f"{sites.path}: x and y look like degrees, not like {system.name}")
    points = system.to_degrees(sites.east_north, in_metres=sites.unit_stated)
    given = ~np.isnan(sites.east_north).any(axis=1)
    for row in np.flatnonzero(given & ~(np.abs(points) <= (360, 90)).all(axis=1)):
        raise InputError(f"{sites.rows[row]}: this is no position in {system.name}")
    for row in np.flatnonzero(given & ~system.covers(points))[:1]:
        warn_of_file(
            f"{sites.rows[row]}: this lies outside the area of {system.name}; check the system, "
            "and the order of x and y"
        )
    return replace(sites, east_north=points, geographic=True, crs=system.name)


def _without_gaps(sites: Sites, files: list[Sites], reading: Reading) -> Sites:
    """A position of 0, 0, far from the rest, is what a GPS with no fix reports."""
    gaps = dict(sites.gaps)
    zeros = np.flatnonzero((sites.east_north == 0).all(axis=1)).tolist()
    rest = np.concatenate([file.fixes for file in files if file.geographic == sites.geographic])
    if zeros:
        in_degrees = sites.geographic or (
            bool(sites.crs or reading.crs) and reading.crs != LOCAL and _degree_like(rest)
        )
        away_m = np.hypot(*rest.T)
        if in_degrees and len(rest):
            away_m = nearest_m(rest, np.zeros((1, 2)))
        if away_m.min() > FAR_M if len(rest) else in_degrees and len(zeros) > 1:
            gaps |= {
                k: f"{sites.ids[k]!r} is at 0, 0, which is what a GPS with no fix reports"
                for k in zeros
            }
    if not gaps:
        return sites
    kept = ~np.isin(np.arange(len(sites.ids)), list(gaps))
    if not reading.positions_needed:
        return replace(sites, east_north=np.where(kept[:, None], sites.east_north, np.nan))
    names = [f"{sites.ids[k]!r:.60} ({sites.rows[k].rpartition(', ')[2]})" for k in sorted(gaps)]
    listed = ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
    listed = f"{len(names):,} of {len(kept):,} {sites.kind}s have no position: {listed}"
    if reading.skip_unplaced and kept.any():
        warn_of_file(f"{sites.path}: {listed}. They are left out")
        return sites.only(kept)
    cure = ", or leave them out with --skip-unplaced" if kept.any() else ""
    raise InputError(f"{sites.rows[min(gaps)]}: {gaps[min(gaps)]}. {listed}. Fill them in{cure}")
