"""The benchmarks of every release open whole, and merge with new ones."""

import csv
import shutil

import pytest

import mmalora
from lora_env import SettingsWarning
from tests.helpers.samples import CASES, DATA

pytestmark = pytest.mark.usefixtures("blank_pictures")
FOLDERS = sorted(DATA.glob("format_*/benchmark*"))


def as_written(path):
    """Read a table with Python's own reader, and not with the one under test."""

    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open(encoding="utf-8", newline="") as file:
        rows = [
            {key: typed(cell) for key, cell in row.items() if cell} for row in csv.DictReader(file)
        ]
    return [{"task": row["preset"]} | row for row in rows]


def test_every_format_has_a_sample():
    assert {folder.parent.name for folder in FOLDERS} == {f"format_{k}" for k in range(1, 7)}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_benchmark_loads_and_saves_whole(folder):
    loaded = mmalora.load(folder)
    for results in (loaded, mmalora.load(loaded.save("again"))):
        assert results.rows == as_written(folder / "results.csv")
        if (folder / "curves.csv").exists():
            assert results.curves == as_written(folder / "curves.csv")
        if (folder / "margins.csv").exists():
            assert results.margins == as_written(folder / "margins.csv")
    assert len(loaded.rows) >= 2


@pytest.mark.parametrize("version", [3, 4])
def test_a_benchmark_on_a_site_merges_with_a_new_one(version, tmp_path):
    for name in ("gateways.csv", "devices.csv"):
        shutil.copy(CASES / name, name)
    (tmp_path / "farm.toml").write_text(
        'preset = "tiny"\ngateways_file = "gateways.csv"\ndevices_file = "devices.csv"'
    )
    old = mmalora.load(DATA / f"format_{version}/benchmark_site")
    sweep = {"pdr_floor": [0.5, 0.7]} if version == 4 else {}
    grid = {"presets": ["farm.toml"], "seeds": [0, 1], "sweep": sweep, "workers": 1}
    new = mmalora.benchmark(methods=["rcst"], merge=[old.folder], **grid)
    assert [row["share_of_bound"] for row in new.rows if row["method"] != "rcst"] == [
        row["share_of_bound"] for row in old.rows
    ]


def test_results_without_a_digest_merge_with_a_warning():
    grid = {
        "methods": ["rcst"],
        "seeds": [0, 1],
        "merge": [DATA / "format_2/benchmark"],
        "workers": 1,
    }
    with pytest.warns(SettingsWarning, match="does not record the networks of tiny"):
        results = mmalora.benchmark(presets=["tiny"], **grid)
    assert {row["method"] for row in results.rows} == {"rcst", "distance", "adr", "maac"}


def test_a_new_benchmark_in_an_old_folder_sets_the_old_one_aside_whole(tmp_path):
    old = mmalora.load(shutil.copytree(DATA / "format_4/benchmark", "b"))
    mmalora.benchmark(methods=["rcst"], presets=["tiny"], seeds=[0], out="b", workers=1)
    (aside,) = (tmp_path / "b/earlier").iterdir()
    assert mmalora.load(aside).rows == old.rows
