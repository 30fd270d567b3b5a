"""The paper's MAAC on the live game: a network for each agent. It loads torch."""

import base64

import torch
from safetensors.torch import load, save

from agents.maac import Learner, Policy
from agents.policies import Act
from mmalora.training.live.tasks import Task
from mmalora.training.maac import BatchCopies
from mmalora.training.settings import Training, workers_that_fit


def train_maac(task: Task, training: Training) -> str:
    """The actors as text, which a cell can save and send."""
    workers_that_fit(task.settings, training, 1)
    torch.set_num_threads(1)
    copies = BatchCopies(task.batch(training.env_copies, training.reward))
    state = Learner(copies, training).train().state_dict()
    return base64.b64encode(save({k: v.contiguous() for k, v in state.items()})).decode()


def maac_act(actors: str) -> Act:
    torch.set_num_threads(1)
    return Policy.from_state(load(base64.b64decode(actors))).act
