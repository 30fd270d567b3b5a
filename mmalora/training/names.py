"""How a method is written: a name, then any options, as in `ippo,learning_rate=0.003,hidden=32`."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from lora_env import InputError


def split_name(text: str) -> tuple[str, dict[str, Any]]:
    """The name and its options. A value is read as TOML, or else as plain text."""
    name, *pairs = re.split(r",\s*(?=[\w-]+\s*=)", text.strip())
    if "," in name or "=" in name:
        raise InputError(
            f"{text!r} is no method; write its options as NAME,OPTION=VALUE,OPTION=VALUE"
        )
    options: dict[str, Any] = {}
    for pair in pairs:
        key, _, value = map(str.strip, pair.partition("="))
        key = key.replace("-", "_")
        if key in options:
            raise InputError(f"{text!r} gives {key} twice; name the method once for each value")
        try:
            options[key] = tomllib.loads(f"v = {_TRUTHS.get(value, value)}")["v"]
        except tomllib.TOMLDecodeError:
            options[key] = value
    return name, options


_TRUTHS = {"True": "true", "False": "false"}


def joined_name(name: str, options: Mapping[str, Any]) -> str:
    """The reverse, with the options in one order."""
    written = (
        f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in sorted(options.items())
    )
    return ",".join([name, *written])
