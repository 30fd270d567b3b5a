"""Rebuilds the docs' figures, and the tables between their markers, from docs/results."""

import functools
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents.baselines import adr
from lora_env import Scenario, evaluate, live_batch_env
from lora_env.maps import draw_overview
from lora_env.network.presets import LIVE_PRESETS, TASK_REWARDS, task_id
from mmalora import Results
from mmalora.experiments.tuning import TUNED_FILE, read_tuned
from mmalora.games.live import LIVE, OPEN_TASKS
from mmalora.paper.claims import claims_table
from mmalora.paper.figures import accuracy_figure, figure_of
from mmalora.paper.sweeps import EXPERIMENTS
from mmalora.paper.validation import accuracy_summary, accuracy_table
from mmalora.results.charts import (
    BOUND_LOOK,
    drawing,
    looks_of,
    panels,
    picture,
    plot_curves,
    with_legend,
)
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.page import markdown_table
from mmalora.results.reading import PUBLISHED
from mmalora.results.rows import distinct, grouped, read_rows, rows_text, select
from mmalora.results.tables import COLUMNS, EXECUTION, marked_name
from mmalora.runs.allocation_file import read_orders

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *DOCS.glob("*.md"), *DOCS.glob("tasks/*.md")]
PAPER = Scenario.preset("paper")
STATIC_HEADLINE = {
    "search": "`search`, our optimiser, which reads the model",
    "genetic": "a genetic algorithm, which reads the model",
    "maac-difference": "MAAC with the `difference` reward",
    "maac": "MAAC with the paper's reward",
    "dqn": "independent DQN with the paper's reward",
    "qmix": "QMIX with the `team` reward",
    "ucb": "a bandit for each device",
    "selfish": "every device for itself",
    "rcst": "random choices",
}
ASKS = {
    "sync": "differing from the devices that one collides with",
    "ration": "leaving a scarce command to whoever needs it most",
    "battery": "foresight",
    "meters": "finding a place among neighbours that one never sees",
    "noisy": "telling a bad channel from a weak link",
    "team40": "cooperation, from the `team` reward alone",
}
LIVE_TRACKS = ("open", "ladder", "team_ladder", "difference", "team", "policies")
LEARNERS = ("ippo", "ippo-gru", "mappo", "pqn", "maac-shared")
RIVALS = ("dqn", "vdn", "qmix", "maddpg")
LADDER = {
    r"ippo( \(untuned\))?": "`ippo`, 3 million agent-steps",
    r"ippo \((untuned|[\d,]+ steps)\)": "`ippo`, 75,000 environment steps",
    r"ippo (\(untuned\)|from team40)": "`ippo`, trained on `team40` and transferred",
    r"ippo,learning_rate=1e-12": "an untrained network",
    r"adr_plus-best": "the best rule, `adr_plus-best`",
    r"random": "`random`",
}
NS3_SERVED = {"`rural`": "84%", "`town`": "92%", "`town`, 500 devices": "73 to 81%", "`jam`": "23%"}


def results(pattern):
    return [row for path in sorted(DOCS.glob(f"results/{pattern}.csv")) for row in read_rows(path)]


def track(name, table="results"):
    """Return a track's rows, under the names by which they are published."""
    rows = results(f"{name}/{table}")
    for row in rows:
        row["method"] = row["method"].replace("examples.benchmarl_task:", "benchmarl-")
        if table == "results" and is_learner(row):  # early results did not record these
            row.setdefault("reward_used", "team" if name == "team" else "difference")
            row.setdefault("observation", "timing" if "attention" in row["method"] else "plain")
        if (name, row["task"], row["method"]) == ("team_ladder", "team40", "ippo"):
            row["method"] = "ippo (untuned)"  # the open tasks have a tuned one
    return rows


@functools.cache
def live_rows(table="results"):
    """Return all published rows of the live game.

    `team40` has the dynamics of `swarm`, so the policies and the learners of the `team` reward that
    were evaluated there have the same results on it.
    """
    rows = [row for name in LIVE_TRACKS for row in track(name, table)]
    return rows + [
        row
        | {
            "preset": "team40",
            "task": "team40",
            "method": row["method"].replace(",reward=team", ""),
        }
        for name in ("team", "policies")
        for row in select(track(name, table), task="swarm")
    ]


def mean(rows, key, **wanted):
    return np.mean([row[key] for row in select(rows, **wanted)])


def ranked(rows, key):
    """Methods by their mean on `crowded`, which all have played and which separates them best."""
    methods = distinct(rows, "method")
    return sorted(methods, key=lambda name: -mean(rows, key, method=name, preset="crowded"))


def iqm(cells):
    """Return the statistic of the benchmark's own tables: the IQM, with its interval."""
    board = Leaderboard(Results("live" if "score" in cells[0] else "static", cells))
    return board.iqm(board.summary[0])


def plain_iqm(cells):
    return iqm(cells).split()[0]


