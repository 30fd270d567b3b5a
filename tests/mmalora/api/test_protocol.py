"""Who sees which networks, what a result records, and what a researcher can do in a training."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from agents.policies import declare
from lora_env import InputError, Scenario, live_batch_env
from lora_env.live.batch import LiveBatchEnv
from mmalora import benchmark, evaluate, load, train, tune
from mmalora.games.live import OPEN_TASKS
from mmalora.results.reading import PUBLISHED
from mmalora.results.rows import read_rows
from tests.helpers.commands import mmalora
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.usefixtures("blank_pictures")
SMALL = {"game": "live", "presets": ["town"], "devices": 4, "seeds": [0], "workers": 1}


def fixed(job):
    """Plays the option `action`, after one step of an environment with the other options."""
    keywords = {key: job.options[key] for key in job.options.keys() - {"action"}}
    envs = job.make_env(1, **keywords)
    envs.step(np.zeros(envs.reset().shape[:2], int))
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], job.options.get("action", 7))


@pytest.fixture
def reset_seeds(monkeypatch):
    seeds = set()

    def begin(self, mask, given, original=LiveBatchEnv.begin):
        seeds.add(given)
        return original(self, mask, given)

    monkeypatch.setattr(LiveBatchEnv, "begin", begin)
    return seeds


def saw_a_test(seeds):
    return any(1_000_000 <= seed < 2_000_000 for seed in seeds)


def test_only_evaluate_and_benchmark_meet_the_test_networks(reset_seeds):
    run = train(game="live", algo="ippo-attention", preset="town", devices=4, budget=1)
    tune(algos=[fixed], space={"action": [0, 7]}, **SMALL)
    on_validation = benchmark(methods=[run], validation=True, **SMALL)
    assert not saw_a_test(reset_seeds)
    assert on_validation.rows[0]["score"] == pytest.approx(run.scores["score"])
    assert "validation networks" in repr(on_validation)
    assert evaluate(run, methods=[]).rows[0]["score"] != pytest.approx(run.scores["score"])
    assert saw_a_test(reset_seeds)


def test_a_policy_for_all_of_a_presets_networks_is_not_scored_on_the_tests():
    run = train(algo="maac-shared", resample=True, preset="tiny", updates=2)
    assert run.scenario != Scenario.preset("tiny", 0)
    assert load(run.folder).tasks[0].source == "tiny"
    scored = evaluate(run, methods=[], validation=True).rows[0]
    assert scored["share_of_bound"] == pytest.approx(run.scores["share_of_bound"])


def test_the_static_game_has_no_validation_for_a_method_of_one_network():
    with pytest.raises(InputError, match="tune on other seeds"):
        benchmark(algos=["ucb"], presets=["tiny"], validation=True)


def test_scores_on_validation_networks_do_not_merge_with_the_tests():
    benchmark(methods=["random"], validation=True, out="tuning", **SMALL)
    with pytest.raises(InputError, match="other networks"):
        benchmark(methods=["constant"], merge=["tuning"], **SMALL)


def test_results_of_two_versions_of_a_task_do_not_merge(monkeypatch):
    assert benchmark(methods=["random"], out="old", **SMALL).rows[0]["task_version"] == 0
    monkeypatch.setattr("lora_env.network.presets._TASK_VERSIONS", {"town": 1})
    with pytest.raises(InputError, match="versions 0, 1 of town"):
        benchmark(methods=["constant"], merge=["old"], **SMALL)


def test_a_result_keeps_each_networks_score():
    benchmark(methods=["constant,action=7"], networks=3, out="out", **SMALL)
    envs = live_batch_env("town", 3, "selfish", devices=4)
    envs.reset(1_000_000)
    expected = np.mean([envs.step(np.full((3, 4), 7))[1] for _ in range(30)], axis=(0, 2))
    found = load("out").rows[0]["network_scores"].split()
    assert list(map(float, found)) == pytest.approx(expected, abs=1e-4)


def test_a_result_records_its_conditions_and_a_table_marks_those_that_differ():
    def timed(job):
        job.options["observation"] = ["timing"]
        return fixed(job)

    algos = [fixed, timed, (fixed, {"max_cycles": 5}), (fixed, {"reward": "team"})]
    results = benchmark(algos=algos, **SMALL)
    keys = "observation", "max_cycles", "reward_used", "mechanisms"
    assert [[row[key] for key in keys] for row in load(results.folder).rows] == [
        ["plain", 30, "difference", "none"],
        ["timing", 30, "difference", "none"],
        ["plain", 5, "difference", "none"],
        ["plain", 30, "team", "none"],
    ]
    assert "timed [observation=timing]" in repr(results)
    assert "timed [observation=timing]" in Path(results.folder, "leaderboard.md").read_text()
    assert "[observation" not in repr(results.select(methods=[results.rows[1]["method"]]))


@pytest.mark.parametrize(("game", "preset"), [("live", "town"), ("static", "tiny")])
def test_a_policy_can_have_the_masks_that_its_training_had(game, preset):
    def masked(job):
        envs = job.make_env(1)
        envs.reset()
        in_training = envs.action_masks()[0]

        @declare(action_masks=True)
        def policy(settings, seed):
            def act(observations, masks):
                assert (masks == in_training).all()
                return masks.cumsum(axis=-1).argmax(axis=-1)  # the last that is allowed

            return act

        return policy

    assert benchmark(game=game, algos=[masked], presets=[preset], seeds=[0], workers=1).rows


def test_a_callback_gets_each_logged_row_and_can_stop_the_training():
    rows = []

    def callback(row):
        rows.append(row)
        return "losses/value" in row

    run = train(game="live", algo="pqn", preset="town", devices=4, budget=20_000, callback=callback)
    assert [row["agent_steps"] for row in rows] == [0, 16 * 4 * 30]
    assert run.curve[-1]["agent_steps"] == 16 * 4 * 30
    assert evaluate(run.folder, methods=[], networks=1).rows


def test_a_callback_ends_a_users_algorithm_through_its_budget():
    def patient(job):
        while job.steps < job.budget:
            job.report(policy := fixed(job))
        return policy

    run = train(game="live", algo=patient, preset="town", devices=4, callback=lambda row: True)
    assert run.curve[-1]["agent_steps"] == 4


def test_a_callback_hears_from_every_channel_group():
    jobs = set()
    train(algo="ucb", preset="tiny", updates=2, callback=lambda row: jobs.add(row["job"]))
    assert jobs == {"channel_0", "channel_1"}


@pytest.mark.parametrize("algo", ["ippo", "pqn", "soft_q", "maac", "maac-shared"])
def test_every_learner_takes_a_discount_of_one_and_a_device(algo):
    network = {"game": "live", "preset": "battery", "devices": 3, "budget": 300}
    assert train(algo=algo, discount=1, torch_device="cpu", **network).scores["score"] >= 0
    with pytest.raises(InputError, match="torch_device is 'cuda:99'"):
        train(algo=algo, torch_device="cuda:99", out="never", **network)
    assert not Path("never").exists()


def test_tuning_picks_the_best_trial_and_a_benchmark_plays_it():
    scores = benchmark(methods=[f"constant,action={n}" for n in (143, 0, 95)], **SMALL).rows
    assert max(scores, key=lambda row: row["score"]) is scores[1]
    best = tune(algos=[fixed], space={"action": [143, 0, 95]}, out="tuning", **SMALL)
    assert best == {"town (devices=4)": {"fixed": {"action": 0}}}
    assert len(read_rows(Path("tuning/trials.csv"))) == 3
    (row,) = benchmark(algos=[fixed], tuned="tuning", out="final", **SMALL).rows
    assert row["method"] == "fixed"
    assert row["tuned"] == "action=0"
    assert row["score"] == scores[1]["score"]
    both = benchmark(algos=[fixed], merge=["final"], out="both", **SMALL)
    assert [row["method"] for row in both.rows] == ["fixed", "fixed (tuned)"]


def test_tuning_keeps_to_its_trials_and_passes_over_one_that_fails():
    best = tune(algos=[fixed], space={"action": [999, 7]}, **SMALL)
    assert best["town (devices=4)"]["fixed"] == {"action": 7}
    tune(algos=[fixed], space={"action": range(100)}, trials=2, out="two", **SMALL)
    assert len(read_rows(Path("two/trials.csv"))) == 2


def test_the_command_tunes_a_built_in_learner_in_its_own_space(short_episodes):
    flags = "--presets", "ration", "--devices", 3, "--budget", 1, "--workers", 1
    result = mmalora("tune", "--algos", "ippo", *flags)
    assert result.code == 0, result.err
    tried = {row["tuned"] for row in read_rows(Path("runs/tuning/trials.csv"))}
    assert "discount=0.35,reward=priced" in tried
    assert len(tried) == 4


def test_an_algorithm_of_ones_own_needs_a_space():
    with pytest.raises(InputError, match="--space"):
        tune(algos=[fixed], **SMALL)


def test_a_file_of_tuned_options_runs_no_code():
    Path("evil.py").write_text("raise SystemExit")
    options = '[options."town (devices=4)".ippo]\nreward = "evil:reward"'
    Path("tuned.toml").write_text(f"trials = 1\nbudget = 1\nseeds = [1]\n{options}")
    with pytest.raises(InputError, match="code that you have not named"):
        benchmark(algos=["ippo"], tuned="tuned.toml", **SMALL)


@pytest.mark.parametrize("task", OPEN_TASKS)
def test_a_pretrained_run_scores_as_the_best_published_learner(task):
    (row,) = evaluate(f"pretrained/{task}", methods=[]).rows
    published = read_rows(PUBLISHED / "live/results.csv")
    learners = [r for r in published if r["preset"] == task and r.get("budget") and r["seed"] == 0]
    same = [r for r in learners if r["method"].partition(",")[0] == row["method"]]
    assert any(row["score"] == pytest.approx(r["score"], abs=0.01) for r in same)


def test_a_pretrained_run_can_be_watched(short_episodes):
    path = load("pretrained/meters").animate("meters.gif")
    assert Image.open(path).n_frames == 3
    with pytest.raises(InputError, match="would overwrite"):
        load("pretrained/meters").animate(path)
    with pytest.raises(InputError, match="meters"):
        load("pretrained/meter")


def test_the_example_ppo_enters_a_benchmark_learns_and_is_played_again(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    grid = SMALL | {"devices": 20, "networks": 8, "budget": 100_000}
    rival, own = benchmark(algos=["examples.ppo:train"], methods=["random"], **grid).rows
    assert own["score"] > rival["score"] + 0.3
    run = load(Path("runs/benchmark", own["run"]), trust_code=True)
    assert evaluate(run, methods=[], networks=8).rows[0]["score"] == pytest.approx(own["score"])
