"""Every learner keeps its tensors on the device that it is given."""

import importlib

import numpy as np
import pytest

from agents import maac, ppo, pqn, soft_q
from agents.policies import layout_of
from lora_env import live_batch_env
from tests.helpers.other_device import DEVICE, Elsewhere, OtherDevice

pytestmark = pytest.mark.filterwarnings("ignore:.*to a meta parameter")
BRIEF_MAAC = {"updates": 2, "batch_size": 2, "discount": 0.5, "attended": 2}
LEARNERS = {
    "ippo": (ppo, ppo.Config(iterations=2)),
    "mappo with all": (ppo, ppo.Config(iterations=2, critic="state", memory="gru", heads=1)),
    "pqn": (pqn, pqn.Config(iterations=2)),
    "soft_q": (soft_q, soft_q.Config(updates=2, updates_per_episode=1)),
    "maac": (maac, maac.Config(**BRIEF_MAAC)),
    "maac-shared": (maac, maac.SharedConfig(actor_attention="learned", **BRIEF_MAAC)),
}


def trained(package, config, device):
    envs = live_batch_env("town", 2, devices=3, max_cycles=2)
    config = config.model_copy(update={"torch_device": device})
    learner = package.Learner(envs, config=config, layout=layout_of(envs.settings))
    learner.step()
    learner.load_state(learner.state())
    learner.step()
    return learner


@pytest.mark.parametrize("name", LEARNERS)
def test_it_trains_and_resumes_on_another_device(name, monkeypatch):
    expected = trained(*LEARNERS[name], "cpu").weights()
    adam = importlib.import_module("torch.optim.adam")
    monkeypatch.setattr(adam, "_device_dtype_check_for_fused", lambda parameter: None)
    with OtherDevice():
        learner = trained(*LEARNERS[name], DEVICE)
        found = learner.weights()
    assert all(isinstance(p, Elsewhere) for p in learner._parameters)
    assert found.keys() == expected.keys()
    assert all(np.isfinite(array).all() for array in found.values())


def test_a_device_that_is_not_there_is_refused_by_name():
    with pytest.raises(ValueError, match="torch_device is 'cuda:99'"):
        trained(*LEARNERS["ippo"], "cuda:99")
