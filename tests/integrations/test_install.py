"""The last commit, installed as users install it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from mmalora.results.rows import read_rows
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.integration


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def built_wheel(folder):
    run("git", "clone", ROOT, folder / "clone")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, folder / "clone")
    (wheel,) = folder.glob("*.whl")
    names, packages = zipfile.ZipFile(wheel).namelist(), {"lora_env", "agents", "mmalora"}
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == packages
    assert {f"{package}/py.typed" for package in packages} <= set(names)
    return wheel


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_trains_plans_and_exports_from_a_read_only_install(source, tmp_path):
    venv, cache = tmp_path / "venv", tmp_path / "cache"
    scripts = venv / ("Scripts" if os.name == "nt" else "bin")
    run(sys.executable, "-m", "venv", venv)
    install = (scripts / "python", "-m", "pip", "install", "-c", ROOT / "constraints.txt")
    run(*install, "torch==2.13.0")
    run(*install, built_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}")
    for path in venv.rglob("*"):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode & ~0o222)
    # Permissions bind root only once it has given up the right to override them.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    bound = ["setpriv", "--bounding-set=-dac_override"] if is_root else []
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"XDG_CACHE_HOME": str(cache), "PYTHONPATH": ""},
    }
    try:
        for job, method in (("train", "maac"), ("plan", "search")):
            printed = run(*bound, scripts / "mmalora", job, "--preset", "tiny", "--json", **options)
            assert json.loads(printed)["methods"][method]["share_of_bound"] > 0.97
        command = (*bound, scripts / "mmalora")
        run(*command, "train", "--game", "live", "--updates", 200, "--out", "live", **options)
        printed = run(
            *command, "evaluate", "--game", "live", "--methods", "learned", "--json", **options
        )
        assert json.loads(printed)["methods"]["learned"]["score"] > 0.65
        printed = run(*command, "evaluate", "pretrained/swarm", "--methods", "--json", **options)
        assert json.loads(printed)["methods"]["ippo-gru"]["score"] > 0.33
        shutil.copy(ROOT / "examples/own_policy.py", tmp_path / "mine.py")
        entry = "--algos", "mine:train", "--presets", "town", "--seeds", 0, "--budget", 200_000
        run(*command, "benchmark", "--game", "live", *entry, "--out", "board", **options)
        assert read_rows(tmp_path / "board/results.csv")[0]["score"] > 0.5
        run(
            *command,
            "survey",
            ROOT / "examples/orchard.ndjson.gz",
            "--region",
            "eu868",
            "--out",
            "site",
            **options,
        )
        run(*command, "plan", "--config", "site/scenario.toml", "--out", "plan", **options)
        for folder in ([], ["live"], ["plan"]):
            run(*command, "export", *folder, "--to", "chirpstack", "--out", "adr.js", **options)
            assert "export function handle" in (tmp_path / "adr.js").read_text()
        assert not list(venv.rglob("*.nbi"))
    finally:
        for path in venv.rglob("*"):
            if not path.is_symlink():
                path.chmod(path.stat().st_mode | 0o200)
        shutil.rmtree(venv)
