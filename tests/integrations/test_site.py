"""The site that `make site` has built."""

import json
import re

import pytest
from PIL import Image

from lora_env import Settings
from lora_env.network.presets import LIVE_PRESETS
from tests.helpers.samples import DATA, ROOT
from tests.integrations.browser import rendered

pytestmark = pytest.mark.integration
SITE = ROOT / "build/site"


def page(name):
    return (SITE / f"{name}.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("task", LIVE_PRESETS)
def test_a_tasks_page_has_its_animation_its_id_and_its_rows(task):
    text = page(f"tasks/{task}")
    assert f'src="../_images/{task}.gif"' in text
    assert Image.open(SITE / f"_images/{task}.gif").n_frames == 10
    assert f"lora_env/{task}-v0" in text
    assert " ± " in text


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
