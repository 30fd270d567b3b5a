"""Rebuilds the docs' figures, and the tables between their markers, from docs/results."""

import functools
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mmalora.reports.charts import legend_below, style
from mmalora.reports.tables import LIVE_COLUMNS, marks_of
from mmalora.runs.allocation_files import read_allocation

from agents.baselines import adr
from lora_env import Scenario, evaluate, live_batch_env
from lora_env.maps import draw_overview
from lora_env.network.presets import LIVE_PRESETS, task_id
from mmalora.experiments.tuning import read_tuned
from mmalora.games.live import OPEN_TASKS, TUNED
from mmalora.paper.claims import claims_table
from mmalora.paper.figures import accuracy_figure, figure_of
from mmalora.paper.sweeps import EXPERIMENTS, accuracy_cases
from mmalora.paper.validation import accuracy_summary, accuracy_table
from mmalora.results.charts import looks_of, panels, picture, plot_curves
from mmalora.results.page import markdown_table
from mmalora.results.reading import PUBLISHED
from mmalora.results.rows import distinct, grouped, read_rows, rows_text, select
from mmalora.results.statistics import LEAST_SEEDS, mean_interval

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *DOCS.glob("*.md"), *DOCS.glob("tasks/*.md")]
PAPER = Scenario.preset("paper")
STATIC_HEADLINE = {
    "search": "`search`, our optimiser, which reads the model",
    "maac-difference": "MAAC with the `difference` reward",
    "mappo,reward=difference": "MAPPO with the `difference` reward",
    "maac": "MAAC with the paper's reward",
    "ucb": "a bandit for each device",
    "selfish": "every device for itself",
    "rcst": "at random",
}
ASKS = ("town", "field", "jam", "swarm", "sync", "ration")
TEAM_TASKS = ("town", "swarm", "sync", "ration")
ASKS = {
    "sync": "differing from the devices that one collides with",
    "ration": "leaving a scarce command to whoever needs it most",
    "battery": "foresight",
    "meters": "finding a place among neighbours that one never sees",
    "noisy": "telling a bad channel from a weak link",
    "swarm": "cooperation, from the `team` reward alone",
}
LIVE_TRACKS = ("open", "ladder", "difference", "team", "policies")
LEARNERS = ("ippo", "ippo-gru", "mappo", "pqn", "maac-shared")
LADDER = ("swarm", "swarm200", "swarm1000")
NS3_SERVED = {"`rural`": "84%", "`town`": "92%", "`town`, 500 devices": "73 to 81%", "`jam`": "23%"}


def results(pattern):
    return [row for path in sorted(DOCS.glob(f"results/{pattern}.csv")) for row in read_rows(path)]


def track(name, table="results"):
    """A method keeps only the options that make it a variant. The leaderboard gives the others."""
    tuned = r"^[\w.]+:|,(?!observation|actor_attention|reward|told)[^,\s]*"
    return [
        row | {"method": re.sub(tuned, "", row["method"])} for row in results(f"{name}/{table}")
    ]


def mean(rows, key, **wanted):
    return np.mean([row[key] for row in select(rows, **wanted)])


def ranked(rows, key):
    """Methods by their mean on `crowded`, which all have played and which separates them best."""
    methods = distinct(rows, "method")
    return sorted(methods, key=lambda name: -mean(rows, key, method=name, preset="crowded"))


def plain_score(cells):
    return f"{mean(cells, 'score'):.3f}"


def score_with_interval(cells):
    middle, half = mean_interval([cell["score"] for cell in cells])
    return f"{middle:.3f}" + f" ± {half:.3f}" * (len(cells) >= LEAST_SEEDS)


def share_of_bound(cells):
    return f"{mean(cells, 'share_of_bound'):.3f}"


def share_with_served(cells):
    served = mean(cells, "served_share")
    return share_of_bound(cells) + f" ({served:.0%})" * int(served < 0.995)


def marks(cells):
    """The marks of an oracle and of a stochastic policy."""
    return marks_of(cells[0]).replace("*", "\\*") if cells else ""


