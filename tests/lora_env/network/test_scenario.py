import pickle

import numpy as np
import pytest

from lora_env import Allocation, InputError, Scenario, Settings, evaluate
from lora_env.network.layout import distances_m, scatter_devices


@pytest.mark.parametrize("gateways", [1, 3, 4])
def test_gateways_keep_their_distance_and_devices_their_cells(gateways):
    for seed in range(10):
        scenario = Scenario.preset("paper", seed, gateways=gateways)
        at = scenario.gateway_xy_m
        assert at.min() >= 0
        assert at.max() <= 20_000
        assert np.all(distances_m(at, at)[np.triu_indices(gateways, 1)] >= 12_000)
        assert scenario.distance_m.min(axis=1).max() <= 12_000


def test_many_gateways_are_placed_where_there_is_room():
    at = Scenario.preset("paper", gateways=60, gateway_separation_m=1500).gateway_xy_m
    assert distances_m(at, at)[np.triu_indices(60, 1)].min() >= 1500


def test_gateways_that_cannot_be_placed_name_what_to_change():
    with pytest.raises(InputError, match=r"gateway_separation_m.*area_side_m"):
        Scenario.preset("paper", gateways=5)


def test_devices_are_no_denser_where_cells_overlap():
    gateways = np.array([[0, 0], [12_000.0, 0]])
    devices = scatter_devices(gateways, Settings(devices=40_000), seed=0)
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2  # two unit discs, a radius apart
    in_both = (distances_m(devices, gateways) <= 12_000).all(axis=1).mean()
    assert in_both == pytest.approx(lens / (2 * np.pi - lens), abs=0.008)


def test_a_scenario_cannot_change_even_after_pickling():
    mine = np.array([[1.0, 2.0]])
    scenario = Scenario.from_positions(mine, [[0, 0]])
    mine[0, 0] = 9
    again = pickle.loads(pickle.dumps(scenario))
    assert again == scenario
    assert again.device_xy_m.tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="read-only"):
        again.device_xy_m[0, 0] = 5


@pytest.mark.parametrize("devices", [[], [1, 2], [[1, np.nan]], [["a", 1]], [[1, 2], [3]]])
def test_wrong_positions_are_refused(devices):
    with pytest.raises(InputError, match="device_xy_m"):
        Scenario.from_positions(devices, [[0, 0]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([0], [6], [14]), "sf of device 0 is 6"),
        (([0], [7.5], [14]), "whole"),
        (([-1], [7], [14]), "count from 0"),
        (([4], [7], [14]), "0 to 3"),
        (([0], [7], [27]), "2 to 20 dBm"),
        (([0, 0], [7], [14]), "shapes"),
        (([0, 0], [7, 7], [14, 14]), "has 2 devices"),
    ],
)
def test_an_allocation_that_has_no_score_is_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        evaluate(Scenario.from_positions([[1, 1]], [[0, 0]]), Allocation(*arrays))
