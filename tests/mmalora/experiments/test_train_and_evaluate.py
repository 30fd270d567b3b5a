import csv
import json
import re
import shutil
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lora_env import Allocation, Scenario, Settings, evaluate, load_scenario, save_scenario
from mmalora import train
from mmalora.cli.commands import COMMANDS
from mmalora.cli.flags import Parser
from mmalora.games.static import STATIC
from tests.helpers.commands import BRIEF, contents, mmalora, start
from tests.helpers.samples import DATA


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "first"
    result = mmalora("train", *BRIEF, "--updates", 300, "--seed", 1, "--out", folder, "--json")
    return folder, result.methods["maac"]


def allocation_in(folder):
    with (folder / "allocation.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == [
        "id",
        "channel",
        "sf",
        "tx_power_dbm",
        "pdr",
        "ee_bits_per_j",
        "served",
    ]
    return Allocation(*([row[name] for row in rows] for name in ("channel", "sf", "tx_power_dbm")))


def test_training_learns_and_writes_what_it_reports(trained):
    folder, scores = trained
    assert scores["share_of_bound"] > 0.97
    assert scores["served_share"] == 1
    scenario = load_scenario(folder / "scenario.toml")
    assert scenario == Scenario.preset("tiny", 1)
    assert evaluate(scenario, allocation_in(folder)).served_ee == scores["served_ee"]
    record = json.loads((folder / "run.json").read_text())
    assert (record["format_version"], record["state"]) == (6, "finished")
    assert (record["training"]["updates"], record["scores"]["maac"]) == (300, scores)


def test_tensorboard_reads_the_logs(trained):
    log = EventAccumulator(str(trained[0] / "tensorboard" / "channel_1")).Reload()
    assert {"charts/share_of_bound", "losses/critic"} <= set(log.Tags()["scalars"])
    assert log.Scalars("charts/served_share")[-1].value == 1