def by_task(rows, methods, tasks, text_of):
    """A row for each of the `methods` that has results, and a column for each task."""
    table = [["method", *(f"`{task}`" for task in tasks)]]
    for name in methods:
        found = [select(rows, method=name, preset=task) for task in tasks]
        if any(found):
            title = methods[name] if isinstance(methods, dict) else f"`{name}`{marks(found[0])}"
            table.append([title, *(text_of(cells) if cells else "" for cells in found)])
    return table


def score_and_pdr(cells):
    return f"{score_with_interval(cells)} ({mean(cells, 'pdr'):.0%})"


def best_of(rows):
    """The name and the score of the method with the highest mean."""
    name = max(distinct(rows, "method"), key=lambda one: mean(rows, "score", method=one))
    return f"{mean(rows, 'score', method=name):.3f}, `{name.partition(',')[0]}`"


@functools.cache
def live_rows():
    """All published rows of the live game, under their short names."""
    return [row for name in LIVE_TRACKS for row in track(name)]


def on_open_task(task):
    """The learners' rows are those of the task's own reward, if it has one."""
    rows = select(live_rows(), preset=task)
    if reward := OPEN_TASKS[task]:
        wanted = f"reward={reward}"
        return [r for r in rows if "training" not in r or wanted in r["task"] + r["method"]]
    return rows


def open_tasks():
    table = [["task", "asks for", "best learner", "best rule", "planner"]]
    for task in OPEN_TASKS:
        rows = on_open_task(task)
        learners = [row for row in rows if row.get("training", "shipped") != "shipped"]
        rules = [row for row in rows if row["scope"] != "reference" and "training" not in row]
        scores = best_of(learners), best_of(rules), plain_score(select(rows, method="planner"))
        table.append([f"`{task}`", ASKS[task], *scores])
    return table


def chosen_options():
    table = [["task", *(f"`{name}`" for name in LEARNERS)]]
    for task, options in read_tuned(DOCS / "results/open").options.items():
        cells = ("; ".join(map(str, options[name].values())) for name in LEARNERS)
        table.append([f"`{task.partition(' ')[0]}`", *cells])
    return table


def about(task):
    """A task's table, from its environment."""
    batch = live_batch_env(task, 1)
    by_server = batch.settings.decider == "server"
    steps = batch.max_cycles * batch.steps_per_cycle
    ending = "terminates" if batch.terminates else "is truncated"
    return [
        ["id", f"`{task_id(task)}`"],
        ["agents", f"{batch.num_agents:,}"],
        ["observation space", f"`Box{batch.single_observation_space.shape}`"],
        ["action space", f"`{batch.single_action_space}`"],
        ["episode", f"{ending} after {steps} steps"],
        [
            "who decides",
            "the server, once in 20 frames" if by_server else "each device, each frame",
        ],
    ]


def rows_of_task(task):
    """Every method that has played a task, best first."""
    table = [["method", "score", "served", "PDR", "mJ a frame"]]
    found = grouped(select(live_rows(), preset=task), "method", "task")
    for (name, _), cells in sorted(found.items(), key=lambda entry: -mean(entry[1], "score")):
        title = f"`{name}`{marks(cells)}"
        if "tuned" in cells[0]:
            reward = cells[0]["reward_used"]
            title += ", tuned" if reward == "difference" else f", tuned, `{reward}` reward"
        shares = (f"{mean(cells, key):.0%}" for key in ("served_share", "pdr"))
        energy = f"{mean(cells, 'energy_per_frame_mj'):,.0f}"
        table.append([title, score_with_interval(cells), *shares, energy])
    return table


def deciders(rows):
    """Each method under its own decider, on the same networks."""
    rows = [row | {"decider": "devices" if "device" in row["task"] else "server"} for row in rows]
    table = [["who decides", "method", "`town`", "`trackers`"]]
    for decider in ("server", "devices"):
        some = select(rows, decider=decider)
        lines = by_task(some, distinct(some, "method"), ("town", "trackers"), score_and_pdr)
        table += [[decider, *line] for line in lines[1:]]
    return table


