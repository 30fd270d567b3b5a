import importlib
import inspect
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Protocol

import pytest

from lora_env import Settings
from lora_env.network.presets import LIVE_PRESETS
from mmalora.api.keywords import OPTION_FIELDS
from mmalora.experiments.tuning import read_tuned
from mmalora.games.live import LIVE
from mmalora.results.rows import read_rows
from tests.helpers.commands import mmalora
from tests.helpers.samples import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/tasks/*.md"))]
PACKAGES = (
    "lora_env",
    *(
        f"agents.{name}"
        for name in ("baselines", "policies", "maac", "dqn", "maddpg", "soft_q", "ppo", "pqn")
    ),
    "mmalora",
)


def text_of(page):
    return page.read_text(encoding="utf-8")


def snippets(page):
    """Code is fenced as `python`, short commands as `console`, and scripts as `bash`.

    Files begin with their name.

    The snippet that needs Ray is fenced as `py`, and checked by test_rllib.
    """
    return re.findall(r"(?ms)^```(python|console|toml|bash)\n(.*?)^```", text_of(page))


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    if page.name != "change-the-model.md":  # rendering takes the longest
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
        monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda figure: None)
    names = {}
    for kind, snippet in snippets(page):
        if file := re.match(r"# (\w+\.\w+)\n", snippet):
            (tmp_path / file[1]).write_text(snippet)
        elif kind == "python":
            exec(snippet, names)
            printed = capsys.readouterr().out.splitlines()
            for promised in re.findall(r"(?m)^print\(.*\)  # (.*)$", snippet):
                assert promised in printed
        elif kind == "console":
            for line in snippet.splitlines():
                workers = [] if " evaluate " in line else ["--workers", 1]
                result = mmalora(*line.split()[1:], *workers)
                sys.modules.pop("mine", None)
                assert result.code == 0, result.err
        elif kind == "bash":  # in a plain shell, as two jobs of an array if it is one
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            for job in ("0", "1") if "#SBATCH" in snippet else [""]:
                environment = os.environ | {"PATH": path, "SLURM_ARRAY_TASK_ID": job}
                subprocess.run(["bash", "-ec", snippet], env=environment, check=True)
    if page.name == "many-jobs.md":
        assert len(read_rows(tmp_path / "runs/study/results.csv")) == 2 * 2
    if page.name in ("README.md", "your-algorithm.md"):  # their algorithm must beat its rival
        own, rival = read_rows(tmp_path / "runs/benchmark/summary.csv")
        assert own["method"] in ("mine", "mine:train")
        assert own["score_low"] > rival["score_high"]


def test_a_tasks_snippet_runs():
    (snippet,) = re.findall(r"(?ms)^```py\n(.*?)^```", text_of(ROOT / "docs/tasks/team40.md"))
    exec(snippet, names := {})
    assert len(set(names["rewards"].values())) == 1  # the team's


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", text_of(page))
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_their_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def test_the_tables_are_those_of_the_saved_results():
    pages = runpy.run_path(str(ROOT / "docs/build.py"))["pages"]()
    assert len(pages) == 7 + len(LIVE_PRESETS)
    for page, text in pages.items():
        assert text_of(page) == text, "run `make docs`"


def test_the_package_carries_the_published_rows():
    for path, rows in runpy.run_path(str(ROOT / "docs/build.py"))["published"]().items():
        assert read_rows(path) == rows, "run `make docs`"
    assert read_tuned("published", LIVE) == read_tuned(ROOT / "docs/results/open", LIVE)


def test_every_setting_has_the_description_that_the_reference_and_the_help_show():
    fields = Settings.model_fields | OPTION_FIELDS
    assert [name for name, field in fields.items() if not field.description] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_covers_each_package_and_its_released_names_stay(package):
    assert f".. automodule:: {package}\n" in text_of(ROOT / "docs/reference.md")
    released = json.loads(text_of(ROOT / "tests/data/public_names.json")).get(package, [])
    assert set(released) <= set(importlib.import_module(package).__all__)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_function_and_class_explains_its_arguments(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        public = getattr(module, name)
        if inspect.isfunction(public) or inspect.isclass(public):
            assert public.__doc__.partition("\n")[0].endswith("."), name
            if not (hasattr(public, "model_fields") or issubclass_of(public, Exception, Protocol)):
                text = " ".join(one.__doc__ or "" for one in getattr(public, "__mro__", [public]))
                arguments = inspect.signature(public).parameters
                assert [one for one in arguments if f"{one}:" not in text] == [], name


def issubclass_of(public, *bases):
    return any(base in getattr(public, "__mro__", ()) for base in bases)
