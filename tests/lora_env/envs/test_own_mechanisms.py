"""The hook for mechanisms and observations, and the three mechanisms that are built on it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from pettingzoo import test as checks

from examples.churn import Churn
from lora_env import InputError, Scenario, batch_env, live_batch_env, live_env, live_features
from tests.helpers.samples import ROOT
from tests.helpers.stage import SF7_2_DBM_MJ, SF7_8_DBM_MJ, Stage, action

CHEAPEST = action(7, 2)


def writing(**values):
    """Return a mechanism that writes these values into the world before each scored round."""

    class Writes:
        def before_round(self, world, rng):
            for name, value in values.items() if world.round else ():
                getattr(world, name)[...] = value

    return Writes


class Noisy:
    def __init__(self, world, rng):
        self.rng, self.gain_db = rng, world.extra_gain_db

    def before_round(self, world, rng):
        self.gain_db[...] = self.rng.normal(0, 5, self.gain_db.shape)
        world.channel_loss[:] = rng.random() / 2


def weakest(observations):
    return observations[..., 9]


def played(batch, seed=3, steps=4):
    rng = np.random.default_rng(0)
    seen = [] if seed is None else [batch.reset(seed)]
    for _ in range(steps):
        actions = rng.integers(batch.single_action_space.n, size=batch.num_agents)
        seen += batch.step(np.tile(actions, (batch.num_envs, 1)))[:2]
    return np.concatenate([part.reshape(batch.num_envs, -1) for part in seen], axis=1)


@pytest.mark.parametrize("preset", ["town", "field", "sync", "meters"])
def test_a_mechanism_that_only_draws_leaves_the_episodes_as_they_were(preset):
    class Draws:
        def before_round(self, world, rng):
            rng.random(world.round + 1)

    plain, hooked = (live_batch_env(preset, 2, max_cycles=2, mechanisms=m) for m in ([], [Draws]))
    np.testing.assert_allclose(played(plain, steps=45), played(hooked, steps=45), atol=1e-6)


def test_extra_gain_counts_frame_by_frame_and_in_hindsight(monkeypatch):
    """At 2 dBm the link has 2.5 dB to spare; three frames then lose 7 dB, and 18 must arrive."""
    fade_db = np.zeros((20, 1))
    fade_db[:3] = -7
    stage = Stage(monkeypatch, [-5], mechanisms=[writing(extra_gain_db=fade_db)])
    stage.step(CHEAPEST)
    assert stage.batch.last_round.arrived.tolist() == [[17]]
    assert [stage.step(action(7, 8))[0] for _ in range(2)][1] == pytest.approx(1)
    assert stage.step(action(7, 16))[0] < SF7_8_DBM_MJ / SF7_2_DBM_MJ / 2


@pytest.mark.parametrize("downlinks", [False, True])
def test_a_silent_device_spends_nothing_disturbs_nobody_and_scores_0(monkeypatch, downlinks):
    mechanism = writing(sending=[True, False])
    stage = Stage(monkeypatch, [0, 30], "difference", mechanisms=[mechanism], downlinks=downlinks)
    stage.start[1] = stage.start[0]  # it would destroy every packet of the other
    for _ in range(8):  # long enough for a back-off
        rewards = stage.step(CHEAPEST, action(9, 4))
    last = stage.batch.last_round
    assert last.arrived.tolist() == [[20, 0]]
    assert last.energy_mj[0, 1] == 0
    assert last.commands[0, 1] == 0
    assert rewards[1] == 0
    assert stage.batch.metrics().ee_bits_per_j[1] == 0


def test_a_pause_is_neither_loss_nor_a_reason_to_back_off(monkeypatch):
    class Pauses:
        def before_round(self, world, rng):
            world.sending[:] = not 2 <= world.round < 10

    stage = Stage(monkeypatch, [20], mechanisms=[Pauses], frames_per_step=10)
    for _ in range(19):
        stage.step(CHEAPEST)
    assert stage.seen["loss"] == [0]
    assert stage.true_settings == [(7, 2, 1)]


def test_foreign_loss_is_by_channel_and_hindsight_meets_the_same_losses():
    loss = [0.6, 0, 0, 0.2]
    near = {"cell_radius_m": 1, "link_loss": 0, "shadowing_db": 0, "channels": 4, "devices": 1}
    batch = live_batch_env("town", 400, mechanisms=[writing(channel_loss=loss)], **near)
    batch.reset(0)
    for _ in range(2):
        scores = batch.step(np.full((400, 1), action(7, 2, 2)))[1]
    twice = batch.last_round
    assert twice.arrived.mean() / 20 == pytest.approx(1 - 0.2**2, abs=0.01)
    # One transmission would have done where 16 of 20 get through at 0.8, which is 63% of rounds.
    assert set(scores[twice.served].round(6)) == {0.5, 1}
    assert np.mean(scores.round(6) == 0.5) == pytest.approx(0.63, abs=0.07)


@pytest.mark.parametrize("how", ["in place", "assigned", "returned"])
def test_a_mechanism_may_replace_the_score(how):
    class Counts:
        def after_round(self, world, last):
            if how == "in place":
                last.score[:] = last.arrived
            elif how == "assigned":
                last.score = last.arrived
            return last.arrived if how == "returned" else None

    batch = live_batch_env("town", 2, "selfish", devices=3, mechanisms=Counts)
    batch.reset(0)
    assert batch.step(np.zeros((2, 3), int))[1].tolist() == batch.last_round.arrived.tolist()


def test_observations_are_appended_in_order_and_are_not_clipped():
    class Far:
        def observe(self, world):
            return world.device_xy_m

    env = live_env("battery", devices=3, observation=[weakest, "timing"], mechanisms=[Far])
    seen = np.array(list(env.reset(seed=0)[0].values()))
    np.testing.assert_array_equal(seen[:, 15], seen[:, 9])
    assert seen[:, 16:18].tolist() == [[1, 1]] * 3
    np.testing.assert_allclose(seen[:, 18:], env.scenario.device_xy_m, rtol=1e-6)
    assert seen[0] in env.observation_space("node_0")
    assert env.state() in env.state_space
    assert live_features(seen, ["timing"])["timing"] == pytest.approx((seen[:, 14] + 1) / 2)
    assert "timing" not in live_features(seen)


def mixed(num_envs=3, **options):
    all_three = {"battery_j": 2, "foreign_loss": 0.3, "devices": 6, "max_cycles": 3}
    return live_batch_env("trackers", num_envs, mechanisms=[Churn, Noisy], **all_three | options)


def test_threads_and_masked_resets_change_nothing():
    np.testing.assert_array_equal(played(mixed(), steps=9), played(mixed(threads=2), steps=9))
    batch, untouched = mixed(max_cycles=9), mixed(max_cycles=9)
    for one in (batch, untouched):
        played(one, steps=2)
    batch.reset([None, 7, None], mask=np.array([False, True, False]))
    after, alone = played(batch, None), mixed(1, max_cycles=9)
    alone.reset(7)
    np.testing.assert_array_equal(after[::2], played(untouched, None)[::2])
    np.testing.assert_array_equal(after[1], played(alone, None)[0])


def test_a_pickle_goes_on_the_same_and_a_fork_draws_the_mechanisms_anew():
    batch = mixed(frames_per_step=10)
    played(batch, steps=3)
    twins = pickle.loads(pickle.dumps(batch)), copy.deepcopy(batch)
    forks = batch.fork(1), batch.fork(1), batch.fork(2)
    future, futures = played(batch, None, 2), [played(one, None, 2) for one in forks]
    for twin in twins:
        np.testing.assert_array_equal(played(twin, None, 2), future)
    np.testing.assert_array_equal(*futures[:2])
    assert len({one.true_channel_loss().tobytes() for one in (batch, *forks[1:])}) == 3


@pytest.mark.filterwarnings("ignore:.*(infinity|NumPy array)")
def test_every_adapter_takes_them():
    options = {"devices": 3, "mechanisms": ["examples.churn:Churn"], "observation": weakest}
    checks.parallel_api_test(live_env("town", **options), num_cycles=40)
    one = gymnasium.make("lora_env/LiveNetwork-v0", **options)
    many = gymnasium.make_vec("lora_env/LiveNetwork-v0", 2, **options)
    assert one.reset(seed=0)[0].shape == (3 * 16,)
    assert many.reset(seed=0)[0].shape == (2, 3 * 16)
    with pytest.raises(InputError, match="only the live game"):
        batch_env("tiny", mechanisms=[Churn])


@pytest.mark.parametrize(
    ("method", "body", "cause"),
    [
        ("before_round", lambda w, _: w.extra_gain_db.fill(np.nan), "extra_gain_db holds NaN"),
        ("before_round", lambda w, _: setattr(w, "sending", [1]), r"sending has shape \(1,\)"),
        ("before_round", lambda w, _: w.channel_loss.fill(1.5), "channel_loss holds 1.5"),
        ("before_round", lambda w, _: setattr(w, "sendng", 0), "world.sendng cannot be set"),
        ("before_round", lambda w, _: w.sending.fill(1 / 0), "ZeroDivisionError"),
        ("after_round", lambda w, last: last.score.fill(np.nan), "score holds NaN"),
        ("after_round", lambda w, last: w.channel_loss.fill(np.nan), "channel_loss holds NaN"),
        ("observe", lambda w: np.zeros((2, 3)), r"shape \(2, 3\)"),
        ("observe", lambda w: np.zeros((3, w.round + 1)), r"it must be \(3, 1\)"),
        ("observe", lambda w: np.full(3, np.inf), "holds inf"),
        ("observe", lambda w: None, "shape"),
    ],
)
def test_a_mechanisms_fault_is_reported_under_its_name(method, body, cause):
    faulty = type("Faulty", (), {method: staticmethod(body)})
    with pytest.raises(InputError, match=f"mechanism Faulty.*{cause}"):
        played(live_batch_env("trackers", 2, devices=3, mechanisms=[Churn, faulty, Noisy]))


@pytest.mark.parametrize("result", [lambda seen: seen[0], lambda seen: seen * np.nan])
def test_an_observations_fault_is_reported_under_its_name(result):
    def broken(observations):
        return result(observations)

    with pytest.raises(InputError, match=r"observation broken: .*(shape|NaN)"):
        live_batch_env("town", 2, devices=3, observation=broken)


def test_the_example_is_short():
    assert len((ROOT / "examples/churn.py").read_text().splitlines()) < 40


def test_a_battery_pays_for_whole_rounds_and_then_falls_silent(monkeypatch):
    """The command and two rounds cost 41 transmissions, and the third round does not fit."""
    stage = Stage(monkeypatch, [20], battery_j=50 * SF7_8_DBM_MJ / 1000, max_cycles=5)
    seen = []
    for _ in range(4):
        reward = stage.step(action(7, 8))[0]
        spent = stage.batch.last_round.energy_mj.item() / SF7_8_DBM_MJ
        seen.append([reward, spent, *stage.observations[0, 0, 14:]])
    expected = [[1, 21, 29 / 50, 0.8], [1, 20, 9 / 50, 0.6], [0, 20, 0, 0.4], [0, 0, 0, 0.2]]
    np.testing.assert_allclose(seen, expected, atol=1e-6)


def test_with_a_battery_harm_counts_whole_devices(monkeypatch):
    stage = Stage(monkeypatch, [0, 30], "difference", battery_j=100)
    stage.step(action(7, 16), action(7, 16))
    stage.start[1] = stage.start[0]
    assert stage.step(action(7, 16), action(7, 16)).tolist() == [0, 1 - 1]


def test_a_channel_is_busy_half_of_the_time_and_changes_at_its_rate():
    batch = live_batch_env("rural", 30, devices=1, foreign_loss=0.4, foreign_change=0.2)
    batch.reset(0)
    losses = [(batch.step(np.zeros((30, 1), int)), batch.true_channel_loss())[1] for _ in range(30)]
    assert set(np.ravel(losses)) == {0, 0.4}
    assert np.mean(losses) / 0.4 == pytest.approx(0.5, abs=0.04)
    assert np.mean(np.diff(losses, axis=0) != 0) == pytest.approx(0.2, abs=0.02)


def walked(network, num_envs, rounds):
    """Return each round's positions and whole gains, as a mechanism sees them after it."""
    seen = []

    class Watches:
        def after_round(self, world, last):
            seen.append((world.device_xy_m.copy(), world.gain_db[:, None] + world.extra_gain_db))

    batch = live_batch_env(network, num_envs, mechanisms=[Watches])
    played(batch, steps=rounds)
    return map(np.array, zip(*seen, strict=True))


