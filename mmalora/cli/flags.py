"""Makes a command's flags and their help from a function's signature and docstring."""

import argparse
import contextlib
import inspect
import itertools
import os
import re
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NoReturn

import docstring_parser
from pydantic import BaseModel, Field
from pydantic.fields import FieldInfo

from lora_env import InputError, Settings
from lora_env.errors import nearest_name
from lora_env.network.presets import PRESETS
from lora_env.network.settings import DECLARED
from lora_env.user_code import listed, parse_value
from mmalora.api.keywords import OPTION_FIELDS
from mmalora.results.rows import Row


class SiteFlags(BaseModel):
    """Site files: CSV, aligned text, xlsx, JSON, GeoJSON, KML, KMZ or GPX; degrees or metres."""

    gateways_file: str | None = Field(None, description="A file of the gateways' positions.")
    devices_file: str | None = Field(
        None,
        description="A file of the devices' positions. Without it, they are scattered over the "
        "cells.",
    )
    crs: str | None = Field(
        None, description="The system of x and y, such as EPSG:25832; local for plain metres."
    )
    skip_unplaced: bool = Field(False, description="Leave out the rows that have no position.")
    gateways_columns: tuple[str, ...] = Field(
        (),
        description="The gateways file's columns, as ROLE=TITLE, for id, lat, lon, x, y, latlon "
        "or lonlat.",
    )
    devices_columns: tuple[str, ...] = Field((), description="The same for the devices file.")
    gateways_sheet: str | None = Field(None, description="The worksheet that holds the gateways.")
    devices_sheet: str | None = Field(None, description="The worksheet that holds the devices.")
    encoding: str | None = Field(
        None,
        description="The text encoding of the files, such as cp1251 or gbk; by default it is "
        "detected.",
    )


class NetworkFlags(BaseModel):
    """Which network. A flag overrides the config file, which overrides the preset."""

    preset: str | None = Field(None, description=f"The network: {', '.join(PRESETS)}.")
    seed: int = Field(0, description="Seeds the layout and the methods.")


# The flags that a function takes as further keywords, by the title of their group.
GROUPS: dict[str, dict[str, Any]] = {
    "output": {"json": FieldInfo(annotation=bool, description="Print the results as JSON.")},
    "network": NetworkFlags.model_fields,
    "site files": SiteFlags.model_fields,
    "settings": Settings.model_fields,
    "algorithm options": OPTION_FIELDS,
}


