"""The results of a benchmark or an evaluation."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from lora_env import InputError, Scenario
from lora_env.errors import check_name
from lora_env.files.scenario_file import PathLike
from lora_env.user_code import listed
from mmalora.results.leaderboard import Leaderboard, at_home, short_names
from mmalora.results.page import html_table, paragraph
from mmalora.results.rows import Row, as_saved, distinct, select
from mmalora.results.scores import Reach
from mmalora.results.tables import as_text
from mmalora.storage import output_folder

if TYPE_CHECKING:
    import pandas as pd

RESULT_KEY = ("task", "method", "seed", "training")  # tells one result from all others


@dataclass(repr=False)
class Results:
    """Methods' scores on tasks and seeds, as `benchmark`, `evaluate` and `load` return them.

    Attributes:
        game: "static" or "live".
        records: A dict for each method, task and seed, with its learning curve and its allocation.
            One that failed has an "error".
        margins: A dict for each margin that was tried for an ADR rule.
        run_here: The methods that were run, as opposed to merged from other folders.
        asked: The tasks that scores across tasks cover. If empty, all but those of transfers.
        swept: The columns of the settings that a sweep varies.
        metrics: The columns of custom metrics.
        folder: Where they were saved, or None.
        scenario: The network of an evaluation in the static game, or None.
    """

    game: str
    records: list[Row]
    margins: list[Row] = field(default_factory=list)
    run_here: list[str] = field(default_factory=list)
    asked: list[str] = field(default_factory=list)
    swept: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    folder: Path | None = None
    scenario: Scenario | None = None

    @property
    def rows(self) -> list[Row]:
        """A dict for each method, task and seed, as in `results.csv`."""
        return as_saved(select(self.records, error=None))

    @functools.cached_property
    def reach(self) -> Reach | None:
        """What the network of an evaluation in the static game allows, or None."""
        return Reach(self.scenario) if self.scenario else None

    @property
    def frame(self) -> "pd.DataFrame":
        """The `rows` as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    @property
    def curves(self) -> list[Row]:
        """A dict for each point of each learning curve, as in `curves.csv`."""
        return self._flat("curve")

    @property
    def allocations(self) -> list[Row]:
        """The rows of `allocations.csv`: each device's settings and metrics in the static game."""
        return self._flat("devices_table")

    @property
    def summary(self) -> list[Row]:
        """A dict for each task and method, the best first, with the statistics of `summary.csv`."""
        return as_saved(Leaderboard(self).summary)

    def select(
        self, methods: str | Iterable[str] | None = None, tasks: str | Iterable[str] | None = None
    ) -> "Results":
        """Keep some of the methods and tasks. Nothing is run.

        Args:
            methods: Their names, with or without module and options; by default all. Each brings
                its transfers.
            tasks: Their names; by default all. A preset's name stands for all of its tasks.

        Returns:
            New results, whose scores across tasks cover the chosen tasks.
        """
        kept = self.records
        asked = self.asked
        if tasks is not None:
            known = dict.fromkeys([*distinct(kept, "task"), *distinct(kept, "preset")])
            for name in (tasks := listed(tasks)):
                check_name("task", name, known)
            kept = [row for row in kept if row["task"] in tasks or row["preset"] in tasks]
            asked = distinct(
                [r for name in tasks for r in kept if name in (r["task"], r["preset"])], "task"
            )
        if methods is not None:
            names = set(map(self._full_name, listed(methods)))
            kept = [row for row in kept if names & {row["method"], at_home(row)}]
        if not kept:
            raise InputError("none of these methods has a result on any of these tasks")
        pairs = {(row["task"], row["method"].removesuffix("-best")) for row in kept}
        margins = [row for row in self.margins if (row["task"], row["method"]) in pairs]
        asked = [task for task in asked if select(kept, task=task)]
        return replace(self, records=kept, margins=margins, asked=asked, folder=None)

    def rename(self, names: Mapping[str, str]) -> "Results":
        """Give methods or tasks other names, as a paper needs them. Nothing is run.

        Args:
            names: From a method's name, as in `select`, or from a task's, to its new one.

        Returns:
            New results.
        """
        if not all(isinstance(name, str) and name.strip() for name in names.values()):
            raise InputError("each new name must be a non-empty string")
        tasks = {task: names.get(task, task) for task in distinct(self.records, "task")}
        given = {self._full_name(old): new for old, new in names.items() if old not in tasks}
        methods = {}
        for row in self.records:
            name = given.get(at_home(row), at_home(row))
            if source := row.get("trained_on"):
                name += f" from {tasks.get(source, source)}"
            methods[row["method"]] = given.get(row["method"], name)
        for new in (tasks, methods):
            ((name, count),) = Counter(new.values()).most_common(1)
            if count > 1:
                raise InputError(f"two would be called {name!r}; give each its own name")
        columns = {"method": methods} | dict.fromkeys(("task", "preset", "trained_on"), tasks)

        def renamed(row: Row) -> Row:
            return row | {
                key: new.get(row[key], row[key]) for key, new in columns.items() if key in row
            }

        return replace(
            self,
            records=list(map(renamed, self.records)),
            margins=list(map(renamed, self.margins)),
            run_here=[methods.get(name, name) for name in self.run_here],
            asked=[tasks.get(task, task) for task in self.asked],
            folder=None,
        )

    def save(self, folder: PathLike, figures: bool = True) -> Path:
        """Write the tables as CSV and LaTeX, the figures as PDF and SVG, and the report.

        Args:
            folder: Where to write. Earlier results that differ are moved to its folder `earlier`.
                A file of yours is never replaced.
            figures: Whether to draw the figures, which takes most of the time.

        Returns:
            The folder, which `load` and `merge` read.
        """
        from mmalora.results.writing import FILES, write_results

        with output_folder(Path(folder), FILES) as output:
            write_results(self, output, figures)
        return Path(folder)

    def _flat(self, table: str) -> list[Row]:
        """Return a nested table of all results, with the columns that name each result."""
        rows = []
        for result in self.records:
            names = {key: result[key] for key in ("preset", *RESULT_KEY) if key in result}
            rows += [names | row for row in result.get(table, ())]
        return as_saved(rows)

    def _full_name(self, name: str) -> str:
        methods = distinct(self.records, "method")
        short = short_names(methods)
        meant = [full for full in methods if name in (short[full], short[full].partition(",")[0])]
        if name not in methods and len(meant) == 1:
            return str(meant[0])
        check_name("method", name, methods)
        return name

    def __repr__(self) -> str:
        table, notes = Leaderboard(self).main_table()
        return "\n".join([as_text(table), *notes])

    def _repr_html_(self) -> str:
        table, notes = Leaderboard(self).main_table()
        return html_table(table) + "".join(map(paragraph, notes))


class CellsFailedError(InputError):
    """Some experiments of a benchmark failed. The others were run, and all tables were written.

    Attributes:
        results: The results, in which those methods are marked as failed.
    """

    results: Results
