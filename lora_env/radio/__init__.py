"""The radio: airtime, path loss, transceivers and regions."""

from lora_env.radio.airtime import MIN_SF, SPREADING_FACTORS
from lora_env.radio.regions import POWER_STEP_DB, REGIONS
from lora_env.radio.transceivers import sensitivity_at_dbm

__all__ = ["MIN_SF", "POWER_STEP_DB", "REGIONS", "SPREADING_FACTORS", "sensitivity_at_dbm"]