class Parser(argparse.ArgumentParser):
    """Parses one command, and passes on only the flags that were given. An error is one line.

    Args:
        command: Its name.
        function: The function whose parameters are its own flags.
        groups: The keys of its further `GROUPS`.
        main: The flags that `--help` shows, or None for all.
        example: A command line for the end of the help.
    """

    def __init__(
        self,
        command: str,
        function: Callable[..., Any],
        groups: Sequence[str],
        main: Collection[str] | None,
        example: str,
    ) -> None:
        doc = docstring_parser.parse(function.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)
        super().__init__(
            f"mmalora {command}",
            epilog=f"example: mmalora {command} {example}",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
        self._main = main
        self._switches: dict[str, bool] = {}  # whether each flag is a boolean
        description = f"{doc.short_description} {doc.long_description or ''}"
        self.description = description.replace("%", "%%")
        self.usage = f"{self.prog} [flags]"
        self.add_argument("--help-all", action="help", help="Show all flags, and exit.")
        texts = {
            param.arg_name: str(param.description).partition("\n\n")[0] for param in doc.params
        }
        hints = typing.get_type_hints(function)
        for name, param in inspect.signature(function).parameters.items():
            if name in ("run", "logs"):
                self.usage += f" [{name.upper()}]"
                self.add_argument(name, nargs="?" if name == "run" else "+", help=texts[name])
            elif name in texts and name not in ("callback", "progress", "battery"):
                self._add_flag(self, name, hints[name], texts[name], param.default)
        sections: dict[str, Any] = {}
        for title in groups:
            for name, about in GROUPS[title].items():
                if f"--{name.replace('_', '-')}" not in self._switches:
                    by_topic = title == "settings" and not main
                    section = f"settings: {DECLARED[name].group}" if by_topic else title
                    if section not in sections:
                        sections[section] = self.add_argument_group(section)
                    group = sections[section]
                    default = about.default if title in ("settings", "network") else None
                    self._add_flag(group, name, about.annotation, _described(about), default)

    def _add_flag(self, group: Any, name: str, hint: Any, text: str, default: Any) -> None:
        """Add a flag whose values follow from a type."""
        is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
        hints = typing.get_args(hint) if is_union else [hint]
        kinds = {typing.get_origin(one) or one for one in hints}
        numeric = bool(re.search(r"\b(int|float)\b", str(hint))) and not kinds & {str, os.PathLike}
        options: Row = {"type": _number if numeric else str, "metavar": "N" if numeric else "NAME"}
        if bool in kinds:
            options = {"type": _boolean, "metavar": "[BOOL]"}
        elif Mapping in kinds:
            options = {"nargs": "*", "action": _Lists, "metavar": "NAME=A,B"}
        elif Iterable in kinds or (kinds & {tuple, Sequence, Collection} and str not in kinds):
            options["nargs"] = "*"
        elif os.PathLike in kinds or name.endswith("_file"):
            options["metavar"] = "PATH"
        if not (
            default is inspect.Parameter.empty
            or default in (None, False, ())
            or name == "capture_db"
        ):
            text += f" Default: {' '.join(map(str, listed(default)))}."
        shown = self._main is None or name in self._main
        self._switches[flag := f"--{name.replace('_', '-')}"] = bool in kinds
        help_text = text.replace("`", "").replace("%", "%%") if shown else argparse.SUPPRESS
        group.add_argument(
            flag, help=help_text, required=default is inspect.Parameter.empty, **options
        )

    def keywords(self, arguments: Sequence[str]) -> Row:
        """Return the keywords of the flags that were given. A boolean may stand without a value."""
        words = []
        for word, following in itertools.zip_longest(arguments, arguments[1:], fillvalue=""):
            name, equals, value = word.partition("=")
            if re.match(r"--\w", name):
                name = name.replace("_", "-")
                if name not in (*self._switches, "--help", "--help-all"):
                    nearest = nearest_name(name[2:], [flag[2:] for flag in self._switches])
                    advice = (
                        f"did you mean --{nearest}?" if nearest else f"see {self.prog} --help-all"
                    )
                    self.error(f"unknown flag {name}; {advice}")
                has_value = equals or following.lower() in ("true", "false")
                alone = self._switches.get(name) and not has_value
                word = f"{name}=true" if alone else name + equals + value
            words.append(word)
        keywords = vars(self.parse_args(words))
        if flat := keywords.get("capture_db"):  # the flag takes the rows end to end
            keywords["capture_db"] = [flat[start : start + 6] for start in range(0, len(flat), 6)]
        return keywords

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _described(about: Any) -> str:
    """Return a field's description, with its allowed values if they are few."""
    if typing.get_origin(about.annotation) is not Literal:
        return str(about.description)
    return f"{about.description} One of: {', '.join(typing.get_args(about.annotation))}."


def _number(text: str) -> Any:
    """Return a number. Anything else stays a string, which its check refuses by name."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} must be true or false")
    return text.lower() == "true"


class _Lists(argparse.Action):
    """Parses words such as `devices=60,100` into a dict of lists."""

    def __call__(
        self, parser: Any, namespace: Any, words: Any, option_string: str | None = None
    ) -> None:
        lists: dict[str, list[Any]] = {}
        for word in words:
            name, _, values = map(str.strip, word.partition("="))
            if (name := name.replace("-", "_")) in lists or not values:
                parser.error(
                    f"{option_string} has {word!r}; write each name once, as in NAME=60,100"
                )
            lists[name] = [parse_value(part.strip()) for part in re.split(r",(?![^\[]*\])", values)]
        setattr(namespace, self.dest, lists)
