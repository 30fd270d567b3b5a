"""Resuming a stopped run, while watching what its learner starts from."""

import shutil
from pathlib import Path

import numpy as np

import mmalora
from mmalora.algorithms.checkpoints import read_checkpoint


def check_resumes(sample, learner, networks, monkeypatch):
    """Resume a copy of a run of one job, whose learner must start from the saved state."""
    shutil.copytree(sample, "run")
    saved = read_checkpoint(Path("run/checkpoints/shared.safetensors"))
    first_state = {}

    def step(self, original=learner.step):
        if not first_state:
            first_state.update({name: np.array(array) for name, array in self.state().items()})
        return original(self)

    monkeypatch.setattr(learner, "step", step)
    run = mmalora.train(resume="run")
    weights = [name for name in saved.arrays if name.startswith(networks)]
    assert weights
    for name in weights:
        np.testing.assert_array_equal(first_state[name], saved.arrays[name], name)
    assert run.curve[: len(saved.curve)] == saved.curve
    assert run.curve[-1]["agent_steps"] > saved.curve[-1]["agent_steps"]
    return run
