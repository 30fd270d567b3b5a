import contextlib
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyproj import Geod

from lora_env import InputError, Scenario, load_scenario, save_scenario
from lora_env.files.sites.reader import read_sites
from lora_env.network.layout import distances_m
from tests.helpers.samples import real_file

pytestmark = pytest.mark.filterwarnings("ignore::lora_env.errors.SiteFileWarning")

CLEAN = "id,lat,lon\n007,47.37,8.54\nZürich,47.4,-8.5\n"
POINTS = [[8.54, 47.37], [-8.5, 47.4]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="sites.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def point(name, coordinates, shape="Point"):
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"id": name}, "geometry": geometry}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", "\n\n,,\n"),
        "sep=,\n" + CLEAN,
        "Gateways of the north, 2024\n\n" + CLEAN,
        "# columns: id, lat, lon\n" + CLEAN + "# end\n",
        "Sites, lat, lon\n" + CLEAN,
        "# " + CLEAN,
        CLEAN.replace("lon\n", "lon\n,deg,deg\n"),
        CLEAN.replace(",", "\xa0"),
        "LONGITUDE (deg),Note,Latitude [°],ID\n8.54,NA,47.37,007\n-8.5,,47.4,Zürich\n",
        'name,lat_deg,lng\n007,"47,37","8,54"\nZürich,"47,4","−8,5"\n',
        "id,lat,long\n007,47.37° N,8.54°E\nZürich,N 47.4,8.5° W\n",
        "id;lat;lon\n007;47°22'12\"N;8°32.4'E\nZürich;47°24'N;8°30'W\n",
        "id,gateway_id,lat,lon\n007,a,47.37,8.54\nZürich,a,47.4,-8.5\n",
        "id      make    lat (N)  lon(E)\n------  ------  -------  ------\n"
        "007     A b     47.37    8.54\nZürich          47.4     -8.5\n",
        "| id | lat | lon |\n|---|---|---|\n| 007 | 47.37 | 8.54 |\n| Zürich | 47.4 | -8.5 |\n",
        collection(point("007", [8.54, 47.37, 400]), point("Zürich", [-8.5, 47.4])),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, content):
    sites = read_sites(write(content), "device")
    assert sites.ids == ("007", "Zürich")
    assert sites.geographic
    np.testing.assert_allclose(sites.east_north, POINTS, atol=1e-12)


def test_a_workbook_is_read_from_the_sheet_with_positions(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Sites"], [], ["ID", "Lat", "Lon"], ["007", 47.37, 8.54], [12, "47.4", -8.5]):
        sheet.append(row)
    book.save(tmp_path / "sites.xlsx")
    sites = read_sites(tmp_path / "sites.xlsx", "device")
    assert (sites.ids, sites.east_north.tolist()) == (("007", "12"), POINTS)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (("Москва", "Северный шлюз"), "cp1251"),
        (("東京タワー", "ゲートウェイ"), "cp932"),
        (("Genève", "São João – Köln"), "cp1252"),
    ],
)
def test_a_guessed_code_page_is_announced(write, names, encoding):
    path = write(f"id,x,y\n{names[0]},1,2\n{names[1]},3,4\n".encode(encoding))
    with pytest.warns(UserWarning, match=encoding):
        assert read_sites(path, "device").ids == names