def real_acks(rows):
    """Each cell has free ACKs, and then real ones."""
    sizes = distinct(rows, "devices")

    def both(**wanted):
        cells = (select(rows, downlinks_setting=real, **wanted) for real in ("False", "True"))
        return "; ".join(map(plain_score, cells))

    lines = [
        [f"`{name}`", *(both(method=name, devices=n) for n in sizes)]
        for name in distinct(rows, "method")
    ]
    real = select(rows, downlinks_setting="True")
    sent = (mean(real, "downlinks", devices=n) / 20 / mean(real, "pdr", devices=n) for n in sizes)
    last = ["arrived frames that get a real ACK", *(f"{share:.0%}" for share in sent)]
    return [["method", *(f"{n} devices" for n in sizes)], *lines, last]


def unseen(rows):
    """The policy beside `selfish`, on the same networks."""
    table = [["trained on", "tested on", "`maac-shared`", "`selfish`"]]
    learned = [row for row in rows if "training" in row]
    for (method, task), cells in grouped(learned, "method", "task").items():
        seeds, source = distinct(cells, "seed"), method.partition(" from ")[2] or task
        rival = [row for row in select(rows, method="selfish", task=task) if row["seed"] in seeds]
        table.append([f"`{source}`", f"`{task}`", *map(share_with_served, (cells, rival))])
    return table


def worst_accuracy(summary):
    """Of each experiment, the setting at which the joint model errs most."""
    table = accuracy_table(summary)
    by_experiment = itertools.groupby(table[1:], key=lambda line: line[0])
    return [table[0], *(max(lines, key=lambda line: line[3]) for _, lines in by_experiment)]


def task_title(row):
    return "`town`, 500 devices" if "devices=500" in row["task"] else f"`{row['preset']}`"


def details(rows):
    """Every figure of every method, task by task."""
    columns = {key: one for key, one in LIVE_COLUMNS.items() if all(key in row for row in rows)}
    table = [["task", "method", *(heading for heading, _ in columns.values())]]
    for task in distinct(rows, "task"):
        for name in distinct(select(rows, task=task), "method"):
            cells = select(rows, task=task, method=name)
            figures = (form.format(mean(cells, key)) for key, (_, form) in columns.items())
            table.append([task_title(cells[0]), f"`{name}`", *figures])
    return table


def beside_ns3(rows):
    served = {
        task_title(row): f"{mean(rows, 'served_share', task=row['task']):.0%}" for row in rows
    }
    theirs = [NS3_SERVED[title] for title in served]
    return [["", *served], ["this game", *served.values()], ["ns-3", *theirs]]


def static_figure(rows):
    """A dot for each seed."""
    presets, names = ("paper", "dense", "crowded", "city"), ranked(rows, "share_of_bound")
    figure, grid = panels(1, len(presets), (10, 0.9 + 0.25 * len(names)), sharey=True)
    for axes, preset in zip(grid[0], presets, strict=True):
        for place, name in enumerate(names):
            scores = [row["share_of_bound"] for row in select(rows, preset=preset, method=name)]
            axes.plot(
                scores, [place] * len(scores), "o", color=style(name)["color"], alpha=0.6, ms=5
            )
        axes.set(title=preset, xlabel="share of bound", xlim=(0, 1.04), xticks=[0, 0.5, 1])
    grid[0, 0].set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    return figure


def learning_figure():
    curves = track("open", "curves")
    figure, grid = panels(2, 3, (10.8, 7))
    for axes, task in zip(grid.flat, OPEN_TASKS, strict=True):
        plot_curves(axes, select(curves, preset=task), "score", looks_of(LEARNERS))
        level = mean(track("policies"), "score", task=task, method="planner")
        axes.axhline(level, label="planner", lw=1, **style("planner", marker=""))
        axes.set(title=task, ylabel="score")
    legend_below(figure, 6)
    return figure


