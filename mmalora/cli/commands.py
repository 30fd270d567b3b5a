"""Each command: the function that it calls, its main flags, and how it prints the result."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lora_env.user_code import with_options
from mmalora.console import command_line, print_table, tell
from mmalora.games.static import STATIC
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.results import Results
from mmalora.results.rows import Row
from mmalora.results.scores import SIMULATED, Reach, describe_simulation, scores_document
from mmalora.results.tables import COLUMNS, Table, columns_of, notes_on_marks, score_table
from mmalora.runs.run import REPORT, Run
from mmalora.storage import json_text


class Command(NamedTuple):
    """One subcommand.

    Attributes:
        function: Its name, as `module:function`. It is imported only when the command runs.
        show: Prints the function's result, given that and the flags. Returns any exit code.
        groups: Its further flags, among `flags.GROUPS`.
        main: The flags that `--help` shows, separated by spaces.
        example: Some flags, for the help.
        summary: Its line in the list of commands.
    """

    function: str
    show: Callable[[Any, Row], int | None]
    groups: Sequence[str]
    main: str
    example: str
    summary: str


def _print_tables(
    tables: Mapping[str, Table], notes: Sequence[str] = (), prose: bool = False
) -> None:
    for title, table in tables.items():
        print_table(table, title, prose=prose)
    for note in (*notes_on_marks(*tables.values()), *notes):
        print(note)


def _print_scores(
    rows: Sequence[Row], reach: Reach | None, flags: Row, metrics: Sequence[str] = (), **more: Any
) -> None:
    notes = describe_simulation(rows) if f"{SIMULATED}pdr_error" in rows[0] else []
    if flags.get("json"):
        print(json_text(scores_document(rows, reach) | more), end="")
        for note in notes:
            tell(note)
    elif reach is None:
        _print_tables({"": score_table(rows, COLUMNS["live"])})
    else:
        title = f"upper bound: {reach.upper_bound:,.0f} bit/J"
        tables = {title: score_table(rows, columns_of("static", metrics))}
        if notes:
            tables["By simulated packets"] = score_table(rows, COLUMNS["static"], SIMULATED)
        _print_tables(tables, notes)


def _show_training(run: Run, flags: Row) -> None:
    _print_scores(run.rows, Reach(run.scenario) if run.game is STATIC else None, flags)
    if run.record.validation:
        tell(
            f"these scores are on validation networks; for the test networks: "
            f"{command_line('mmalora', 'evaluate', run.folder)}"
        )
    tell(f"report: {run.folder / REPORT}")


def _show_evaluation(results: Results, flags: Row) -> None:
    _print_scores(results.records, results.reach, flags, results.metrics)
    if "out" in flags:
        tell(f"report: {Path(flags['out'], REPORT)}")


def _show_benchmark(results: Results, flags: Row) -> int:
    board = Leaderboard(results)
    _print_tables({task: board.task_table(task) for task in board.boards}, board.notes())
    tell(f"report: {Path(str(results.folder), REPORT)}")
    return any("error" in row for row in results.records)


def _show_tuning(best: dict[str, dict[str, Row]], flags: Row) -> None:
    rows = [
        [task, name, with_options("", options)[1:]]
        for task in best
        for name, options in best[task].items()
    ]
    print_table([["task", "algorithm", "best options"], *rows], prose=True)
    tell(
        f"to use them, give the benchmark "
        f"{command_line('--tuned', flags.get('out', 'runs/tuning'))}"
    )


def _show_findings(findings: Any, flags: Row) -> int:
    tables, report = findings
    _print_tables(tables, prose="" in tables)
    if report:
        tell(f"report: {report}")
    return not report


def _show_plan(plan: Any, flags: Row) -> None:
    _print_scores(plan.rows, plan.reach, flags, **plan.document())
    tell("\n".join([*plan.summary, f"report: {plan.folder / REPORT}"]))


def _show_survey(survey: Any, flags: Row) -> None:
    print(json_text(survey.document()) if flags.get("json") else survey.describe() + "\n", end="")
    following = ["mmalora", "plan", "--config", Path(flags["out"], "scenario.toml")]
    if flags.get("dwell_time") is False:
        following += ["--dwell-time", False]
    for text in survey.warnings:
        tell(f"warning: {text}")
    report = Path(flags["out"], REPORT)
    tell("\n".join([*survey.assumed, f"report: {report}", f"next: {command_line(*following)}"]))


_NETWORK = ("network", "site files", "settings", "output")
COMMANDS = {
    "train": Command(
        "mmalora:train",
        _show_training,
        (*_NETWORK, "algorithm options"),
        "game algo out resume config preset seed devices gateways model reward hyper updates init",
        "--preset dense --devices 80 --seed 1",
        "train an algorithm on the paper's game or on the live one",
    ),
    "evaluate": Command(
        "mmalora:evaluate",
        _show_evaluation,
        (*_NETWORK, "algorithm options"),
        "game methods simulate out trust_code config preset seed devices gateways model json",
        "runs/paper --methods adr ef_lora --simulate",
        "score a run, or a fresh network, beside other methods",
    ),
    "benchmark": Command(
        "mmalora:benchmark",
        _show_benchmark,
        ("settings", "algorithm options"),
        "game algos methods presets seeds sweep budget merge out figures resume model hyper",
        "--algos maac dqn --methods adr --presets paper --sweep devices=60,100",
        "compare algorithms and policies over tasks and seeds, with statistics",
    ),
    "tune": Command(
        "mmalora:tune",
        _show_tuning,
        ("settings",),
        "algos game presets space trials budget seeds out workers resume",
        "--algos ippo --presets town --space learning_rate=0.003,0.008",
        "choose an algorithm's options for each task, on validation networks",
    ),
    "reproduce": Command(
        "mmalora.paper.reproduction:reproduce",
        _show_findings,
        (),
        "",
        "--quick --only convergence",
        "run the paper's experiments and plot its figures",
    ),
    "validate": Command(
        "mmalora.paper.validation:validate",
        _show_findings,
        (),
        "",
        "--layouts 2",
        "check the analytical models against the packet simulator",
    ),
    "survey": Command(
        "mmalora.field.survey.surveying:survey_command",
        _show_survey,
        _NETWORK[1:],
        "region out tx_power_dbm columns devices_file pdr_floor json",
        "uplinks.jsonl --region eu868 --out runs/site",
        "measure a network's links from its uplink logs",
    ),
    "plan": Command(
        "mmalora.field.plan:plan",
        _show_plan,
        _NETWORK,
        "out safety_db include max_repeats config gateways_file devices_file region pdr_floor json",
        "--config runs/site/scenario.toml --out runs/plan",
        "find the best allocation for a network, by search",
    ),
    "export": Command(
        "mmalora.field.export:export",
        lambda result, flags: tell(f"written: {flags['out']}"),
        (),
        "",
        "runs/plan --to chirpstack --out adr.js",
        "write a plan or a policy for a network server",
    ),
}
