import gzip
import io
import json
import struct
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from pyproj import CRS, Transformer

from lora_env import InputError, load_scenario, save_scenario
from lora_env.files.scenario_file import build_scenario
from tests.helpers.samples import CASES

NEAREST_M = [1313.7, 6614.5, 8769.1]
DEVICES = {"well": (51.22, 7.12), "barn": (51.17, 7.04), "pond": (51.295, 7.26)}
KML = "<kml xmlns='http://www.opengis.net/kml/2.2'><Document>{}</Document></kml>"
MARK = (
    "<Placemark><name>{0}</name><Point><coordinates> {2},{1},0 </coordinates></Point></Placemark>"
)


def rows(header, form, places=DEVICES):
    return header + "".join(form.format(name, *at) + "\n" for name, at in places.items())


def entries(make):
    return [make(name, {"latitude": lat, "longitude": lon}) for name, (lat, lon) in DEVICES.items()]


def zipped(name, content):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return data.getvalue()


def projected(code):
    to_xy = Transformer.from_crs(4326, code, always_xy=True).transform
    return {name: to_xy(lon, lat) for name, (lat, lon) in DEVICES.items()}


@pytest.fixture
def load(tmp_path):
    def load(content, name="devices.txt", **options):
        content = json.dumps(content) if isinstance(content, list | dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        files = {"gateways_file": CASES / "gateways.csv", "devices_file": tmp_path / name}
        return load_scenario(**files | options)

    return load


def check(scenario):
    assert scenario.device_ids == tuple(DEVICES)
    np.testing.assert_allclose(scenario.distance_m.min(axis=1), NEAREST_M, atol=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(
            (CASES / name).read_bytes()
            for name in (
                "columns/german.csv",
                "columns/postgis.csv",
                "columns/two_pairs.csv",
                "columns/wkt.csv",
                "rows/empty_id.geojson",
                "units/devices_xcoord.csv",
            )
        ),
        *(
            rows(f"{header}\n", "{};{};{}")
            for header in (
                "Nom;Latitude;Longitude",
                "nombre;Latitud;Longitud",
                "Nome;Latitudine;Longitudine",
                "naam;Breedtegraad;Lengtegraad",
                "Nazwa;Szerokość geograficzna;Długość geograficzna",
                "Название;Широта;Долгота",
                "name;install_lat;install_lon",
            )
        ),
        rows('id,"lat, lon"\n', '{},"{}, {}"'),
        rows("id;LatLng\n", "{};({},{})"),
        rows("id;lon/lat\n", "{0};{2}/{1}"),
        rows("id;location\n", "{};{}° N, {}° E"),
        rows("name,gw_lat,gw_lon,lat,lon\n", "{},51.21,7.11,{},{}"),
        rows(
            "name,gatewayLatitude,gatewayLongitude,deviceLatitude,deviceLongitude\n", "{},1,2,{},{}"
        ),
        rows("site_id,device_id,lat,lon\n", "farm,{},{},{}"),
        rows("id,name,lat,lon\n", ",{},{},{}"),
        rows("name;geom\n", "{};SRID=25832 POINT({} {})", projected(25832))
        .replace(";", "\t")
        .replace("32 P", "32;P"),
        "name,geom\n"
        + "".join(
            f"{n},{struct.pack('<BIIdd', 1, 0x20000001, 4326, lon, lat).hex()}\n"
            for n, (lat, lon) in DEVICES.items()
        ),
        KML.format(rows("", MARK)),
        zipped("doc.kml", KML.format(rows("", MARK))),
        "<gpx>" + rows("", "<wpt lat='{1}' lon='{2}'><name>{0}</name></wpt>") + "</gpx>",
        gzip.compress((CASES / "devices.csv").read_bytes()),
        {
            "end_devices": entries(
                lambda n, at: {
                    "ids": {"device_id": n, "application_ids": {"application_id": "farm"}},
                    "locations": {"frm-payload": {"latitude": 1, "longitude": 1}, "user": at},
                }
            )
        },
        {"totalCount": 3, "result": entries(lambda n, at: {"name": n, "tags": at})},
        dict(entries(lambda n, at: (n, {"location": at, "name": "other"}))),
        "\n".join(map(json.dumps, entries(lambda n, at: {"id": n} | at))),
        {
            "type": "FeatureCollection",
            "crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}},
            "features": [
                {"id": n, "geometry": {"type": "Point", "coordinates": at}}
                for n, at in projected(3857).items()
            ],
        },
    ],
    ids=lambda content: type(content).__name__,
)
def test_each_form_of_the_same_sites_gives_the_same_distances(load, content):
    check(load(content))


@pytest.mark.parametrize("name", ["chirpstack.json", "broker.json", "sites.kml"])
def test_a_servers_list_of_gateways_is_read(name):
    check(load_scenario(gateways_file=CASES / "formats" / name, devices_file=CASES / "devices.csv"))


@pytest.mark.parametrize("code", [3857, 25832, 4326])
def test_a_system_is_taken_from_the_user_or_from_beside_the_file(load, tmp_path, code):
    text = rows("name,X,Y\n", "{},{},{}", projected(code))
    check(load(text, crs=f"EPSG:{code}"))
    (tmp_path / "devices.prj").write_text(CRS(code).to_wkt())
    check(load(text))


