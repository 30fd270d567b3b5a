import warnings

import numpy as np
import pytest

from lora_env import Allocation, InputError, Scenario, Settings, SettingsWarning, evaluate
from lora_env.radio.regions import REGIONS
from tests.helpers.samples import reference

NAMES = {"CN470 (RP002-1.0.4, 20 MHz A)": "cn470-20a", "CN470 (1.0.3 rev A)": "cn470"}
SUB_BANDS = {"us915": 2, "au915": 2, "cn470": 11}


def by_rate(cell):
    return dict(map(int, pair.split(":")) for pair in cell.split())


@pytest.mark.parametrize("row", reference("regions.csv"), ids=lambda row: row["region"])
def test_a_region_is_as_the_standard_has_it(row):
    settings = Settings(region=NAMES.get(row["region"], row["region"]))
    region, sfs = REGIONS[settings.region], by_rate(row["dr_to_sf_125khz"])
    assert {region.data_rate(sf): sf for sf in settings.factors_carrying(12)} == sfs
    assert region.max_power_dbm == float(row["max_eirp_dbm"])
    assert region.power_indices == int(row["tx_power_index_max"]) + 1
    indices = list(map(region.power_index, settings.power_levels_dbm))
    assert list(map(region.power_dbm, indices)) == settings.power_levels_dbm.tolist()
    if usual := row["usual_frequencies_mhz"].split():
        listed = region.channels_hz(SUB_BANDS.get(settings.region))
        assert [hz / 1e6 for hz in listed] == list(map(float, usual))
    for column, dwell in (("max_phy_bytes_by_dr", False), ("max_phy_bytes_by_dr_with_dwell", True)):
        there, limits = settings.replace(dwell_time=dwell), by_rate(row[column])
        for size in range(12, 256) if limits else ():
            carrying = sorted(sfs[rate] for rate, most in limits.items() if size <= most)
            assert list(there.factors_carrying(size)) == carrying


def test_names_are_read_in_any_case():
    assert Scenario.preset("TINY", region="AS923_2") == Scenario.preset("tiny", region="as923-2")
    assert Scenario.preset("Rural", region="KR920").settings.channels == 7
    assert Settings(region="AS923").region == "as923-1"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"region": "eu868", "sub_band": 2}, "needs one of the regions us915"),
        ({"sub_band": 1}, "needs one of the regions"),
        ({"region": "us915", "sub_band": 9}, "has 1 to 8"),
        ({"region": "us915", "sub_band": 2, "channels": 9}, "8 in a sub_band"),
        ({"region": "eu869"}, "did you mean 'eu868'"),
    ],
)
def test_what_a_region_lacks_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset("tiny", **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"region": "eu868", "payload_bytes": 113}, "SF10, SF11, SF12 cannot carry 113"),
        ({"region": "au915", "dwell_time": True}, "SF11, SF12 cannot.*0.4 s"),
        ({"region": "eu868", "payload_bytes": 11}, "at least 12"),
        ({"region": "eu868", "frequency_hz": 915e6}, "outside the band"),
        ({"region": "eu868", "coding_rate": 8}, "always uses 5"),
        ({"region": "eu868", "max_tx_power_dbm": 15}, "14 dBm is used"),
        ({"max_tx_power_dbm": 14}, "power_levels=7"),
        ({"reference_distance_m": 40}, "without reference_loss_db"),
        ({"fading_db": 4}, "weibull"),
        ({"dwell_time": True}, "dwell_time has no effect"),
    ],
)
def test_a_setting_that_misleads_gets_a_caution(changes, message):
    with pytest.warns(SettingsWarning, match=message):
        Scenario.preset("tiny", **changes)
    with pytest.warns(SettingsWarning, match=message):
        Scenario.preset("tiny").with_settings(**changes)


@pytest.mark.parametrize("region", REGIONS)
def test_a_region_alone_gets_none(region):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Scenario.preset("tiny", region=region).settings.region == region


def test_a_devices_antenna_saves_energy_where_power_is_eirp_and_adds_reach_elsewhere():
    def lone(power_dbm, **settings):
        scenario = Scenario.from_positions([[5000, 0]], [[0, 0]], **settings)
        metrics = evaluate(scenario, Allocation([0], [9], [power_dbm]))
        return metrics.pdr[0], metrics.pdr[0] / metrics.ee_bits_per_j[0]

    plain, gained = lone(16, region="eu868"), lone(16, region="eu868", device_antenna_gain_db=2)
    assert gained[0] == plain[0]
    assert gained[1] / plain[1] == pytest.approx(44 / 85)  # mA at 14 and at 16 dBm
    for region in ("us915", None):
        pdr, cost = lone(14, region=region, device_antenna_gain_db=2)
        np.testing.assert_allclose(
            [pdr, cost], [lone(16, region=region)[0], lone(14, region=region)[1]]
        )
