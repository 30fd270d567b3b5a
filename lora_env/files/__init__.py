"""What users bring and keep: scenario files and site files."""

from lora_env.files.csv_output import csv_text, unguard_id
from lora_env.files.scenario_file import (
    build_scenario,
    check_format_version,
    preset_file,
    read_config,
    refuse_overwriting,
    scenario_files,
)
from lora_env.files.sites.projection import to_degrees
from lora_env.files.text import decode, read_bytes

__all__ = [
    "build_scenario",
    "check_format_version",
    "csv_text",
    "decode",
    "preset_file",
    "read_bytes",
    "read_config",
    "refuse_overwriting",
    "scenario_files",
    "to_degrees",
    "unguard_id",
]
