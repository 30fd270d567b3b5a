"""An animation of each live task, for its page. They are drawn when the site is built."""

import mmalora
from agents.policies import estimator
from lora_env.network.presets import LIVE_PRESETS
from mmalora.experiments.runner import key_of
from mmalora.games.live import LIVE, OPEN_TASKS, animation

EVERY = 3  # rounds between two pictures


def task_animation(name):
    """An open task is played by its best learner, and any other by `estimator`."""
    policy = mmalora.load(f"pretrained/{name}").policy if name in OPEN_TASKS else estimator
    return animation(policy, LIVE.task({"preset": name}), 0, EVERY)


def write_animations(folder):
    """Draw all, unless the folder holds those of this very code."""
    stamp = folder / "drawn_by"
    if stamp.exists() and stamp.read_text() == key_of():
        return
    folder.mkdir(exist_ok=True)
    for name in LIVE_PRESETS:
        (folder / f"{name}.gif").write_bytes(task_animation(name))
    stamp.write_text(key_of())
