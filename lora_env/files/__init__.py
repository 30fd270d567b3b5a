"""What users bring and keep: scenario files, site files and uplink logs."""

from lora_env.files.csv_output import csv_text, unguard_id
from lora_env.files.logs.frames import Frames, frames_by_device
from lora_env.files.logs.reader import read_logs
from lora_env.files.logs.store import Store, plain_eui
from lora_env.files.saving import format_needed, preset_file, refuse_overwriting, scenario_files
from lora_env.files.scenario_file import (
    FILE_KEYS,
    build_scenario,
    check_format_version,
    read_config,
)
from lora_env.files.sites.placing import FAR_M
from lora_env.files.sites.projection import middle_deg, to_degrees, to_metres
from lora_env.files.sites.reader import read_sites
from lora_env.files.sites.reading import READING_KEYS, Reading
from lora_env.files.text import SiteFileWarning, decode, read_bytes

__all__ = [
    "FAR_M",
    "FILE_KEYS",
    "READING_KEYS",
    "Frames",
    "Reading",
    "SiteFileWarning",
    "Store",
    "build_scenario",
    "check_format_version",
    "csv_text",
    "decode",
    "format_needed",
    "frames_by_device",
    "middle_deg",
    "plain_eui",
    "preset_file",
    "read_bytes",
    "read_config",
    "read_logs",
    "read_sites",
    "refuse_overwriting",
    "scenario_files",
    "to_degrees",
    "to_metres",
    "unguard_id",
]
