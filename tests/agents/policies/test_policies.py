import subprocess
import sys

import numpy as np
import pytest

from agents import adr_rule
from agents.policies import (
    POLICIES,
    REFERENCES,
    Weights,
    adr_plus,
    chirpstack,
    estimator,
    learned,
    needs_of,
    triage,
)
from agents.policies.learned import SHIPPED
from lora_env import InputError, Scenario, live_batch_env
from lora_env.live.observation import FEATURES
from lora_env.network.presets import preset_settings
from tests.helpers.live_twin import observation_of
from tests.helpers.playing import play
from tests.helpers.samples import ROOT, reference

RURAL = preset_settings("rural")


def seen(snrs_db, counters=None, sf=12, power_dbm=16, repeats=1):
    counters = range(len(snrs_db)) if counters is None else counters
    rssi_dbm = -117 + 10 * np.log10(1 + 10 ** (np.array(snrs_db) / 10))
    frames = list(zip(counters, snrs_db, rssi_dbm, [1] * len(snrs_db), strict=True))
    setting = {"sf": sf, "tx_power_dbm": power_dbm, "repeats": repeats}
    return observation_of(frames, max_sf=12, pdr_floor=0.9, **setting)[None]


def setting(actions):
    (action,) = actions
    return 7 + action // 8 % 6, 2 + 2 * (action % 8), 1 + action // 48


@pytest.mark.parametrize("row", reference("adr_cases.csv"))
def test_the_rule_gives_chirpstacks_own_cases(row):
    case = {k: float(v) for k, v in row.items() if v and k not in ("kind", "source")}
    whole = {key: int(value) for key, value in case.items()}
    expected = [whole[key] for key in whole if key.startswith("expected")]
    if row["kind"] == "nb_trans":
        found = [adr_rule.next_repeats(whole["nb_trans"], case["packet_loss_percent"])]
    else:
        present = whole["dr"], whole["tx_power_index"]
        limits = whole["max_dr"], whole["max_tx_power_index"]
        if row["kind"] == "steps":
            found = adr_rule.apply_steps(whole["n_step"], *present, *limits)
        else:
            spare_db = (
                case.get("max_snr_db", 0) - case["required_snr_db"] - case["installation_margin_db"]
            )
            command, logged = adr_rule.Command(*present, whole["nb_trans"]), whole["history_len"]
            found = adr_rule.decide(command, spare_db, logged, 0, *limits, enabled=whole["adr"])
    assert list(found) == expected


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (seen([-10] * 19 + [0]), (9, 16, 1)),  # 10 dB to spare
        (seen([11] * 20), (7, 12, 1)),
        (seen([-5] * 20, sf=7, power_dbm=2), (7, 6, 1)),
        (seen([-5] * 19, sf=7, power_dbm=2), (7, 2, 1)),  # steps down wait for a full history
        (seen([-10] * 20, [*range(19), 20], repeats=2), (12, 16, 2)),  # one lost is 5%
        (seen([-10] * 20, [*range(19), 21]), (12, 16, 2)),
        (seen([-10] * 20, [*range(19), 25]), (12, 16, 3)),
        (seen([-10] * 20, repeats=3), (12, 16, 2)),
        (seen([], sf=9, repeats=3), (9, 16, 3)),
    ],
)
def test_chirpstack_applies_the_rule_to_an_observation(history, expected):
    assert setting(chirpstack(RURAL)(history)) == expected


def test_adr_plus_goes_by_the_mean_and_both_take_a_margin():
    history = seen([-10] * 19 + [0])
    assert setting(adr_plus(RURAL)(history)) == (12, 16, 1)
    assert setting(adr_plus(RURAL, margin_db=4)(history)) == (10, 16, 1)
    assert setting(chirpstack(RURAL, margin_db=4)(history)) == (7, 16, 1)


@pytest.mark.parametrize("policy", [estimator, learned])
def test_a_steady_link_gets_less_margin_than_a_wild_one(policy):
    def budget_db(deviation_db):
        fades = np.log(-np.log((np.arange(20) + 0.5) / 20)) + 0.5772
        sf, power_dbm, _ = setting(policy(RURAL)(seen(2 + deviation_db * fades / 1.2825)))
        return power_dbm + 2.5 * sf

    assert budget_db(1) < budget_db(4)


@pytest.mark.parametrize(("preset", "least"), [("rural", 0.68), ("town", 0.81)])
def test_observations_beat_blindness_and_the_truth_beats_all(preset, least):
    batch = live_batch_env(preset, 12, "selfish")
    names = "estimator", "learned", "constant", "chirpstack"
    makers = {name: lambda b, name=name: POLICIES[name](b.settings, 0) for name in names}
    makers |= {name: REFERENCES[name] for name in ("open_loop", "true_state")}
    found = {name: play(batch, 7, make)["score"] for name, make in makers.items()}
    for name in ("estimator", "learned"):
        assert found["true_state"] > found[name] > least
        assert found[name] > max(found["open_loop"], found["constant"]) + 0.18
        assert found[name] > found["chirpstack"] + 0.16


def test_the_shipped_policy_cooperates():
    batch = live_batch_env("jam", 12, "selfish")
    ours, rival = (
        play(batch, 7, lambda b, p=p: p(b.settings))["score"] for p in (learned, estimator)
    )
    assert ours > rival + 0.1


