"""The radio: airtime, path loss, transceivers and regions."""

from lora_env.radio.airtime import MAX_SF, MIN_SF, SPREADING_FACTORS
from lora_env.radio.fading import (
    LEAST_FADING_DB,
    RAYLEIGH_DB,
    RAYLEIGH_LEVEL_DB,
    WEIBULL_SCALE,
    clear_chance,
)
from lora_env.radio.regions import POWER_STEP_DB, REGIONS
from lora_env.radio.transceivers import REQUIRED_SNR_DB, sensitivity_at_dbm

__all__ = [
    "LEAST_FADING_DB",
    "MAX_SF",
    "MIN_SF",
    "POWER_STEP_DB",
    "RAYLEIGH_DB",
    "RAYLEIGH_LEVEL_DB",
    "REGIONS",
    "REQUIRED_SNR_DB",
    "SPREADING_FACTORS",
    "WEIBULL_SCALE",
    "clear_chance",
    "sensitivity_at_dbm",
]