def iqm_with_served(cells):
    served = mean(cells, "served_share")
    return plain_iqm(cells) + (f" ({served:.0%})" if served < 0.995 else "")


def marks(cells):
    """Return the marks of an oracle and of a stochastic policy."""
    marked = {key: cells[0].get(key) for key in ("scope", "play")} if cells else {}
    return marked_name(marked | {"method": ""}).replace("*", "\\*")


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
    return f"{iqm(cells)} ({mean(cells, 'pdr'):.0%})"


def best_first(rows):
    """Return each method's rows, in the order of the IQM."""
    return sorted(grouped(rows, "method").values(), key=lambda cells: -float(plain_iqm(cells)))


def conditions(row):
    """Return what a result observed, and what reward it learned from."""
    said = [f"{row.get('observation', 'plain')} observation"]
    if "reward_used" in row:
        said.append(f"`{row['reward_used']}` reward")
    return ", ".join([*said, "tuned"] if "tuned" in row else said)


def is_learner(row):
    return row.get("training", "shipped") != "shipped"


def open_tasks():
    """Return the best learner and the best rule of each open task, for each kind of execution."""
    table = [["task", "execution", "best learner", "best rule"]]
    for task, scope in itertools.product(OPEN_TASKS, ("local", "central")):
        rows = select(live_rows(), task=task, scope=scope)
        kinds = (
            [row for row in rows if is_learner(row)],
            [row for row in rows if "training" not in row],
        )
        bests = [best_first(some)[0] if some else None for some in kinds]
        if any(bests):
            cells = (
                f"**{plain_iqm(b)}** `{b[0]['method']}` ({conditions(b[0])})" if b else ""
                for b in bests
            )
            table.append([f"`{task}`", EXECUTION[scope], *cells])
    return table


def about_open_tasks():
    table = [["task", "asks for", "mean harm", "oracle"]]
    for task, asks in ASKS.items():
        harm = mean(track("harm"), "harm", task=task)
        planner = select(live_rows(), task=task, method="planner")
        table.append(
            [f"`{task}`", asks, f"{harm:.4f}" if harm < 0.01 else f"{harm:.3f}", plain_iqm(planner)]
        )
    return table


def ladder():
    table = [["method", *(f"`{task}`" for task in TASK_REWARDS)]]
    for pattern, title in LADDER.items():
        rows = [
            row
            for row in live_rows()
            if re.fullmatch(pattern, row["method"]) and "tuned" not in row
        ]
        found = (select(rows, task=task) for task in TASK_REWARDS)
        table.append([title, *(iqm(cells) if cells else "" for cells in found)])
    return table


def chosen_options(folder, names):
    table = [["task", *(f"`{name}`" for name in names)]]
    for task, options in read_tuned(DOCS / "results" / folder, LIVE).options.items():
        cells = (
            "; ".join(
                f"{value:.3g}" if isinstance(value, float) else value
                for value in options[name].values()
            )
            for name in names
        )
        table.append([f"`{task}`", *cells])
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
    """Return every method that was evaluated on a task, the best first."""
    table = [["method", "execution", "conditions", "score", "served", "PDR", "mJ a frame"]]
    for cells in best_first(select(live_rows(), task=task)):
        first = cells[0]
        shares = (f"{mean(cells, key):.0%}" for key in ("served_share", "pdr"))
        energy = f"{mean(cells, 'energy_per_frame_mj'):,.0f}"
        execution = EXECUTION.get(first["scope"], first["scope"])
        table.append(
            [
                f"`{first['method']}`{marks(cells)}",
                execution,
                conditions(first),
                iqm(cells),
                *shares,
                energy,
            ]
        )
    return table


def use_of_task(task):
    """Return a task's snippet, and the score to beat on it."""
    legal = [row for row in select(live_rows(), task=task) if row["scope"] != "reference"]
    text = f"""```py
from lora_env import live_env

env = live_env("{task}")
observations, infos = env.reset(seed=0)
while env.agents:
    actions = {{agent: env.action_space(agent).sample() for agent in env.agents}}
    observations, rewards, terminations, truncations, infos = env.step(actions)
```

To put [your algorithm](../your-algorithm.md) beside the published results:

```sh
mmalora benchmark --game live --algos mine:train --presets {task} --merge published
```
"""
    for scope in ("local", "central"):
        if rows := select(legal, scope=scope):
            first = (cells := best_first(rows)[0])[0]
            budget = (
                f", {first['budget']:,} agent-steps"
                if is_learner(first) and "budget" in first
                else ""
            )
            text += (
                f"\nWith {EXECUTION[scope]} execution, **the score to beat is "
                f"{plain_iqm(cells)}**, by "
                f"`{first['method']}` ({conditions(first)}{budget}).\n"
            )
    return text