def units(name, **options):
    files = {f"{kind}_file": CASES / f"units/{kind}_{name}.csv" for kind in ("gateways", "devices")}
    return load_scenario(**files | options)


@pytest.mark.parametrize("name", ["xcoord", "xy_nofix"])
def test_degrees_under_x_and_y_are_refused_until_their_system_is_named(name):
    with pytest.raises(InputError, match="look like degrees; give --crs"):
        units(name)
    with warnings.catch_warnings(action="ignore"):
        check(units(name, crs=4326, skip_unplaced=True))


def test_a_web_maps_metres_get_a_caution():
    with pytest.warns(UserWarning, match=r"Mercator.*1\.60 times"):
        units("3857")
    check(units("3857", crs="epsg:3857"))


def test_all_rows_without_a_position_are_named_at_once(load):
    content, names = (CASES / "rows/unplaced.csv").read_bytes(), "spare-1.*spare-2.*spare-3"
    with pytest.raises(InputError, match=f"{names}.*--skip-unplaced"):
        load(content)
    with pytest.warns(UserWarning, match=names):
        check(load(content, skip_unplaced=True))


def test_the_user_can_name_columns_sheet_and_encoding(load, tmp_path):
    text = rows("编号,纬度,经度\n", "{},{},{}")
    with pytest.raises(InputError, match=r"--devices-columns.*--encoding"):
        load(text.encode("gbk"))
    check(
        load(
            text.encode("gbk"), encoding="gbk", devices_columns=["id=编号", "lat=纬度", "lon=经度"]
        )
    )
    book = openpyxl.Workbook()
    for sheet, shift in ((book.active, 1), (book.create_sheet("new"), 0)):
        for row in [
            ("id", "lat", "lon"),
            *((n, lat + shift, lon) for n, (lat, lon) in DEVICES.items()),
        ]:
            sheet.append(row)
    book.save(tmp_path / "book")
    with pytest.raises(InputError, match="--devices-sheet"):
        load((tmp_path / "book").read_bytes())
    check(load((tmp_path / "book").read_bytes(), devices_sheet="New"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,lat,lon\n7.07612E+15,51.2,7.1\n", "spreadsheet"),
        ("id,lat,lon\nwe\u200bll,51.2,7.1\n", "control characters"),
        ("id,lat,lon,SF,tx_power\na,51.2,7.1,9,14\n", "'SF', 'tx_power' is not used"),
        ('id,location\na,"51.2, 7.1"\n', "latitude, then longitude"),
        ("id,gw_lat,gw_lon\na,51.2,7.1\n", "taken from 'gw_lat'"),
        (KML.format(rows("", MARK) + "<Placemark><LineString/></Placemark>"), "left out: 1"),
    ],
)
def test_what_may_be_wrong_is_said(load, content, message):
    with pytest.warns(UserWarning, match=message):
        load(content)


def test_two_gateways_at_one_point_are_named(tmp_path):
    (tmp_path / "g.csv").write_text("id,lat,lon\na,51,7\nb,51.1,7\nc,51,7\n")
    with pytest.warns(UserWarning, match="'a', 'c' stand at one point"):
        load_scenario(gateways_file=tmp_path / "g.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"SQLite format 3\0".ljust(68, b"\0") + b"GPKG", "is a GeoPackage"),
        (b"\0\0\x27\x0a" + bytes(96), "is a Shapefile"),
        (zipped("sites.shp", ""), "zipped Shapefile"),
        ("<!DOCTYPE html><html><p>Sign in", "web page"),
        ('<!DOCTYPE k [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><kml>&b;</kml>', "XML entities"),
        (zipped("doc.kml", bytes(100_000_000)), "unpacks to more"),
        (gzip.compress(bytes(100_000_000), 1), "unpacks to more"),
        ([{"name": "a", "battery": 3}], "--devices-columns.*'battery'"),
        ("id,lat,lon,payload_bytes\na,51.2,7.1,300\n", "row 2: payload_bytes is 300"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_not_read_is_named(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_each_device_keeps_its_own_traffic(load, tmp_path):
    scenario = load((CASES / "ignored/per_device.csv").read_bytes())
    assert scenario.payload_bytes.tolist() == [60, 15]
    assert scenario.packet_rate_hz.tolist() == [0.01, 0.0003]
    assert load_scenario(save_scenario(scenario, tmp_path / "saved")) == scenario
    blanks = load("id,lat,lon,period_s\na,51.2,7.1,50\nb,51.2,7.2,\n", packet_rate_hz=0.1)
    assert blanks.packet_rate_hz.tolist() == [0.02, 0.1]


def test_it_is_said_what_was_read_and_what_invented():
    said = []
    build_scenario({"gateways_file": CASES / "gateways.csv", "devices": 5}, said.append)
    assert "2 gateways" in said[0]
    assert "in degrees, across 5.4 km" in said[0]
    assert "5 devices are invented" in said[1]