@pytest.mark.parametrize(
    "settings", [{"fading": "none"}, {"fading": "rayleigh", "region": "us915"}]
)
def test_the_estimator_plays_other_channels_and_actions(settings):
    batch = live_batch_env("town", 4, "selfish", **settings)
    rival = play(batch, 0, lambda b: chirpstack(b.settings))["score"]
    assert play(batch, 0, lambda b: estimator(b.settings))["score"] > rival + 0.1


def test_the_shipped_policy_is_small_refuses_other_actions_and_loads_no_torch(tmp_path):
    assert SHIPPED.stat().st_size < 500_000
    with pytest.raises(InputError, match=r"8 power_levels.*10 power_levels"):
        learned(preset_settings("paper"))
    (tmp_path / "cut").write_bytes(SHIPPED.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut off"):
        learned(RURAL, weights=tmp_path / "cut")
    script = (
        "import sys, lora_env; from agents.policies import learned; b = lora_env.live_batch_env();"
        "learned(b.settings)(b.reset()); sys.exit(bool({'torch', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


def test_adr_plus_never_repeats():
    batch = live_batch_env("jam", 2, "selfish")
    most = {}
    for rule in (adr_plus, chirpstack):
        play(batch, 0, lambda b, rule=rule: rule(b.settings))
        most[rule] = batch.actions.repeats[batch.last_round.action].max()
    assert most == {adr_plus: 1, chirpstack: 3}


@pytest.mark.parametrize(
    ("preset", "expected"), [("rural", 0.472), ("town", 0.661), ("jam", 0.336), ("storm", 0.173)]
)
def test_the_rule_at_every_uplink_scores_as_an_independent_model_of_the_server(preset, expected):
    batch = live_batch_env(
        preset, 128, "selfish", frames_per_step=needs_of(chirpstack).frames_per_step
    )
    assert play(batch, 7, lambda b: chirpstack(b.settings))["score"] == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize(("preset", "lead"), [("swarm", 0.1), ("sync", 0.15), ("ration", 0.05)])
def test_the_planner_gains_by_setting_all_devices_together(preset, lead):
    batch = live_batch_env(preset, 2, "selfish", max_cycles=15)
    planned, alone = (
        play(batch, 7, REFERENCES[name])["score"] for name in ("planner", "true_state")
    )
    assert planned > alone + lead


def test_the_estimator_does_not_take_collisions_of_clocks_for_weak_links():
    assert (
        play(live_batch_env("sync", 6, "selfish"), 7, lambda b: estimator(b.settings))["score"]
        > 0.25
    )


def test_triage_spends_a_ration_better_than_chance_does():
    batch = live_batch_env("ration", 8, "selfish")
    central, local = (
        play(batch, 7, lambda b, p=p: p(b.settings))["score"] for p in (triage, estimator)
    )
    assert central > local + 0.05


def test_weights_record_their_observation_and_refuse_another(tmp_path, monkeypatch):
    (tmp_path / "saved").write_bytes(Weights.read().to_bytes())
    assert setting(learned(RURAL, weights=tmp_path / "saved")(seen([5] * 20)))[0] == 7
    monkeypatch.setitem(FEATURES, "loss", (0.0, 0.5))
    with pytest.raises(InputError, match="made for another observation"):
        Weights.read(tmp_path / "saved")


def actions_played(policy, batch, rounds=4):
    """[round, device] The actions of a policy or an oracle in the batch's first environment."""
    observations = batch.reset(0)
    act = policy(batch if policy in REFERENCES.values() else batch.settings, 0)
    played = []
    for _ in range(rounds):
        played.append(act(observations))
        observations = batch.step(played[-1])[0]
    return np.array(played)[:, 0]


@pytest.mark.parametrize(
    "name", ["estimator", "triage", "pacer", "learned", "open_loop", "true_state", "planner"]
)
def test_each_device_is_played_for_its_own_floor(name):
    """The devices almost never collide, so each must act as if all others had its floor."""
    drawn = Scenario.preset("rural", devices=12)
    keywords = {"packet_rate_hz": 1e-6, "battery_j": 500 if name == "pacer" else None}
    strict = np.arange(12) % 3 > 0
    low, high, mixed = (
        actions_played(
            (POLICIES | REFERENCES)[name],
            live_batch_env(
                Scenario.from_positions(
                    drawn.device_xy_m, drawn.gateway_xy_m, "rural", pdr_floor=floor, **keywords
                ),
                1,
            ),
        )
        for floor in (0.5, 0.95, np.where(strict, 0.95, 0.5))
    )
    assert (low != high)[:, strict].any()
    np.testing.assert_array_equal(mixed, np.where(strict, high, low))


class SeesOnes:
    def observe(self, world):
        return np.ones((world.settings.devices, 2))


@pytest.mark.parametrize("name", ["pacer", "planner"])
@pytest.mark.parametrize(
    "more",
    [
        {"observation": ["timing"]},
        {"observation": ["frames", "timing"]},
        {"observation": [lambda seen: np.ones((*seen.shape[:2], 3))]},
        {"mechanisms": [SeesOnes]},
    ],
)
def test_the_battery_is_found_whatever_else_is_observed(name, more):
    plain, wider = (
        actions_played((POLICIES | REFERENCES)[name], live_batch_env("battery", 1, devices=6, **k))
        for k in ({}, more)
    )
    np.testing.assert_array_equal(wider, plain)
