"""The radio: airtime, path loss, transceivers and regions."""

from lora_env.radio.airtime import MAX_SF, MIN_SF, SPREADING_FACTORS
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered
from lora_env.radio.fading import (
    LEAST_FADING_DB,
    RAYLEIGH_DB,
    RAYLEIGH_LEVEL_DB,
    WEIBULL_SCALE,
    clear_chance,
)
from lora_env.radio.regions import (
    OVERHEAD_BYTES,
    POWER_STEP_DB,
    REGION_BANDWIDTH_HZ,
    REGIONS,
    Region,
    region_name,
)
from lora_env.radio.transceivers import NOISE_DBM, RADIOS, REQUIRED_SNR_DB, sensitivity_at_dbm

__all__ = [
    "FULL_POWER_AFTER",
    "LEAST_FADING_DB",
    "MAX_SF",
    "MIN_SF",
    "NOISE_DBM",
    "OVERHEAD_BYTES",
    "POWER_STEP_DB",
    "RADIOS",
    "RAYLEIGH_DB",
    "RAYLEIGH_LEVEL_DB",
    "REGIONS",
    "REGION_BANDWIDTH_HZ",
    "REQUIRED_SNR_DB",
    "SPREADING_FACTORS",
    "WEIBULL_SCALE",
    "Region",
    "clear_chance",
    "rates_lowered",
    "region_name",
    "sensitivity_at_dbm",
]
