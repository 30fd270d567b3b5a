"""The site that `make site` has built."""

import html
import importlib.util
import json
import re
import shutil
import subprocess
import sys

import pytest
from PIL import Image

from lora_env import Settings
from lora_env.network.presets import LIVE_PRESETS
from tests.helpers.samples import DATA, ROOT
from tests.integrations.browser import rendered

pytestmark = pytest.mark.integration
SITE = ROOT / "build/site"
LIBRARIES = (
    "benchmarl",
    "tianshou",
    "torchrl",
    "tensordict",
    "stable_baselines3",
    "supersuit",
    "mpe2",
)
LONG = ("own_study", "maac_simple_spread")  # other tests run these whole
RUN = """
import runpy, sys
sys.argv = ["{module}", "--help"]
try:
    runpy.run_module("{module}")
except ModuleNotFoundError as error:
    assert error.name in {absent}, error
    import scoring
"""


def page(name):
    return (SITE / f"{name}.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("task", LIVE_PRESETS)
def test_a_tasks_page_has_its_animation_its_id_and_its_rows(task):
    text = page(f"tasks/{task}")
    assert f'src="../_images/{task}.gif"' in text
    assert Image.open(SITE / f"_images/{task}.gif").n_frames == 10
    assert f"lora_env/{task}-v0" in text
    assert " ± " in text
    assert "<figcaption>" in text
    assert "the score to beat is" in text
    assert f'live_env("{task}")' in html.unescape(re.sub(r"<[^>]+>", "", text))


def test_the_reference_has_every_public_name():
    text = page("reference")
    public = json.loads((DATA / "public_names.json").read_text())
    names = [name for package in public.values() for name in package]
    assert [name for name in names if f">{name}</span>" not in text] == []
    assert "<p>alias of" not in text


def test_no_page_loads_anything_from_elsewhere():
    pages = list(SITE.rglob("*.html"))
    assert len(pages) > 30
    for path in pages:
        assert not re.search(r'<(script|link|img)[^>]+="(https?:)?//', path.read_text("utf-8")), (
            path
        )


def test_the_search_finds_the_fields_words(tmp_path):
    uri = (SITE / "search.html").as_uri() + "?q=Dec-POMDP"
    assert 'href="live.html' in rendered(uri, tmp_path, "virtual-time-budget=10000")


def test_the_reference_has_every_setting():
    assert [name for name in Settings.model_fields if f">{name}<" not in page("reference")] == []


def test_the_reference_has_no_boilerplate_and_lists_allowed_values():
    text = re.sub(r"<[^>]+>", "", page("reference"))
    assert "Alias for field number" not in text
    assert "Receives a dictionary of actions" not in text
    assert re.search(r"One of .pairwise., .summed.", text)
    assert "Traffic. What is sent" in text


def test_formulas_are_typeset_and_code_can_be_copied():
    assert page("model").count("<mfrac>") > 5
    assert "\\frac" not in page("model")
    assert "copybutton.js" in page("index")
    assert "pip" in page("index")


DOWNLOADS = sorted(SITE.glob("_downloads/*/*"))


@pytest.mark.parametrize(
    "path",
    [p for p in DOWNLOADS if p.suffix == ".zip" or (ROOT / "examples" / p.name).exists()],
    ids=lambda p: p.name,
)
def test_a_downloaded_example_runs_by_itself(path, tmp_path):
    if path.suffix == ".zip":
        shutil.unpack_archive(path, tmp_path)
    else:
        shutil.copy(path, tmp_path)
    if path.stem == "site":
        command = ["-m", "mmalora", "evaluate", "--config", "site.toml", "--methods", "distance"]
    elif path.suffix == ".ipynb":  # test_notebook.py runs its cells
        command = ["-m", "json.tool", path.name]
    elif path.stem in LONG:
        lines = path.read_text(encoding="utf-8").splitlines()
        command = ["-c", "\n".join(line for line in lines if line.startswith(("import", "from")))]
    else:
        # The libraries have environments of their own, in which other tests train with them.
        absent = [name for name in LIBRARIES if not importlib.util.find_spec(name)]
        command = ["-c", RUN.format(absent=absent, module=path.stem)]
    subprocess.run([sys.executable, *command], cwd=tmp_path, check=True)