MARKS_NOTE = """
The score is the interquartile mean over five seeds with its 95% interval, and each seed is tested
on 32 networks. The other columns are means; PDR is the packet delivery rate. \\* marks an oracle,
which reads the true state of the network, and ~ a stochastic policy. [The
leaderboard](../leaderboard.md#the-methods) explains the methods.
"""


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
        return "; ".join(map(plain_iqm, cells))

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
        table.append([f"`{source}`", f"`{task}`", *map(iqm_with_served, (cells, rival))])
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
    columns = {key: one for key, one in COLUMNS["live"].items() if all(key in row for row in rows)}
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
    looks = looks_of(names)
    for axes, preset in zip(grid[0], presets, strict=True):
        for place, name in enumerate(names):
            scores = [row["share_of_bound"] for row in select(rows, preset=preset, method=name)]
            axes.plot(scores, [place] * len(scores), "o", color=looks[name]["color"], alpha=0.6)
        axes.set(title=preset, xlabel="share of bound", xlim=(0, 1.04), xticks=[0, 0.5, 1])
    grid[0, 0].set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    return figure


def learning_figure():
    curves = track("open", "curves")
    figure, grid = panels(2, 3, (10.8, 7))
    for axes, task in zip(grid.flat, OPEN_TASKS, strict=True):
        for name, look in looks_of(LEARNERS).items():
            trainings = grouped(select(curves, task=task, method=name), "seed").values()
            plot_curves(axes, list(trainings), "agent_steps", "score", look)
        level = mean(live_rows(), "score", task=task, method="planner")
        axes.axhline(level, label="planner (an oracle)", **BOUND_LOOK)
        axes.set(title=task, xlabel="agent-steps", ylabel="score")
    return with_legend(figure)


def published():
    """Return the rows that the package carries for `--merge published`, by their file."""
    kept = "preset", "task", "method", "seed", "training", "agent_steps", "score", "served_share"
    files = {
        "static/results": results("benchmark*"),
        "live/results": live_rows(),
        "live/curves": [{key: row[key] for key in kept} for row in live_rows("curves")],
    }
    return {PUBLISHED / f"{name}.csv": rows for name, rows in files.items()}


def generated():
    """Return the text between each pair of markers, by their name."""
    static = results("benchmark*")
    presets = "paper", "dense", "crowded", "city"
    tables = {
        "static": by_task(static, ranked(static, "share_of_bound"), presets, iqm_with_served),
        "static headline": by_task(static, STATIC_HEADLINE, presets, plain_iqm),
        "rivals": chosen_options("rivals", RIVALS),
        "open": open_tasks(),
        "about open": about_open_tasks(),
        "learners": by_task(track("open"), LEARNERS, OPEN_TASKS, iqm),
        "chosen options": chosen_options("open", LEARNERS),
        "ladder": ladder(),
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
            plain_iqm,
        ),
        "ns-3": beside_ns3(track("ns3")),
        "accuracy": worst_accuracy(accuracy_summary(results("accuracy"))),
        "claims": claims_table(results("reproduction"), results("reproduction_curves")),
    }
    texts = {name: markdown_table(table) for name, table in tables.items()}
    for task in LIVE_PRESETS:
        texts[f"rows {task}"] += MARKS_NOTE
        texts[f"use {task}"] = use_of_task(task)
    return texts


def pages():
    """Return each page that has generated parts, as it should read."""
    made = generated()
    marker = re.compile(r"(<!-- table: ([\w -]+?) -->\n).*?(<!-- end -->)", re.DOTALL)
    texts = {path: path.read_text(encoding="utf-8") for path in PAGES}
    return {
        path: marker.sub(lambda marked: marked[1] + made[marked[2]] + marked[3], text)
        for path, text in texts.items()
        if marker.search(text)
    }


def overview(allocation):
    """What the environment renders for an allocation of preset paper, seed 0."""
    figure = Figure((7.2, 5.6))
    draw_overview(figure, PAPER, PAPER.device_xy_m, allocation, evaluate(PAPER, allocation))
    return figure


if __name__ == "__main__":
    from animations import task_animation

    for path, text in pages().items():
        path.write_bytes(text.encode())
    for path, rows in published().items():
        path.write_text(rows_text(rows), encoding="utf-8")
    for game, folder in (("live", "open"), ("static", "rivals")):
        shutil.copy(DOCS / "results" / folder / TUNED_FILE, PUBLISHED / game)
    rows, curves = results("reproduction"), results("reproduction_curves")
    with drawing():
        figures = {name: figure_of(name, rows, curves) for name in EXPERIMENTS}
        figures["validation"] = accuracy_figure(accuracy_summary(results("accuracy")))
        trained = read_orders(DOCS / "results", PAPER).allocation  # from `make train`
        figures["trained"] = overview(trained)
        figures["environment"] = overview(adr(PAPER, margin_db=13))
        figures["static"] = static_figure(results("benchmark*"))
        figures["learning"] = learning_figure()
        for name, figure in figures.items():
            (DOCS / "figures" / f"{name}.png").write_bytes(picture(figure, "png"))
    (DOCS / "figures/episode.gif").write_bytes(task_animation("meters"))
