"""Training, evaluating and benchmarking from Python."""

import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import mmalora
from lora_env import InputError, Settings, SettingsWarning, evaluate
from mmalora.results.rows import distinct, read_rows, select
from tests.helpers import commands
from tests.helpers.samples import CASES, ROOT

LIVE = {
    "game": "live",
    "presets": ["town"],
    "devices": 4,
    "networks": 1,
    "seeds": [0],
    "workers": 1,
}


def constant_after_one_episode(action):
    """Return an algorithm that no other process can import. It notes each training in a file."""

    def mine(job):
        with Path("trainings").open("a") as file:
            file.write(".")
        envs = job.make_env(1)
        envs.reset()
        envs.step(np.zeros((1, envs.num_agents), int))
        return mine.load_policy(job, job.keep({"action": np.array([action])}))

    def load_policy(job, weights):
        return lambda settings, seed: lambda seen: np.full(seen.shape[:2], weights["action"][0])

    mine.load_policy = load_policy
    return mine


@pytest.mark.usefixtures("blank_pictures")
def test_a_training_is_the_commands_and_leaves_the_caller_as_it_was(capsys, request):
    import matplotlib
    import torch

    request.addfinalizer(functools.partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(2)
    before = threading.enumerate(), signal.getsignal(signal.SIGTERM), dict(matplotlib.rcParams)
    generator = torch.get_rng_state()
    run = mmalora.train(preset="tiny", updates=20, reward="difference", seed=1, workers=1)
    assert capsys.readouterr().out == ""
    assert torch.get_num_threads() == 2
    assert torch.equal(torch.get_rng_state(), generator)
    assert (
        threading.enumerate(),
        signal.getsignal(signal.SIGTERM),
        dict(matplotlib.rcParams),
    ) == before
    flags = "--preset", "tiny", "--updates", 20, "--reward", "difference", "--seed", 1
    assert commands.mmalora("train", *flags, "--workers", 1, "--json").methods["maac"] == run.scores
    again = mmalora.load(run.folder)
    assert again.curve[-1]["share_of_bound"] == pytest.approx(run.scores["share_of_bound"])
    assert evaluate(again.scenario, again.allocation).served_ee == run.scores["served_ee"]
    assert again.policy(again.scenario, 0) == run.allocation
    own, rival = mmalora.evaluate(run, methods=["search"]).rows
    assert own["share_of_bound"] == pytest.approx(run.scores["share_of_bound"])
    assert own["agent_steps"] == run.curve[-1]["agent_steps"] > 0
    assert rival["method"] == "search"


def test_wrong_input_raises():
    with pytest.raises(TypeError, match="did you mean 'pdr_floor'"):
        mmalora.train(pdr_flor=0.7)
    with pytest.raises(InputError, match="setting to sweep"):
        mmalora.benchmark(methods="rcst", sweep={"device": [1]})
    with pytest.raises(InputError, match="no such folder"):
        mmalora.load("nowhere")
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("blank_pictures")
def test_a_function_is_trained_once_and_tested_as_often_as_asked():
    threads, mine = threading.enumerate(), constant_after_one_episode(7)
    first = mmalora.benchmark(algos=[mine], methods=["constant,action=7"], **LIVE | {"workers": 2})
    assert threading.enumerate() == threads
    assert distinct(first.rows, "method") == ["constant,action=7", "mine"]
    assert len(distinct(first.rows, "score")) == 1
    more = mmalora.benchmark(algos=[mine], transfer=["jam"], resume=True, **LIVE | {"networks": 2})
    assert distinct(more.rows, "method") == ["mine", "mine from town (devices=4)"]
    assert Path("trainings").read_text() == "."
    run = mmalora.load(more.folder / more.rows[0]["run"])
    assert list(run.folder.glob("tensorboard/*/events*"))
    assert run.policy(Settings(), 0)(np.zeros((1, 1, 14))) == 7
    other = mmalora.benchmark(algos=[constant_after_one_episode(31)], **LIVE)
    assert Path("trainings").read_text() == ".."
    assert other.rows[0]["score"] != first.rows[0]["score"]


@pytest.mark.usefixtures("blank_pictures")
def test_a_stopped_cell_goes_on_from_its_checkpoint(monkeypatch):
    from mmalora.algorithms import job

    def save_and_stop(*arguments, write=job.write_checkpoint):
        write(*arguments)
        raise KeyboardInterrupt

    keywords = LIVE | {"algos": ["ippo,hidden=8"], "budget": 6000}
    straight = mmalora.benchmark(**keywords, out="straight").rows[0]
    with monkeypatch.context() as patch:
        patch.setattr(job, "CHECKPOINT_EVERY_S", 0)
        patch.setattr(job, "write_checkpoint", save_and_stop)
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt):
                mmalora.benchmark(**keywords)
    (path,) = Path("runs/benchmark/runs").glob("*/checkpoints/*")
    assert job.read_checkpoint(path).counts[0] == 2 * 16 * 4 * 30
    assert mmalora.benchmark(**keywords).rows[0]["score"] == straight["score"]


@pytest.mark.usefixtures("blank_pictures")
def test_a_reward_and_a_policy_may_be_functions():
    run = mmalora.train(
        game="live",
        algo="ippo",
        preset="town",
        devices=4,
        budget=1,
        reward=lambda last: last.served,
    )
    results = mmalora.benchmark(methods=[run, run.policy], **LIVE)
    assert results.rows[0]["reward_used"] == "lambda"
    assert results.rows[0]["score"] == results.rows[1]["score"]


