"""What users bring and keep: scenario files and site files."""

from lora_env.files.saving import preset_file, refuse_overwriting, scenario_files
from lora_env.files.scenario_file import (
    FILE_KEYS,
    FORMAT_VERSION,
    SAVED_KEYS,
    build_scenario,
    check_format_version,
    overridden,
    read_config,
)
from lora_env.files.sites.placing import FAR_M
from lora_env.files.sites.projection import middle_deg, to_degrees, to_metres
from lora_env.files.sites.reader import read_sites
from lora_env.files.sites.reading import READING_KEYS, Reading, named_columns

__all__ = [
    "FAR_M",
    "FILE_KEYS",
    "FORMAT_VERSION",
    "READING_KEYS",
    "SAVED_KEYS",
    "Reading",
    "build_scenario",
    "check_format_version",
    "middle_deg",
    "named_columns",
    "overridden",
    "preset_file",
    "read_config",
    "read_sites",
    "refuse_overwriting",
    "scenario_files",
    "to_degrees",
    "to_metres",
]