def published():
    """Return the rows that the package carries for `--merge published`, by their file."""
    files = {"static/results": results("benchmark*")}
    for table in ("results", "curves"):
        rows = [row for name in LIVE_TRACKS for row in results(f"{name}/{table}")]
        # The suite's last task has its reward in its own name.
        others = [*results(f"team/{table}"), *results(f"policies/{table}")]
        files[f"live/{table}"] = rows + [
            row
            | {"task": "swarm (reward=team)", "method": row["method"].replace(",reward=team", "")}
            for row in select(others, task="swarm")
        ]
    kept = "preset", "task", "method", "seed", "training", "agent_steps", "score", "served_share"
    files["live/curves"] = [{key: row[key] for key in kept} for row in files["live/curves"]]
    return {PUBLISHED / f"{name}.csv": rows for name, rows in files.items()}


def tables():
    static = results("benchmark*")
    presets = "paper", "dense", "crowded", "city"
    ladder = track("ladder")
    return {
        "static": by_task(static, ranked(static, "share_of_bound"), presets, share_with_served),
        "static headline": by_task(static, STATIC_HEADLINE, presets, share_of_bound),
        "open": open_tasks(),
        "learners": by_task(track("open"), LEARNERS, OPEN_TASKS, score_with_interval),
        "chosen options": chosen_options(),
        "ladder": by_task(ladder, distinct(ladder, "method"), LADDER, score_with_interval),
        **{f"about {task}": about(task) for task in LIVE_PRESETS},
        **{f"rows {task}": rows_of_task(task) for task in LIVE_PRESETS},
        "deciders": deciders(track("deciders")),
        "acks": real_acks(track("acks")),
        "unseen": unseen(results("unseen/results")),
        "plug-in": details(results("plugin/results")),
        "guard": by_task(
            track("guard"),
            {"adr.js,told=true": "the plug-in", "learned": "its weights, unguarded"},
            ("rural", "town", "jam", "storm"),
            plain_score,
        ),
        "ns-3": beside_ns3(track("ns3")),
        "accuracy": worst_accuracy(accuracy_summary(results("accuracy"))),
        "claims": claims_table(results("reproduction"), results("reproduction_curves")),
    }


def pages():
    """Each page that has generated tables, as it should read."""
    made = tables()

    def fill(marked):
        return f"{marked[1]}{markdown_table(made[marked[2]])}{marked[3]}"

    marker = re.compile(r"(<!-- table: ([\w -]+?) -->\n).*?(<!-- end -->)", re.DOTALL)
    texts = {path: path.read_text(encoding="utf-8") for path in PAGES}
    return {path: marker.sub(fill, text) for path, text in texts.items() if marker.search(text)}


def overview(allocation):
    """What the environment renders for an allocation of preset paper, seed 0."""
    figure = Figure((7.2, 5.6))
    draw_overview(figure, PAPER, PAPER.device_xy_m, allocation, evaluate(PAPER, allocation))
    return figure


if __name__ == "__main__":
    from animations import animation

    for path, text in pages().items():
        path.write_bytes(text.encode())
    for path, rows in published().items():
        path.write_text(rows_text(rows), encoding="utf-8")
    shutil.copy(DOCS / "results/open" / TUNED, PUBLISHED / "live")
    rows, curves = results("reproduction"), results("reproduction_curves")
    accuracy = accuracy_summary(accuracy_cases(rows))
    figures = {name: figure_of(name, rows, curves, accuracy) for name in EXPERIMENTS}
    figures["validation"] = accuracy_figure(accuracy_summary(results("accuracy")))
    figures["trained"] = overview(read_allocation(DOCS / "results", PAPER))  # from `make train`
    figures["environment"] = overview(adr(PAPER, margin_db=13))
    figures["static"] = static_figure(results("benchmark*"))
    figures["learning"] = learning_figure()
    (DOCS / "figures/episode.gif").write_bytes(animation("meters"))
    for name, figure in figures.items():
        (DOCS / "figures" / f"{name}.png").write_bytes(picture(figure, "png"))