def test_the_distance_law_follows_a_walker_at_its_speed_and_the_others_stay():
    still = {"shadowing_db": 0, "moving_share": 0.5, "speed_m_per_s": 0.1}
    network = Scenario.from_positions([[3000, 0], [0, 3000]], [[0, 0]], "town", **still)
    places_m, gains_db = walked(network, 1, 20)
    steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=-1)
    assert sorted(np.median(steps_m, axis=0)) == pytest.approx([0, 0.1 * 20 * 60])
    wavelength_m = 299_792_458 / 868e6
    law_db = 27 * np.log10(wavelength_m / (4 * np.pi * np.linalg.norm(places_m, axis=-1)))
    np.testing.assert_allclose(gains_db[:, :, -1, 0], law_db, atol=1e-3)
    assert len(np.unique(gains_db[0].round(4))) == 20 + 1


def test_shadowing_keeps_its_deviation_and_decorrelates_with_the_way():
    flat = {"path_loss": [(1, 100), (1e5, 100)], "moving_share": 1, "speed_m_per_s": 0.5}
    gains_db = list(walked(Scenario.preset("town", **flat), 1, 20))[1]
    shadow_db = gains_db.transpose(1, 3, 0, 2).reshape(80, -1) + 100
    assert shadow_db.std() == pytest.approx(8, abs=0.3)
    for frames in (1, 4):
        kept = np.corrcoef(shadow_db[:, frames:].ravel(), shadow_db[:, :-frames].ravel())[0, 1]
        assert kept == pytest.approx(np.exp(-30 * frames / 110), abs=0.03)