@pytest.mark.parametrize(
    "content",
    [
        "x_m,y_m\n1250.5,2000\n",
        "Easting (m);Northing (m)\n1.250,5;2.000\n",
        'X,Y\n"1,250.5","2,000"\n',
        "x (km),y (km)\n1.2505,2\n",
    ],
)
def test_metres_are_read_in_each_spelling(write, content):
    assert read_sites(write(content), "device").east_north.tolist() == [[1250.5, 2000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,lat,lon\na,47,8\nb,,8\n", "row 3: latitude is missing"),
        ("id,lat,lon\na,47,NA\n", "row 2: longitude is 'NA'"),
        ("id,lat,lon\na,nan,8\n", "row 2: latitude is 'nan'"),
        ("id,lat,lon\na,47 E,8\n", "row 2: latitude is '47 E'"),
        ("id,lat,lon\na,91,8\n", "row 2: latitude is 91, beyond"),
        ("id,lat,lon\na,47,8\n\na,47,9\n", "row 4: id 'a' is repeated from row 2"),
        ("id,lat,lon\n,47,8\n", "row 2: the id is missing"),
        ("id,lat,lon\na,47,3,8,5\n", "row 2: 5 cells"),
        ('lat,lon,id\n47,8,"a\n47.1,8.1,b\n', "row 2: a quote is left open"),
        ('x,y\n"1,250",7\n', "row 2: a coordinate is 1,250, which could have"),
        ("id,lat,lon\n", "no rows"),
        ("", "no rows"),
        ("id,x,y\na,1,2\nTotal,1,2\n", "row 3: this looks like a row of totals"),
        ("a,b\n1,2\n", "no header"),
        ("lat,latitude,lon\n1,1,2\n", "row 1: columns 'lat' and 'latitude' could both be"),
        (collection(point("a", [[0, 0], [1, 1]], "LineString")), "feature 1.*LineString"),
        (b"PK\x03\x04 cut", "not a readable workbook"),
        ("x,y\n" + "1,2\n" * 1001, "more than 1,000 gateways"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_file_names_its_row_and_cause(write, content, message):
    with pytest.raises(InputError, match=f"sites.csv.*{message}"):
        read_sites(write(content), "gateway")


def test_a_huge_file_is_refused_unread(write):
    path = write("x,y\n")
    with path.open("ab") as file:
        file.truncate(100_000_000)
    with pytest.raises(InputError, match="100 MB"):
        read_sites(path, "device")


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ("x,y\n1,2\n", "in degrees and .* in metres"),
        ("lat,lon\n8.5,47.3\n", "swapping latitude and longitude"),
        ("lat,lon\n52,13\n", "km or more from any gateway.*check both"),
        ("lat,lon\n47.3,8.6\n0,0\n", "row 3.*no fix"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(write, devices, message):
    with pytest.raises(InputError, match=message):
        load_scenario(gateways_file=write("lat,lon\n47.3,8.5\n", "g"), devices_file=write(devices))


def test_degrees_called_x_and_y_are_not_taken_for_metres(write):
    rows = "8.54,47.37\n8.6,47.41\n"
    with pytest.raises(InputError, match="look like degrees"):
        load_scenario(gateways_file=write("X,Y\n" + rows))
    assert load_scenario(gateways_file=write("x_m,y_m\n" + rows)).gateway_xy_m[0, 0] == 8.54


@pytest.mark.parametrize("centre", [(8, 47), (180, -17), (30, 89.7), (-70, -55), (0, 0)])
def test_distances_are_true_anywhere_on_earth(write, centre):
    earth, bearings = Geod(ellps="WGS84"), np.arange(0, 360, 30.0)
    lon, lat, _ = earth.fwd(*np.tile(centre, (12, 1)).T, bearings, np.full(12, 100e3))
    rows = [f"{north},{east}\n" for north, east in zip(lat, lon, strict=True)]
    files = {"gateways_file": write("lat,lon\n" + "".join(rows[:2]), "g")}
    at = load_scenario(devices_file=write("lat,lon\n" + "".join(rows)), **files).device_xy_m
    i, j = np.triu_indices(12, 1)
    true_m = earth.inv(lon[i], lat[i], lon[j], lat[j])[2]
    np.testing.assert_allclose(distances_m(at, at)[i, j], true_m, rtol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_finds_its_files(tmp_path, write, encoding):
    (tmp_path / "data").mkdir()
    write("x,y\n5,6\n", "data/new.csv")
    text = '# Zürich\r\ngateways_file = "data\\new.csv"\r\ndevices = 3\r\npdr_floor = 0.5\r\n'
    scenario = load_scenario(write(text.encode(encoding), "site.toml"), pdr_floor=0.6)
    assert scenario.gateway_xy_m.tolist() == [[5, 6]]
    assert (scenario.settings.devices, scenario.settings.pdr_floor) == (3, 0.6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chanels = 2", "did you mean 'channels'"),
        ("format_version = 99", "newer release"),
        ("devices = ", "not valid TOML"),
        ("gateways_file = 3", "must be a path"),
    ],
)
def test_a_wrong_config_is_explained(write, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(text, "site.toml"))


def test_a_saved_scenario_reads_back_exactly_and_holds_no_formula(tmp_path):
    ids = [
        "=1+1",
        "'=x",
        "-5",
        "@a",
        "007",
        "#1",
        " pad ",
        'a,"b"',
        "東京",
        "'plain",
        "1e5",
        "a\nb",
    ]
    at = np.random.default_rng(0).normal(0, 100, (len(ids), 2))
    scenario = Scenario.from_positions(at, [[0, 0]], "lorasim", device_ids=ids, region="us915")
    assert load_scenario(save_scenario(scenario, tmp_path)) == scenario
    lines = (tmp_path / "devices.csv").read_text(encoding="utf-8").splitlines()
    assert not any(line.lstrip('"').startswith(("=", "+", "-", "@")) for line in lines)


def test_the_real_files_are_read():
    zurich = load_scenario(gateways_file=real_file("zurich_gateways.csv"))
    assert zurich == load_scenario(gateways_file=real_file("zurich_gateways.geojson"))
    assert (len(zurich.gateway_ids), len(np.unique(zurich.gateway_xy_m, axis=0))) == (134, 117)
    vineyard = load_scenario(gateways_file=real_file("vineyard_nodes.txt"))
    assert vineyard.gateway_ids[:2] == ("gateway-01", "tinovi-01")
    stated_m = [0, 40, 160, 330, 240, 90, 65, 160, 340]
    at = vineyard.gateway_xy_m
    np.testing.assert_allclose(distances_m(at[:1], at)[0], stated_m, atol=12)


PIECES = [*"\",;\t \r\n#-.°'{}[]:=", "lat", "lon", "x", "y", "id", "47", "1e999", "N", "\x00", "é"]
SEEDS = [CLEAN, "x  y\n1  2\n", collection(point("a", [8, 47])), "devices = 2\nseed = 1\n"]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(0, 5))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(PIECES)) + text[at + draw(st.integers(0, 3)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])))


@settings(
    max_examples=600,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(st.one_of(damaged(), st.binary(), st.binary().map(b"PK\x03\x04".__add__)))
def test_any_file_gives_a_network_or_our_error(write, content):
    path = write(content)
    for source in ({"gateways_file": path, "devices": 2}, {"path": path}):
        with contextlib.suppress(InputError):
            assert np.isfinite(load_scenario(**source).distance_m).all()


def test_a_row_of_units_may_have_dashes_for_the_columns_without_one(write):
    sites = read_sites(write("id,lat,lon,period_s\n,-,-,s\na,52.4,-1.0,500\n"), "device")
    assert sites.ids == ("a",)
    assert sites.numbers["packet_rate_hz"].tolist() == [0.002]
