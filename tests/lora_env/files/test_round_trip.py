"""Whatever `save_scenario` writes, `load_scenario` reads back exactly and without a word."""

import dataclasses
import tempfile
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lora_env import InputError, Scenario, live_env, load_scenario, save_scenario
from lora_env.errors import held_warnings
from lora_env.network.known import Known
from lora_env.network.links import LinkTable
from lora_env.network.presets import PRESETS

TRAPS = ["total", "Mean", "id", "m", "nan", "-", "#1", "=A1", "'", " a ", "1e+20", "a\n1,2,3", "\0"]
names = st.sampled_from(TRAPS) | st.text(min_size=1, max_size=6)
metres = st.sampled_from([0.0, 0.5, 47.3, 1.805, 6e6]) | st.floats(-1e9, 1e9)


def reloaded(scenario):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), held_warnings():
        warnings.simplefilter("error")
        return load_scenario(save_scenario(scenario, folder))


@st.composite
def networks(draw):
    ids = [draw(st.lists(names, min_size=1, max_size=4, unique=True)) for _ in range(2)]
    places = [[draw(st.tuples(metres, metres)) for _ in some] for some in ids]
    ranges = {
        "pdr_floor": st.floats(0, 1),
        "packet_rate_hz": st.floats(1e-7, 1e-3),
        "payload_bytes": st.integers(1, 50),
    }
    own = {name: [draw(ranges[name]) for _ in ids[0]] for name in ranges if draw(st.booleans())}
    preset = draw(st.sampled_from(["paper", "rural"]))
    seed = draw(st.integers(0, 2**62))
    with held_warnings():
        scenario = Scenario.from_positions(
            *places, preset, device_ids=ids[0], gateway_ids=ids[1], seed=seed, **own
        )
    if preset == "rural" and draw(st.booleans()):
        shape = len(ids[0]), len(ids[1])
        gain_db = np.full(shape, draw(st.floats(-150, -1)))
        links = LinkTable(gain_db, np.full(shape, 1.805), np.full(shape, draw(st.floats(0, 1))))
        scenario = dataclasses.replace(scenario, known=Known(links=links))
    return scenario


@settings(max_examples=150, deadline=None)
@given(networks())
@example(Scenario.from_positions([[0, 0], [5e5, 4e6]], [[5e5, 4e6]]))
@example(Scenario.from_positions([[1, 1]], [[0, 0]], device_ids=["total"]))
@example(Scenario.from_positions([[9e5, 0]], [[0, 0]]))
def test_any_network_comes_back_equal(scenario):
    again = reloaded(scenario)
    assert again == scenario
    assert again.link_seed == scenario.link_seed


@pytest.mark.parametrize("preset", sorted(PRESETS))
def test_a_reloaded_preset_resamples_as_the_original(preset):
    drawn = Scenario.preset(preset, 3, devices=5)
    placed = dataclasses.replace(drawn, gateways_drawn=False)
    assert reloaded(drawn).resampled(7) == drawn.resampled(7)
    assert reloaded(placed).resampled(7) == placed.resampled(7)


def test_the_live_game_plays_a_saved_preset_as_one_network(tmp_path):
    scenario = Scenario.preset("rural", 3, devices=5)
    env = live_env(save_scenario(scenario, tmp_path))
    env.reset(seed=9)
    np.testing.assert_array_equal(env.scenario.device_xy_m, scenario.device_xy_m)


def test_a_saved_file_that_was_edited_is_read_like_any_other(tmp_path):
    path = save_scenario(Scenario.from_positions([[1, 2], [3, 4]], [[0, 900]]), tmp_path)
    devices = tmp_path / "devices.csv"
    devices.write_text("id;x_m;y_m;period_s\na;1000,5;2000;100\nb;3000;4000;\n", "utf-8-sig")
    assert load_scenario(path).packet_rate_hz.tolist() == [0.01, PRESETS["paper"].packet_rate_hz]
    devices.write_text("id,x_m,y_m,pdr_floor\na,1000,2000,0.5\nb,3000,4000,98\n")
    with pytest.raises(InputError, match="row 3: pdr_floor is 98"):
        load_scenario(path)


def with_column(folder, title, *cells):
    rows = [f"d{k},{1000 * k + 500},0,{cell}" for k, cell in enumerate(cells)]
    (folder / "devices.csv").write_text("\n".join([f"id,x,y,{title}", *rows]))
    (folder / "gateways.csv").write_text("id,x,y\ntower,0,0")
    return load_scenario(**{f"{k}_file": folder / f"{k}.csv" for k in ("devices", "gateways")})


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Target PDR", (0.98, 0.6)),
        ("PDR floor [0-1]", (0.98, 0.6)),
        ("minPDR", ("98%", "60%")),
        ("pdr_floor_pct", (98, 60)),
        ("PDR floor (%)", (98, "60 %")),
        ("Required PDR (0-100)", (98, 60)),
    ],
)
def test_a_floor_is_read_under_its_usual_titles(tmp_path, title, cells):
    assert with_column(tmp_path, title, *cells).pdr_floor.tolist() == [0.98, 0.6]


@pytest.mark.parametrize("title", ["PDR", "Reliability", "Wanted delivery ratio"])
def test_a_column_that_may_be_a_floor_is_not_dropped_silently(tmp_path, title):
    with pytest.warns(UserWarning, match=f"'{title}' is not used"):
        with_column(tmp_path, title, 0.98, 0.6)


def test_shares_under_a_percent_sign_are_refused(tmp_path):
    with pytest.raises(InputError, match="a share or a percentage"):
        with_column(tmp_path, "PDR floor (%)", 0.98, 0.6)


def test_a_file_without_a_header_is_told_to_get_one(tmp_path):
    (tmp_path / "sites.csv").write_text("# nodes\n0,46.1124,14.5031\n1,46.1287,14.4792\n")
    with pytest.raises(InputError, match="no header, add a first row such as id,lat,lon"):
        load_scenario(gateways_file=tmp_path / "sites.csv")
