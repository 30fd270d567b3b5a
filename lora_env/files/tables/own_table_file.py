"""A law of path loss or a radio as a file. A column is used only if its title says what it is."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError, some_of
from lora_env.files.tables.numbers import number_in
from lora_env.files.tables.quantities import Quantity
from lora_env.files.tables.table import (
    POSSIBLE,
    SURE,
    Header,
    Table,
    file_table,
)
from lora_env.files.tables.titles import METRES_PER
from lora_env.files.text import warn_of_file
from lora_env.radio.path_loss import fit_log_distance, from_db

MOST_FILE_ROWS = 100_000
_LEAST_SAMPLES = 12  # of a drive test
_FITTED_M = np.array([1.0, 1e6])  # the two rows of a fitted law

_DISTANCE = Quantity(
    "distance",
    "distance dist range d entfernung distanz abstand distancia distanza afstand",
    "link to from gateway gw tx rx 2d 3d",
    METRES_PER,
)
_LOSS = Quantity(
    "path loss",
    "loss pathloss pl l attenuation dampfung pfadverlust",
    "path propagation total link",
    {"db": 1.0},
    only_unit=True,
)
_LEVEL = Quantity(
    "power level", "power level tx txpower ptx pout p", "transmit output rf setting", {"dbm": 1.0}
)
_DRAW = Quantity(
    "power drawn",
    "power draw drawn consumption consumed",
    "supply dc input total tx",
    {"mw": 1.0, "milliwatts": 1.0, "w": 1000.0, "watts": 1000.0},
)
_CURRENT = Quantity(
    "current",
    "current i idd icc itx draw drawn consumption",
    "supply tx transmit",
    {"ma": 1.0, "a": 1000.0, "ua": 0.001, "μa": 0.001},
)
_VOLTAGE = Quantity(
    "voltage", "voltage u vdd vcc vbat supply", "battery", {"v": 1.0, "volts": 1.0, "mv": 0.001}
)
_VOLTAGE_IN_TITLE = re.compile(r"(?i)(?:@|\bat\b|,(?!\d))?\s*(\d+(?:[.,]\d+)?)\s*V\b")


def read_own_table(path: Path, setting: str) -> FloatArray:
    """Return the rows of a file: metres and dB for `path_loss`, or dBm and mW for `radio`."""
    if setting == "path_loss":
        return _read_law(path)
    rows = np.column_stack(_read_radio(path))
    return rows[np.argsort(rows[:, 0])]


def _read_law(path: Path) -> FloatArray:
    columns = _Columns(path, (_DISTANCE, _LOSS), "Distance (m) and Path loss (dB)")
    rows = np.column_stack([columns.read(_DISTANCE), columns.read(_LOSS)])
    by_distance = rows[np.argsort(rows[:, 0], kind="stable")]
    if _is_drive_test(by_distance):
        return _fitted(path, by_distance)
    in_any_order = (np.diff(by_distance[:, 1]) >= 0).all() or (np.diff(rows[:, 0]) < 0).all()
    return by_distance if in_any_order else rows


def _is_drive_test(rows: FloatArray) -> bool:
    """Return whether rows in order of distance are noisy samples, and not the points of a curve.

    Samples share distances, or zigzag: noise turns at two rows in three, and a curve seldom.
    """
    if len(rows) < _LEAST_SAMPLES:
        return False
    steps = np.diff(rows, axis=0)
    return bool(np.mean(steps[:, 0] == 0) > 0.25 or np.mean(steps[1:, 1] * steps[:-1, 1] < 0) > 0.4)


def _fitted(path: Path, samples: FloatArray) -> FloatArray:
    distance_m, loss_db = samples[samples[:, 0] > 0].T
    if len(distance_m) < _LEAST_SAMPLES or distance_m[-1] < 2 * distance_m[0]:
        raise InputError(f"{path}: to fit a law, the distances must span at least a factor of two")
    law = fit_log_distance(distance_m, loss_db)
    if law.exponent < 1:
        raise InputError(
            f"{path}: the loss hardly rises with the distance (exponent {law.exponent:.2f}), so no "
            "law is fitted; give the loss, and not the gain or the RSSI"
        )
    warn_of_file(
        f"{path} holds {len(distance_m):,} noisy samples, from {distance_m[0]:,.0f} to "
        f"{distance_m[-1]:,.0f} m, so a law is fitted to them and used at all distances: "
        f"{law.reference_loss_db:.1f} + {10 * law.exponent:.1f} log10(km) dB. The samples lie "
        f"{np.std(loss_db - law.loss_db(distance_m)):.1f} dB around it"
    )
    return np.column_stack([_FITTED_M, law.loss_db(_FITTED_M).round(3)])


def _read_radio(path: Path) -> tuple[FloatArray, FloatArray]:
    example = "Power (dBm), and either Draw (mW), or Current (mA) and Voltage (V)"
    columns = _Columns(path, (_LEVEL, _DRAW, _CURRENT, _VOLTAGE), example)
    level_dbm = columns.read(_LEVEL)
    if columns.has(_CURRENT):
        title = columns.title(_CURRENT)
        stated = _VOLTAGE_IN_TITLE.search(title)
        if stated or columns.has(_VOLTAGE):
            supply_v = number_in(stated[1]) if stated else columns.read(_VOLTAGE)
            return level_dbm, (supply_v * columns.read(_CURRENT)).round(9)
        if not columns.has(_DRAW):
            raise InputError(
                f"{path}: {title!r:.80} is a current, which needs its unit and the voltage; call "
                "it Current (mA), and add a column Voltage (V)"
            )
    draw_mw = columns.read(_DRAW)
    if np.allclose(draw_mw, from_db(level_dbm), rtol=0.05, atol=0.5):
        raise InputError(
            f"{path}: {columns.title(_DRAW)!r:.80} is the power that is radiated; give what the "
            'radio draws from its battery, or choose radio="radiated"'
        )
    return level_dbm, draw_mw


class _Columns:
    """A file's table, whose columns are asked for by the quantity that they hold."""

    def __init__(self, path: Path, quantities: Sequence[Quantity], example: str) -> None:
        self._path = path
        self._quantities = quantities
        self._example = example
        table = self._table()
        self._titles = [title.strip() for title in table.titles]
        self._delimiter = table.delimiter
        self._rows = list(itertools.islice(table.rows, MOST_FILE_ROWS + 1))
        if len(self._rows) > MOST_FILE_ROWS:
            raise InputError(f"{path} has more than {MOST_FILE_ROWS:,} rows, which is the limit")
        if self._rows and not re.search(r"\d", "".join(self._rows[0][1])):  # a row of units
            units = [cell.strip(" ()[]-") for cell in self._rows.pop(0)[1]]
            pairs = zip(self._titles, units, strict=True)
            self._titles = [f"{title} ({unit})" if unit else title for title, unit in pairs]
        if not self._rows:
            raise InputError(f"{path} has no rows under its header")

    def _table(self) -> Table:
        def rank(titles: list[str]) -> int:
            numbers = any(not np.isnan(number_in(title)) for title in titles)
            if numbers or sum(map(bool, titles)) < 2 or not any(map(self._holds, titles[:500])):
                return 0
            only_units = all(len(title.strip(" ()[]")) < 4 for title in titles)
            return POSSIBLE if only_units else SURE

        missing = f"found no header with titles such as {self._example}"
        return file_table(self._path, Header(rank, missing))

    def _holds(self, title: str) -> Quantity | None:
        """Return the quantity that a title names. Its unit tells a level from a power drawn."""
        title = _without_voltage(title)
        named = [quantity for quantity in self._quantities if quantity.is_called(title)]
        return max(named, key=lambda quantity: bool(quantity.unit_in(title)), default=None)

    def _places(self, quantity: Quantity) -> list[int]:
        return [k for k, title in enumerate(self._titles) if self._holds(title) is quantity]

    def has(self, quantity: Quantity) -> bool:
        return bool(self._places(quantity))

    def _place(self, quantity: Quantity) -> int:
        places = self._places(quantity)
        places = [
            k for k in places if quantity.unit_in(_without_voltage(self._titles[k]))
        ] or places
        if not places:
            raise InputError(
                f"{self._path} has no column of {quantity.name}. Its titles are "
                f"{some_of(self._titles)}, and it needs such as {self._example}"
            )
        if len(places) > 1:
            raise InputError(
                f"{self._path}: {some_of([self._titles[k] for k in places])} could each be the "
                f"{quantity.name}; delete or rename all but one"
            )
        return places[0]

    def title(self, quantity: Quantity) -> str:
        return self._titles[self._place(quantity)]

    def read(self, quantity: Quantity) -> FloatArray:
        place = self._place(quantity)
        others = [k for k, title in enumerate(self._titles) if k != place and self._holds(title)]
        cells = [(where, row[place]) for where, row in self._rows]
        beside = (row[k] for _, row in self._rows for k in others)
        title = _without_voltage(self._titles[place])
        return np.array(quantity.read(title, cells, self._delimiter, beside))


def _without_voltage(title: str) -> str:
    return _VOLTAGE_IN_TITLE.sub("", title).replace("()", "").strip()
