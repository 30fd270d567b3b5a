"""What each device of a channel group earns for a step, in bits per joule.

Each reward takes `ee` and `served` as [case, device]. In case 0 all devices send, and in case
1 + i device i is silent. `served` is the indicator of Eq. 24: whether a PDR reaches its floor.
`weight` is the paper's rho. The built-in models run the compiled form in `kernels/step.py`.
"""

import numpy as np

from lora_env.arrays import BoolArray, FloatArray


def paper(ee: FloatArray, served: BoolArray, weight: float) -> FloatArray:
    """Return the paper's reward (Eq. 23): the group's EE, and a device's effect on its mean."""
    size = ee.shape[1]
    group_ee = ee[0].sum()
    others_ee = ee[1:].sum(axis=1)
    effect = group_ee / size - others_ee / max(size - 1, 1)
    return np.asarray(served[0] * (weight * group_ee + (1 - weight) * effect))


def difference(ee: FloatArray, served: BoolArray, weight: float) -> FloatArray:
    """Return the group's served EE, less the others' served EE with the device silent."""
    served_ee = (served * ee).sum(axis=1)
    return np.asarray(served_ee[0] - served_ee[1:])


def selfish(ee: FloatArray, served: BoolArray, weight: float) -> FloatArray:
    """Return each device's own EE, if it is served."""
    return np.asarray(served[0] * ee[0])


def team(ee: FloatArray, served: BoolArray, weight: float) -> FloatArray:
    """Return the group's mean served EE, to every device."""
    return np.full(ee.shape[1], np.mean(served[0] * ee[0]))


REWARDS = {reward.__name__: reward for reward in (paper, difference, selfish, team)}
