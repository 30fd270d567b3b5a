from pathlib import Path

import pytest

from lora_env.network.presets import preset_settings
from mmalora.paper.claims import claims_table, verdict
from mmalora.paper.sweeps import EXPERIMENTS, paper_experiments
from mmalora.results.rows import distinct, read_rows, select
from tests.helpers.commands import mmalora

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.mark.parametrize(
    ("values", "expected"),
    [([5, 6, 7], "holds"), ([-5, -6, -7], "does not hold"), ([1, 6, -2], "within noise")],
)
def test_a_verdict_needs_the_whole_interval_on_one_side(values, expected):
    assert verdict(values, low=0) == expected


def test_comparisons_are_paired_by_seed():
    # Layouts differ a hundredfold, and four gateways double the EE on each.
    rows = [
        {"experiment": "gateways", "method": "maac", "seed": seed, "gateways": gateways}
        | {"system_ee": 10**seed * gateways**0.5, "mean_pdr": 0.8 - gateways / 100}
        for seed in range(3)
        for gateways in (1, 4)
    ]
    assert [row[2:] for row in claims_table(rows, [])[1:]] == [
        ["+100.0 ± 0.0% from 1 to 4", "holds"],
        ["-3.0 ± 0.0 points from 1 to 4", "does not hold"],
    ]


def test_all_methods_of_an_experiment_meet_the_same_networks():
    networks = {}
    for name, one in paper_experiments(EXPERIMENTS, 3, quick=False):
        networks.setdefault(name, {}).setdefault(one.method.label, set()).add(
            (one.task.settings, one.seed)
        )
    assert len(networks["devices"]["ef_lora"]) == 6 * 3 * 3
    for by_method in networks.values():
        assert len(set(map(frozenset, by_method.values()))) == 1


def test_a_quick_run_is_redrawn_the_same_from_its_results(monkeypatch):
    monkeypatch.setattr("mmalora.paper.sweeps._QUICK_UPDATES", 20)
    flags = ("--only", "layout", "accuracy", "heads")
    assert mmalora("reproduce", "--quick", *flags, "--workers", 1, "--out", "a").code == 0
    rows = read_rows(Path("a/reproduction.csv"))
    assert distinct(select(rows, experiment="heads"), "method") == ["1 head", "2 heads", "4 heads"]
    assert len({(r["experiment"], r["setting"], r["method"], r["seed"]) for r in rows}) == len(rows)
    assert mmalora("reproduce", *flags, "--from-results", "a", "--out", "b").code == 0
    assert Path("a/claims.md").read_bytes() == Path("b/claims.md").read_bytes()
    assert {path.stem for path in Path("b").glob("*.png")} == set(flags[1:])


def test_validate_shows_the_papers_model_failing_under_traffic(monkeypatch):
    def smaller(preset, **changes):
        settings = preset_settings(preset, **changes)
        return preset_settings(preset, devices=80) if settings.devices > 1000 else settings

    monkeypatch.setattr("mmalora.paper.validation.preset_settings", smaller)
    monkeypatch.setattr("mmalora.paper.validation._SEARCH_MOVES", 0)
    result = mmalora("validate", "--layouts", 2, "--packets-per-device", 300, "--workers", 1)
    assert "PS3" in result.out
    busy = select(read_rows(Path("runs/validation/accuracy.csv")), setting=0.02, seed=0)
    errors = {row["method"]: row["pdr_error"] for row in busy}
    assert errors["paper model"] > 0.2
    assert errors["joint model"] < 0.05
