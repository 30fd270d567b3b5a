"""`PaperModel` against the kernels, and subclasses of it through every layer of the static game."""

import functools
import itertools
import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import lora_env
from agents.baselines import BASELINES, exhaustive, genetic, rcst, search
from examples.models import ChosenChannel, CodingRate, Reflector, Retransmissions
from lora_env import (
    Allocation,
    InputError,
    PaperModel,
    Scenario,
    batch_env,
    evaluate,
    match_channels,
    simulate,
    upper_bound,
)
from lora_env.paper import Choice
from lora_env.static.rewards import REWARDS
from tests.helpers.samples import ROOT, worked_example

BUSY = {"devices": 10, "gateways": 2, "channels": 2, "packet_rate_hz": 0.05, "duty_cycle": 1}
networks = st.builds(
    Scenario.preset,
    st.just("paper"),
    st.integers(0, 10**6),
    devices=st.integers(1, 12),
    gateways=st.integers(1, 4),
    channels=st.integers(1, 3),
    packet_rate_hz=st.floats(1e-4, 0.3),
    duty_cycle=st.sampled_from([0.01, 0.1, 1]),
    payload_bytes=st.integers(1, 255),
    coding_rate=st.integers(5, 8),
    bandwidth_hz=st.sampled_from([125e3, 250e3, 500e3]),
    path_loss_exponent=st.floats(2, 2.9),
    pdr_floor=st.floats(0, 0.95),
    overhead_mj=st.floats(0, 10),
    fading=st.sampled_from(["rayleigh", "none"]),
)


def step(scenario, reward, seed=0, **keywords):
    batch = batch_env(scenario, None, 2, reward, **keywords)
    first = batch.reset(0)
    actions = np.random.default_rng(seed).integers(
        batch.single_action_space.n, size=first.shape[:2]
    )
    return batch, first, *batch.step(actions)[:2]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(networks, st.sampled_from(list(REWARDS)), st.sampled_from(["paper", "welfare"]))
def test_the_kernels_equal_the_plain_model(compiled, reward, rule):
    plain = compiled.with_settings(model=PaperModel)
    assert upper_bound(plain) == pytest.approx(upper_bound(compiled), rel=1e-9)
    allocation = rcst(compiled)
    np.testing.assert_allclose(
        evaluate(plain, allocation).pdr, evaluate(compiled, allocation).pdr, atol=1e-9
    )
    channels = match_channels(compiled, rule=rule).channel
    if compiled.settings.fading != "none":  # where rounding decides between tied swaps
        np.testing.assert_array_equal(match_channels(plain, rule=rule).channel, channels)
    ours, theirs = (step(network, reward, assignment=channels)[1:] for network in (plain, compiled))
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-6)


def test_the_plain_model_gives_the_worked_example():
    choice = Choice(
        device=np.arange(3), sf=np.array([7, 12, 12]), tx_power_dbm=np.array([14, 20, 16])
    )
    model = PaperModel(worked_example("paper"))
    (pdr,) = model.pdr(choice, np.ones((1, 3), bool))
    assert pdr == pytest.approx([0.884242, 0.996352, 0.987111], abs=1e-6)
    assert model.ee(choice, pdr) == pytest.approx([18944.569, 322.319, 469.602], abs=1e-3)