@pytest.mark.usefixtures("blank_pictures")
def test_a_failure_raises_with_the_users_traceback_after_the_other_cells():
    def faulty(settings, seed):
        return np.zeros(3).reshape(2, 2)

    with pytest.raises(mmalora.CellsFailedError, match="cannot reshape") as raised:
        mmalora.benchmark(methods=[faulty, "random"], **LIVE)
    assert "return np.zeros(3).reshape(2, 2)" in raised.value.__notes__[0]
    assert distinct(raised.value.results.rows, "method") == ["random"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    flags = (
        "--methods",
        "rcst",
        "adr",
        "--presets",
        "tiny",
        "--sweep",
        "devices=4,8",
        "--workers",
        1,
    )
    assert commands.mmalora("benchmark", *flags, "--out", out).code == 0
    return mmalora.load(out)


def test_a_swept_setting_is_a_column_and_an_axis(swept):
    assert swept.rows == read_rows(swept.folder / "results.csv")
    assert {(row["task"], row["devices"]) for row in swept.rows} == {
        ("tiny (devices=4)", 4),
        ("tiny", 8),
    }
    for name in ("sweep_devices_system_ee", "sweep_devices_mean_pdr", "profile", "aggregate"):
        assert (swept.folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert 'width="244.8pt"' in (swept.folder / f"figures/{name}.svg").read_text()
    assert ">devices<" in (swept.folder / "figures/sweep_devices_mean_pdr.svg").read_text()


def test_the_scores_across_tasks_are_those_of_agarwal_et_al(swept):
    scores = np.reshape([row["share_of_bound"] for row in select(swept.rows, method="adr")], (2, 5))
    (row,) = select(swept.summary, task="all presets", method="adr")
    assert row["share_of_bound_iqm"] == pytest.approx(np.sort(scores, None)[2:-2].mean())
    assert row["optimality_gap"] == pytest.approx(1 - scores.mean())
    profile = select(read_rows(swept.folder / "profile.csv"), method="adr")
    assert len({point["share_above"] for point in profile}) > 2
    for point in profile:
        assert point["share_above"] == pytest.approx(np.mean(scores > point["threshold"]))
        assert point["low"] <= point["share_above"] <= point["high"]


def test_a_selection_is_renamed_and_saved_without_a_run(swept):
    name = "<b>Ours</b> & $x_1^2$ | 5% #é中\n[*\\"
    chosen = swept.select(methods="adr", tasks="tiny (devices=4)").rename({"adr": name})
    assert distinct(chosen.rows, "method") == [name]
    assert "<b>" not in chosen._repr_html_()
    out = chosen.save("paper")
    assert mmalora.load(out).rows == chosen.rows
    board = (out / "leaderboard.md").read_text()
    assert "<b>" not in board
    widths = [line.replace("\\|", "").count("|") for line in board.splitlines() if "|" in line]
    assert set(widths) == {19}
    with pytest.raises(InputError, match="two would be called"):
        swept.rename({"adr": "rcst"})
    if shutil.which("pdflatex"):
        tables = "".join(rf"\input{{{path}}}" for path in Path("paper/tables").iterdir())
        source = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
        Path("paper.tex").write_text(source)
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)


@pytest.mark.usefixtures("blank_pictures")
def test_a_setting_that_shares_a_scores_name_gets_a_column_of_its_own():
    rows = mmalora.benchmark(methods=["constant"], sweep={"downlinks": [False, True]}, **LIVE).rows
    assert [row["downlinks_setting"] for row in rows] == ["False", "True"]
    assert rows[0]["downlinks"] == 0 < rows[1]["downlinks"]


@pytest.mark.usefixtures("blank_pictures")
def test_the_published_rows_of_ones_own_tasks_are_merged_and_ones_own_lead():
    keywords = {"game": "live", "presets": ["sync"], "seeds": [0], "merge": ["published"]}
    results = mmalora.benchmark(methods=["constant,action=7"], **keywords)
    assert distinct(results.rows, "task") == ["sync"]
    assert len(select(results.rows, method="ippo-attention")) == 5
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert (
        page.index("Your methods")
        < page.index(">constant,action=7<")
        < page.index(">ippo-attention [observ")
    )
    assert ">benchmarl-qmix,reward=team<" in page
    with pytest.warns(SettingsWarning, match="nothing is published"):
        mmalora.benchmark(methods=["random"], devices=3, **keywords)


def test_the_digests_of_the_published_tasks_still_match():
    from mmalora.games import GAMES
    from mmalora.results.reading import PUBLISHED

    for game in GAMES.values():
        rows = read_rows(PUBLISHED / game.name / "results.csv")
        for preset, digest in {row["preset"]: row["task_digest"] for row in rows}.items():
            task = game.task({"preset": preset})
            assert digest == f"{game.name}-{task.digest()}-32"


@pytest.mark.parametrize(
    ("game", "task", "method"), [("static", "city", "search"), ("live", "battery", "planner")]
)
def test_all_published_rows_of_a_game_can_be_merged(game, task, method):
    merged = mmalora.benchmark(game=game, merge="published", figures=False)
    assert len(select(merged.rows, task=task, method=method)) == 5


def test_a_command_draws_under_a_notebooks_backend_and_loads_no_torch():
    shutil.copy(CASES / "reports/notebook_backend/small.toml", ".")
    script = (
        "import sys, mmalora\n"
        "def mine(settings, seed): return lambda seen: (0 * seen[..., 0] + 7).astype(int)\n"
        "mmalora.benchmark(game='live', methods=mine, networks=1, seeds=0, presets='small.toml')\n"
        "assert 'torch' not in sys.modules"
    )
    environment = os.environ | {"MPLBACKEND": "module://absent.backend", "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert json.loads(Path("runs/benchmark/benchmark.json").read_bytes())["own"] == ["mine"]