def test_the_report_stands_alone(trained):
    page = (trained[0] / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


@pytest.mark.usefixtures("blank_pictures")
def test_a_moved_run_is_played_again_beside_every_baseline(trained):
    moved = shutil.copytree(trained[0], Path("elsewhere"))
    (moved / "allocation.csv").unlink()
    before = contents(moved)
    methods = mmalora("evaluate", moved, "--json").methods
    assert list(methods) == ["maac", *STATIC.default_methods]
    assert methods["maac"] == trained[1]
    assert contents(moved) == before


def test_a_run_can_be_rescored_by_another_model_and_by_packets(trained):
    flags = "--model", "joint", "--simulate", "--methods", "--json", "--out", "scored"
    result = mmalora("evaluate", trained[0], *flags)
    scores = result.methods["maac"]
    assert scores["mean_pdr"] != trained[1]["mean_pdr"]
    assert scores["simulated"]["mean_pdr"] == pytest.approx(scores["mean_pdr"], abs=0.01)
    assert "by chance" in result.err
    assert "by chance" in Path("scored/report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("blank_pictures")
def test_the_allocation_depends_on_the_seed_and_not_on_the_workers():
    for name, flags in {"one": (), "two": ("--workers", 2)}.items():
        assert mmalora("train", *BRIEF, "--out", name, *flags).code == 0
    other = train(
        config=save_scenario(Scenario.preset("tiny"), "site"), seed=1, updates=60, workers=1
    )
    assert allocation_in(Path("one")) == allocation_in(Path("two"))
    assert allocation_in(Path("one")) != other.allocation


@pytest.mark.parametrize(
    "flags",
    [
        "--devices 1 --gateways 1",
        "--devices 3 --channels 5 --reward team --attention uniform",
        "--path-loss-exponent 6",
        "--hyper paper --batch-size 64 --model joint --region us915 --reward difference",
    ],
)
def test_odd_networks_train(flags):
    scores = mmalora("train", *BRIEF, "--updates", 7, *flags.split(), "--json").methods["maac"]
    (folder,) = Path("runs").glob("tiny__maac__0__*")
    assert mmalora("evaluate", folder, "--methods", "--json").methods["maac"] == scores


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train --pdr-flor 0.7", "did you mean --pdr-floor"),
        ("train --pdr-floor 70", "write 0.7"),
        ("train --channel-quota 3", "at least 40"),
        ("train --gateways 9", "cannot place 9 gateways"),
        ("train --gateways-file nowhere.csv", "nowhere.csv: no such file"),
        ("train --preset papr", "did you mean 'paper'"),
        ("train --reward diference", "did you mean 'difference'"),
        ("train --heads 3", "must divide"),
        ("train --seed -1", "seed is -1"),
        ("train --devices 20000", "raise channels"),
        ("train --buffer-size 100000000 --updates 1000000000", "lower buffer_size"),
        (f"train --resume {DATA}", "not a run folder"),
        (f"train --resume {DATA}/format_5/live --devices 99", "began with another devices"),
        ("evaluate --simulate --packets-per-device 1e12", "the limit is 10,000,000"),
        ("validate --packets-per-device 1e12", "the limit is 10,000,000"),
        ("evaluate nowhere", "no such folder"),
        ("evaluate --methods serch", "did you mean 'search'"),
        ("evaluate --methods nowhere:solve", "cannot be imported"),
        ("plan --devices-file some.csv", "needs a gateways_file"),
        ("benchmark --presets nowhere", "unknown preset"),
        ("reproduce --only head", "did you mean 'heads'"),
        ("benchmark --config x.toml", "see mmalora benchmark --help"),
        ("train --downlinks", "--downlinks belongs to the live game"),
        ("plan --preset sync", "window_s is 4.0, but only the live game"),
        ("train --algo ipo", "did you mean 'ippo'"),
        ("train --algo ippo,hiden=3", "did you mean 'hidden'"),
        ("train --updates 5 --budget 9000", "both updates and a budget"),
        ("evaluate --methods search,move=3", "its options are moves"),
        ("trian", "did you mean 'train'"),
    ],
)
def test_wrong_input_gets_one_message_before_any_work(arguments, message):
    result = mmalora(*arguments.split())
    assert (result.code, result.out, len(result.err.splitlines())) == (2, "", 1)
    assert message in result.err
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("blank_pictures")
def test_out_overwrites_neither_a_run_nor_a_users_files(trained):
    Path("devices.csv").write_text("mine")
    for folder, message in ((trained[0], "already holds a run"), (Path(), "would overwrite")):
        before, result = contents(folder), mmalora("train", *BRIEF, "--out", folder)
        assert (result.code, contents(folder)) == (2, before)
        assert message in result.err


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Allocation([0] * 8, [7] * 8, [2] * 8)", "the quota is 4"),
        ("Allocation([0, 1] * 4, [7] * 8, [3] * 8)", "this network allows 2, 4"),
        ("None", "an Allocation is needed"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_users_method_that_breaks_the_rules_is_refused_by_name(body, message, tmp_path):
    module = tmp_path.name
    Path(f"{module}.py").write_text(
        f"from lora_env import *\ndef go(scenario, seed): return {body}"
    )
    result = mmalora("evaluate", "--preset", "tiny", "--methods", f"{module}:go")
    assert result.code == 2
    assert f"{module}:go" in result.err
    assert message in result.err


@pytest.mark.usefixtures("blank_pictures")
def test_what_a_users_method_prints_stays_out_of_the_json():
    source = "from agents.baselines import rcst\ndef go(*given): print('hi'); return rcst(*given)"
    Path("chatty.py").write_text(source)
    methods = mmalora("evaluate", "--methods", "chatty:go", "rcst", "--json").methods
    assert methods["chatty:go"] == methods["rcst"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_help(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    result = mmalora(command, "--help-all")
    entries = re.split(r"(?m)^  (?=--\w)", result.out)[1:]
    assert result.code == 0
    assert len(entries) >= (4 if command == "export" else 5)
    assert "default: None" not in result.out
    for entry in entries:
        assert re.search(r"\w[)%\"]?\.(\s|$)", entry.split("\n\n")[0]), entry


@pytest.mark.parametrize("command", COMMANDS)
def test_the_short_help_has_an_example_in_at_most_80_lines(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = mmalora(command, "--help").out
    assert len(text.splitlines()) <= 80
    assert f"example: mmalora {command} " in text
    assert ("--hyper" in text) == (command in ("train", "benchmark"))


def test_every_setting_has_a_flag_after_the_commands_own():
    text = mmalora("plan", "--help-all").out.partition("--help")[2]
    places = [text.index(f"--{name.replace('_', '-')} ") for name in Settings.model_fields]
    assert text.index("--safety-db") < text.index("--preset") < max(places)


def test_help_loads_no_torch():
    check = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules))"
    assert start("train", "--help", prelude=check).communicate()[0].endswith("False\n")


@pytest.mark.parametrize("name", ["train", "plan"])
@pytest.mark.usefixtures("blank_pictures")
def test_a_run_of_format_1_opens_and_scores_the_same(name):
    folder = DATA / "format_1" / name
    record = json.loads((folder / "run.json").read_text())
    found = mmalora("evaluate", folder, "--methods", "--json").methods[record["method"]]
    saved = record["scores"][record["method"]]
    assert found.pop("min_ee") >= 0
    for newer in ("energy_mj", "throughput_bps", "battery_days"):
        assert found.pop(newer) > 0
    assert found == pytest.approx({key: saved[key] for key in found}, rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--hopping --devices 3", {"hopping": True, "devices": 3}),
        ("--hopping FALSE --trust_code tRue", {"hopping": False, "trust_code": True}),
        ("--antenna-gain-db -1e1 --budget 1e5", {"antenna_gain_db": -10, "budget": 100_000}),
        ("--hopping false", {"hopping": False}),
        ("--payload-limits=False --downlinks", {"payload_limits": False, "downlinks": True}),
    ],
)
def test_a_switch_stands_alone_or_takes_its_value(flags, expected):
    assert Parser("train", train, ["settings"], None, "").keywords(flags.split()) == expected