def test_a_users_writes_last_beside_those_of_the_built_in_mechanisms():
    seen = []

    class Writes:
        def __init__(self, world, rng):
            world.channel_loss[:], world.extra_gain_db[...] = 0.2, 3

        def before_round(self, world, rng):
            seen.append([*world.channel_loss, world.extra_gain_db.std(), *world.sending])

        def after_round(self, world, last):
            assert world.channel_loss[0] in (0.2, pytest.approx(0.6))
            world.sending[0] &= world.round < 1

    everything = {"foreign_loss": 0.5, "foreign_change": 1, "battery_j": 99, "devices": 2}
    played(live_batch_env("trackers", 1, mechanisms=[Writes], **everything), steps=3)
    assert seen[-4:] == [[0.2, 0, True, True]] * 2 + [[0.2, 0, False, True]] * 2


def test_each_built_in_mechanism_has_a_place_in_the_picture():
    from matplotlib.figure import Figure

    batch = mixed(1)
    played(batch, steps=3)
    batch.draw(figure := Figure())
    texts = " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
    assert [word for word in ("way", "busy", "empty") if word not in texts] == []


@pytest.mark.parametrize("reward", ["selfish", "team", "priced", lambda last: last.score])
def test_harm_is_the_same_under_every_reward(reward):
    batches = [live_batch_env("jam", 2, name) for name in ("difference", reward)]
    for batch in batches:
        batch.reset(0)
        rewards = batch.step(np.full((2, batch.num_agents), action(9, 16)))[1]
    assert batches[0].last_round.harm.max() > 0
    np.testing.assert_array_equal(batches[1].last_round.harm, batches[0].last_round.harm)
    if reward == "selfish":
        np.testing.assert_array_equal(rewards, batches[1].last_round.score)


def changing(statement):
    class Changes:
        def after_round(self, world, last):
            if world.round:
                exec(statement, {"world": world, "last": last})

    return Changes


FIXED = ["settings", "round", "rounds", "period_s", "placed", "gateway_xy_m", "gain_db", "gains_db"]


@pytest.mark.parametrize("forked", [False, True])
@pytest.mark.parametrize(
    ("statement", "named"),
    [
        *((f"world.{name} = world.{name}", f"world.{name}") for name in FIXED),
        ("world.gateway_xy_m += 1", "world.gateway_xy_m"),
        ("world.gain_db[0] = -90", "world.gain_db"),
        ("world.sendig = 0", "world.sendig"),
        ("world.device_xy_m = [1, 2, 3]", "world.device_xy_m"),
        ("last.energy_mj = 0", "last.energy_mj"),
        ("last.arrived[:] = 0", "`last`"),
    ],
)
def test_a_write_that_would_have_no_effect_is_refused_by_name(statement, named, forked):
    batch = live_batch_env("rural", 1, devices=2, mechanisms=[changing(statement)])
    batch.reset(0)
    with pytest.raises(InputError, match=named):
        (batch.fork() if forked else batch).step([[0, 0]])
