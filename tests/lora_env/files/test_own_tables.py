"""A table of path loss or of a radio is read by its titles, or refused."""

import math

import numpy as np
import openpyxl
import pytest

from lora_env import InputError, Scenario, Settings, batch_env, live_batch_env
from lora_env.errors import SiteFileWarning
from lora_env.files.tables.numbers import number_in
from tests.helpers.samples import DATA

TABLES = DATA / "cases/tables"
LAW = [(1, 30), (1000, 120.5), (1e5, 190)]


@pytest.fixture
def read(tmp_path):
    def read(text, setting="path_loss"):
        path = TABLES / text if text.endswith(".csv") else tmp_path / "table.csv"
        if not text.endswith(".csv"):
            path.write_bytes(text.encode())
        return np.array(getattr(Settings(**{setting: path}), setting))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "distance_m,loss_db\n1,30\n1000,120.5\n100000,190\n",
        "m,dB\r\n1,30\r\n1000,120.5\r\n100000,190",
        "\ufeffPath loss (dB);Distance [km];note\n30;0,001;\n120,5;1;roof\n\n190;100;\n",
        '# drive test\nd (m)\tPL\n1\t30\n"1,000"\t120.5\n"100,000"\t190\n',
        "Distance (m);Loss (dB)\n1;30\n1.000;120,5\n100.000;190\n",
        "distance,loss\nkm,dB\n1 m,30\n1,120.5 dB\n100,190\n",
        "Distance in m   Path loss\n1     30\n1000  120.5\n1e5   190\n",
        "Path loss survey, May\nDistance (m),Loss (dB)\n100000,190\n1000,120.5\n1,30\n",
        "Height (m),Cable loss (dB),Packet loss (%),pathLossDb,distanceKm\n"
        "1,2,0,30,0.001\n2,2,5,120.5,1\n3,2,90,190,100\n",
    ],
)
def test_a_laws_file_reads_as_people_save_it(text, read):
    np.testing.assert_allclose(read(text), LAW)


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Distance (km)", "Loss (dB)"), (0.001, 30), (1.125, 120.5)]:
        book.active.append(row)
    book.save(tmp_path / "law.xlsx")
    assert Settings(path_loss=tmp_path / "law.xlsx").path_loss == ((1, 30), (1125, 120.5))


def test_units_are_converted_and_a_column_settles_its_decimal_mark(read):
    assert read("in_miles.csv")[-1, 0] == pytest.approx(14_484, abs=1)
    assert read("decimal_comma.csv")[:, 0].tolist() == [1000, 2500, 6500, 14_000]
    assert read('Distance (m),Loss (dB)\n500,90\n"1,800",120\n')[:, 0].tolist() == [500, 1800]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("range_test.csv", "no column of path loss"),
        ("with_height.csv", "'Distance' has no unit"),
        ("1,30\n1000,120\n", "found no header"),
        ("Distance (m),Cable loss (dB)\n1,3\n1000,4\n", "no column of path loss"),
        ("Distance (m),Loss (%)\n1,3\n1000,40\n", "the unit of 'Loss .%.' is '%'"),
        ("Distance (m),Loss (dB/km)\n1,3\n1000,40\n", "is 'dB/km'"),
        ("Distance (furlongs),Loss (dB)\n1,30\n9,120\n", "is 'furlongs'"),
        ("Distance,Loss\n1 m,30\n9 leagues,120\n", "is in 'leagues'"),
        ("Distance (m),Loss (dB),Path loss (dB)\n1,3,30\n9,4,120\n", "could each be the path loss"),
        ("Distance (m);Loss (dB)\n1.000;112\n2.500;123\n", "decimal mark or a thousands"),
        ("Distance (m),Loss (dB)\n1,30\n9000,90\n500,120\n", "not sorted"),
        ("Distance (m),Loss (dB)\n1,30\n9,\n", "row 3.*no path loss"),
    ],
)
def test_a_law_that_would_need_a_guess_is_refused(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_drive_test_is_fitted_to_a_law():
    with pytest.warns(SiteFileWarning, match="150 noisy samples.*a law is fitted"):
        law = Settings(path_loss=TABLES / "drive_test.csv").distance_law
    assert law.loss_db(np.array([100.0, 1000, 10_000])) == pytest.approx([94, 121, 148], abs=2)


def test_a_curve_with_dips_is_not_taken_for_a_drive_test(read):
    rows = [
        (d, round(20 * math.log10(d) + 40 + 6 * math.sin(d / 50), 2)) for d in range(10, 2000, 10)
    ]
    assert read("m,dB\n" + "\n".join(f"{d},{db}" for d, db in rows)).tolist() == list(
        map(list, rows)
    )


def test_a_vast_table_is_refused_by_its_size(read):
    with pytest.raises(InputError, match="more than 100,000 rows"):
        read("m,dB\n" + "1,2\n" * 100_001)


@pytest.mark.parametrize(
    "text",
    [
        "TX power (dBm),Power draw (W)\n2,0.072\n20,0.375\n",
        "dBm,mW\n20,375\n2,72\n",
        "Power (dBm),Power (mW)\n2,72\n20,375\n",
        "Power (dBm);Current (A);Vdd (mV)\n2;0,024;3000\n20;0,125;3000\n",
        "Level (dBm),Current (mA) at 3.0 V\n2,24\n20,125\n",
        "Level (dBm),Current (mA @ 3V)\n2,24\n20,125\n",
    ],
)
def test_a_radios_file_gives_a_power_or_a_current_and_a_voltage(text, read):
    assert read(text, "radio").tolist() == [[2, 72], [20, 375]]


def test_a_current_is_multiplied_by_its_voltage(read):
    assert dict(read("current_ma.csv", "radio"))[14] == 148.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("current_untitled.csv", "is a current, which needs its unit and the voltage"),
        ("dBm,draw (mA)\n2,24\n20,125\n", "is a current"),
        ("dBm,Current (mA)\n2,24\n20,125\n", "is a current"),
        ("dBm,Current,Voltage (V)\n2,24,3\n20,125,3\n", "'Current' has no unit"),
        ("dBm,draw\n2,24\n20,125\n", "'draw' has no unit"),
        ("Power (dBm),Power (mW)\n2,1.6\n20,100\n", "the power that is radiated"),
    ],
)
def test_a_radio_that_would_need_a_guess_is_refused(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text, "radio")


@pytest.mark.filterwarnings("ignore::lora_env.SettingsWarning")
def test_what_would_outreach_the_table_is_refused_when_the_environment_is_made():
    devices, gateways = [(100, 500), (-300, 1100), (500, 1400), (0, 200)], [(0, 0), (0, 1500)]
    network = Scenario.from_positions(devices, gateways, "town", path_loss=TABLES / "short_law.csv")
    live_batch_env(network, 1)
    with pytest.raises(InputError, match="too short"):
        live_batch_env(network, 1, moving_share=0.75)
    with pytest.raises(InputError, match="too short"):
        batch_env(network, num_envs=1, resample=True)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1 234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1.234.567", 1234567),
        ("(3,5)", -3.5),
        ("12%", 0.12),
    ],
)
def test_a_cell_that_shows_its_own_marks_needs_no_column(cell, number):
    assert number_in(cell, ".") == number
    assert number_in(cell, ",") == number
