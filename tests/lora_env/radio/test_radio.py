import pytest

from lora_env import Settings
from lora_env.network.layout import reach_m
from lora_env.radio.airtime import airtime_s
from lora_env.radio.regions import REGIONS
from lora_env.radio.transceivers import RADIOS
from tests.helpers.samples import reference


@pytest.mark.parametrize("row", reference("airtime.csv"))
def test_airtime_equals_that_of_other_implementations(row):
    names = ("sf", "payload_bytes", "bandwidth_hz", "coding_rate", "preamble_symbols")
    flags = {name: row[name] == "1" for name in ("explicit_header", "low_data_rate")}
    seconds = airtime_s(*(int(row[name]) for name in names), **flags)
    assert 1000 * seconds == pytest.approx(float(row["airtime_ms"]), abs=0.01)


def test_the_papers_quoted_airtimes_are_those_of_eight_bytes():
    assert airtime_s(7, 8, 500e3, 5, 8) == pytest.approx(0.009024)
    assert airtime_s(12, 8, 125e3, 8, 8) == pytest.approx(1.18784)


@pytest.mark.parametrize(
    ("sf", "bandwidth_hz", "on"),
    [(10, 125e3, False), (11, 125e3, True), (11, 250e3, False), (12, 250e3, True)],
)
def test_low_data_rate_starts_at_symbols_of_16_ms(sf, bandwidth_hz, on):
    packet = (sf, 200, bandwidth_hz, 5, 8)
    assert airtime_s(*packet) == airtime_s(*packet, low_data_rate=on)
    assert airtime_s(*packet) != airtime_s(*packet, low_data_rate=not on)


def test_power_draw_follows_the_published_tables():
    for row in reference("tx_current.csv"):
        dbm, high_power_ma = float(row["tx_power_dbm"]), float(row["sx126x_high_power_dcdc_ma"])
        assert RADIOS["sx1272"].draw_w(dbm) == pytest.approx(3e-3 * float(row["lorasim_ma"]))
        assert RADIOS["sx1262"].draw_w(dbm) == pytest.approx(3.3e-3 * high_power_ma)
    assert RADIOS["sx1272"].draw_w(14.5) == pytest.approx(3e-3 * 63)
    assert RADIOS["radiated"].draw_w(20) == pytest.approx(0.1)


def test_the_reach_of_sf12_is_the_papers_cell():
    assert reach_m(Settings(pdr_floor=0.7136))[-1] == pytest.approx(12_000, rel=1e-3)


def test_regions_number_rates_powers_and_channels():
    europe, america = REGIONS["eu868"], REGIONS["us915"]
    assert [europe.data_rate(7), europe.data_rate(12), america.data_rate(7)] == [5, 0, 3]
    assert [europe.power_index(16), europe.power_index(2), america.power_index(20)] == [0, 7, 5]
    megahertz = [868.1, 868.3, 868.5, 867.1, 867.3, 867.5, 867.7, 867.9]
    assert [hz / 1e6 for hz in europe.frequencies_hz] == megahertz
    assert america.frequencies_hz[63] == 914_900_000
