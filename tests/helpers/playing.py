"""An episode of the live game under a policy that is made from the batch, after its reset."""

from unittest import mock

from mmalora.games import live
from mmalora.games.game import Task


def play(batch, seed, make):
    task = Task(live.LIVE, "given", "given", batch.settings)
    with mock.patch.object(live, "make_env", return_value=batch):
        return live.score_episode(lambda settings, seed: make(batch), task, batch.num_envs, seed)