def test_one_search_finds_each_equation_and_definition():
    files = [*ROOT.glob("lora_env/**/*.py"), *ROOT.glob("agents/maac/*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    cited = {int(number) for number in re.findall(r"Eq\. (\d+)", source)}
    assert set(range(1, 31)) - cited == set()
    assert set(re.findall(r"Definition (\d)", source)) == set("1234")
    assert len((ROOT / "lora_env/paper.py").read_text(encoding="utf-8").splitlines()) < 300


def direct(scenario, model, chosen, keep):
    """Return the PDR and the EE of the kept devices, with one built-in evaluation or loop each."""
    sf, power_dbm, channel = chosen.sf[keep], chosen.tx_power_dbm[keep], chosen.channel[keep]
    rate = getattr(chosen, "coding_rate", 0 * chosen.sf + 5)[keep]
    settings = scenario.settings
    east = scenario.device_xy_m[keep, 0] > scenario.gateway_xy_m[:, 0].mean()
    received = (
        10 ** ((power_dbm + 6 * east * (model is Reflector)) / 10)[:, None] * scenario.gain[keep]
    )
    airtime = np.array(
        [settings.replace(coding_rate=r).airtime_s[f - 7] for r, f in zip(rate, sf, strict=True)]
    )
    sensitivity = 10 ** ((np.take(settings.sensitivity_dbm, sf - 7) - 0.5 * (rate - 5)) / 10)
    at_gateways = np.exp(-sensitivity[:, None] / received)
    for i, j in itertools.permutations(range(len(sf)), 2):
        if channel[i] == channel[j]:
            window = airtime[i] + airtime[j] - 3 * 2.0 ** sf[i] / 125e3
            overlap = 1 - np.exp(-settings.packet_rate_hz * window)
            ratio = 10 ** (settings.capture_db[sf[i] - 7][sf[j] - 7] / 10)
            at_gateways[i] *= 1 - overlap + overlap * np.exp(-ratio * received[j] / received[i])
    once = 1 - (1 - at_gateways).prod(axis=1)
    energy_j = settings.transmitter.draw_w(power_dbm) * airtime
    if model is not Retransmissions:
        return once, 160 * once / energy_j
    pdr = 1 - (1 - once) ** 3
    return pdr, 160 * pdr / (energy_j * (1 + (1 - once) + (1 - once) ** 2))


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("model", [Retransmissions, Reflector, CodingRate, ChosenChannel])
def test_each_examples_rewards_equal_a_direct_calculation(model, reward):
    scenario = Scenario.preset("paper", model=model, pdr_floor=0.3, **BUSY)
    batch, _, _, rewards = step(scenario, reward, normalize_reward=False)
    chosen = batch.allocation()
    groups = 0 * chosen.channel if model is ChosenChannel else chosen.channel
    assert rewards[0].any()
    for device, group in enumerate(groups):
        members = np.flatnonzero(groups == group)
        (pdr, ee), (others_pdr, others_ee) = (
            direct(scenario, model, chosen, keep) for keep in (members, members[members != device])
        )
        n, served, own = len(members), pdr >= 0.3, members == device
        paper = ee.sum() / n + (1 - 1 / n) * (ee.sum() / n - others_ee.sum() / (n - 1))
        expected = {
            "paper": served[own].item() * paper,
            "difference": ee @ served - others_ee @ (others_pdr >= 0.3),
            "selfish": (served * ee)[own].item(),
            "team": ee @ served / n,
        }
        assert rewards[0, device] == pytest.approx(expected[reward], rel=1e-6, abs=1e-6)


class Louder(PaperModel):
    def received_mw(self, choice):
        return 4 * super().received_mw(choice)


@pytest.mark.parametrize("name", ["rcst", "distance", "adr", "selfish", "ef_lora"])
def test_a_baseline_follows_the_model_as_it_follows_the_same_change_of_a_setting(name):
    network = BUSY | {"pdr_floor": 0.3}
    custom = Scenario.preset("paper", model=Louder, **network)
    built_in = Scenario.preset("paper", antenna_gain_db=10 * np.log10(4), **network)
    found, expected = (
        evaluate(one, BASELINES[name](one, 0)).served_ee for one in (custom, built_in)
    )
    assert found == pytest.approx(expected, rel=1e-6)
    plain = Scenario.preset("paper", **network)
    assert found != pytest.approx(evaluate(plain, BASELINES[name](plain, 0)).served_ee, rel=1e-3)


def test_an_overridden_observation_has_its_own_space_in_every_adapter():
    class Wide(PaperModel):
        def observation(self, choice, pdr, ee):
            return np.column_stack([super().observation(choice, pdr, ee), -choice.sf])

    env = lora_env.parallel_env("tiny", model=Wide)
    parallel_api_test(env, 5)
    assert env.observation_space("node_0").shape == (5,)
    assert env.reset()[0]["node_0"] in env.observation_space("node_0")
    assert lora_env.env("tiny", model=Wide).observation_space("node_0").shape == (5,)
    keys = [key for key in gymnasium.registry if key.startswith("lora_env/") and "Live" not in key]
    for key in keys:
        env = gymnasium.make(key, scenario="tiny", model=Wide)
        assert np.min(env.reset(seed=0)[0]) <= -7


def test_a_further_component_is_in_the_allocation():
    batch = step(Scenario.preset("tiny", model=CodingRate), "paper")[0]
    batch.step(np.full((2, 8), 4 * 11 + 2))
    assert vars(batch.allocation()).keys() == {"channel", "sf", "tx_power_dbm", "coding_rate"}
    assert (batch.allocation().coding_rate == 7).all()
    assert (batch.allocation().sf == 8).all()


def test_with_the_channel_as_an_action_all_play_together_without_a_quota():
    batch = batch_env("tiny", num_envs=1, model=ChosenChannel)
    batch.reset()
    batch.step(np.full((1, 8), 60 + 59))
    assert batch.allocation().channel.tolist() == [1] * 8


@pytest.mark.parametrize(
    ("method", "result", "message"),
    [
        ("pdr", lambda sending: 2.0 * sending, "from 0 to 1"),
        ("pdr", lambda sending: sending[0], "shape"),
        ("pdr_at_gateways", lambda sending: np.nan * sending, "NaN|finite"),
    ],
)
def test_a_wrong_result_names_its_method(method, result, message):
    model = type("Wrong", (PaperModel,), {method: lambda self, choice, sending: result(sending)})
    with pytest.raises(InputError, match=rf"Wrong\.{method}\b.*({message})"):
        batch_env("tiny", model=model).reset()


@pytest.mark.parametrize(
    "call",
    [lambda one: simulate(one, rcst(one)), search, lora_env.live_batch_env],
    ids=["simulate", "search", "live"],
)
def test_what_cannot_follow_the_model_refuses_it_by_name(call):
    with pytest.raises(InputError, match="Reflector"):
        call(Scenario.preset("tiny", model=Reflector))


def test_a_reward_function_can_rebuild_the_papers_reward():
    def rebuilt(step):
        n = step.pdr.shape[1]
        total = step.ee_bits_per_j.sum(axis=1, keepdims=True)
        effect = total / n - step.others_ee_bits_per_j / (n - 1)
        return step.served * (total / n + (1 - 1 / n) * effect) / (step.upper_bound / n)

    for model in ("paper", Reflector):
        scenario = Scenario.preset("paper", model=model, **BUSY | {"channels": 1})
        np.testing.assert_allclose(
            step(scenario, rebuilt)[3], step(scenario, "paper")[3], atol=1e-9
        )


@pytest.mark.parametrize("model", ["joint", functools.partial(Reflector, gain_db=3), ChosenChannel])
def test_exhaustive_equals_trying_every_allocation(model):
    small = {"devices": 3, "power_levels": 2, "packet_rate_hz": 0.5, "cell_radius_m": 4000}
    scenario = Scenario.preset("paper", model=model, **BUSY | small)
    options = list(itertools.product(range(7, 13), scenario.settings.power_levels_dbm))
    best = max(
        evaluate(scenario, Allocation(channels, *zip(*chosen, strict=True))).served_ee
        for chosen in itertools.product(options, repeat=3)
        for channels in ([0, 0, 1], [0, 1, 0], [1, 0, 0])
    )
    assert evaluate(scenario, exhaustive(scenario)).served_ee == pytest.approx(best, rel=1e-12)


def test_exhaustive_refuses_a_large_network():
    with pytest.raises(InputError, match="at most 10 devices"):
        exhaustive(Scenario.preset("paper"))


def test_genetic_comes_near_the_search_and_keeps_the_quota():
    scenario = Scenario.preset("dense", devices=10)
    found = genetic(scenario, generations=150)
    assert np.bincount(found.channel).max() <= 3
    assert (
        evaluate(scenario, found).served_ee > 0.97 * evaluate(scenario, search(scenario)).served_ee
    )


def test_importing_the_environments_loads_no_reader_of_users_files():
    script = "import sys, lora_env; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    readers = (
        "lora_env.files.sites",
        "lora_env.files.tables",
        "pyproj",
        "python_calamine",
        "charset_normalizer",
        "defusedxml",
    )
    assert [name for name in loaded if name.startswith(readers)] == []
