"""How the packages use one another, and what is cached from their code."""

import ast
import importlib
import os
import shutil
import subprocess
import sys

import numba
import pytest

from tests.helpers.commands import mmalora
from tests.helpers.samples import ROOT

PACKAGES = ("lora_env", "agents", "mmalora")


def nodes(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path, node


@pytest.mark.parametrize("package", PACKAGES[1:])
def test_a_package_takes_only_what_another_offers(package):
    taken = [
        (importlib.import_module(node.module), name.name)
        for _, node in nodes(package)
        if isinstance(node, ast.ImportFrom)
        and node.module.partition(".")[0] in set(PACKAGES) - {package}
        for name in node.names
    ]
    assert taken
    for module, name in taken:
        assert not name.startswith("_")
        assert name in getattr(module, "__all__", [name]), f"{module.__name__}.{name}"


@pytest.fixture
def in_a_copy(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pyc*"))

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    return run


def test_a_kernel_follows_a_change_in_any_file(in_a_copy, tmp_path):
    (tmp_path / "agents/probe.py").write_text(
        "from lora_env.kernels.compiling import compiled\nfrom lora_env.radio.level import LEVEL\n"
        "@compiled\ndef level(): return LEVEL\n"
    )
    for level in (1, 2):
        (tmp_path / "lora_env/radio/level.py").write_text(f"LEVEL = {level}")
        assert in_a_copy("-c", "from agents.probe import level; print(level())") == f"{level}\n"
    assert len(list(tmp_path.rglob("probe.level*.nbi"))) == 2


def test_an_experiment_has_another_key_after_a_change_in_any_package(in_a_copy, tmp_path):
    script = "from mmalora.experiments.runner import key_of; print(key_of())"
    found = [in_a_copy("-c", script), in_a_copy("-c", script)]
    for package in PACKAGES:
        with (tmp_path / package / "__init__.py").open("a") as file:
            file.write("# edited\n")
        found.append(in_a_copy("-c", script))
    assert found[0] == found[1]
    assert len(set(found)) == 4


def test_a_command_says_once_that_it_compiles_and_only_if_it_does(monkeypatch):
    kernels = [numba.njit(lambda: 0), numba.njit(lambda: 1)]
    monkeypatch.setattr("mmalora.cli._run", lambda name, flags: min(each() for each in kernels))
    assert [mmalora("plan").err.count("compiling") for _ in range(2)] == [1, 0]


def test_compiling_leaves_the_garbage_collector_as_it_was(in_a_copy, tmp_path):
    (tmp_path / "agents/probe.py").write_text(
        "import gc\nfrom lora_env.kernels.compiling import compiled\n"
        "@compiled\ndef same(x): "
        "return x\n"
        "same(1); print(gc.isenabled()); gc.disable(); same(1.0); print(gc.isenabled())"
    )
    assert in_a_copy("-c", "import agents.probe").split() == ["True", "False"]
