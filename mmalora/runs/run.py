"""A run: a training or a plan in its folder."""

import contextlib
import copy
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from agents.policies import Needs, Policy, Weights
from lora_env import Allocation, InputError, Scenario, Settings, evaluate
from lora_env.errors import check_name, check_whole, held_warnings, warn
from lora_env.files.saving import refuse_overwriting, scenario_files
from lora_env.files.scenario_file import PathLike, read_config
from lora_env.network.presets import PRESETS
from lora_env.user_code import (
    FunctionName,
    UntrustedCodeError,
    check_trusted,
    code_in,
    name_in_file,
)
from mmalora.algorithms.algorithm import Algorithm, one_torch_thread
from mmalora.algorithms.builtin import ALGORITHMS, algorithm_named
from mmalora.algorithms.checkpoints import Checkpoint, checkpoint_path, read_checkpoint
from mmalora.algorithms.job import Job, with_needs
from mmalora.console import command_line
from mmalora.games import GAMES
from mmalora.games.allocator import Allocator, joined_allocation
from mmalora.games.game import SPLITS, Attention, Problem, Scoring, Task, differences
from mmalora.games.live import LIVE, animation
from mmalora.games.static import STATIC, network_curve
from mmalora.migrations import was_sampled
from mmalora.results.page import html_table, paragraph
from mmalora.results.rows import Row
from mmalora.results.scores import devices_table, rows_by_method
from mmalora.results.tables import COLUMNS, as_text, score_table
from mmalora.runs.allocation_file import ALLOCATION, read_orders
from mmalora.runs.record import Record, package_versions, read_record
from mmalora.storage import (
    RECORD,
    Files,
    json_text,
    refuse_run,
    saved_dict,
    sole_writer,
    write_atomically,
)

POLICY = "policy.safetensors"
REPORT = "report.html"
MATCHING = "matching"  # the checkpoint of a static run's channels
PRETRAINED = Path(__file__).with_name("pretrained")  # a run of each open task's best learner
NO_WEIGHTS = "call job.keep(arrays) in the algorithm, and give its module a load_policy"
_RESULTS = (ALLOCATION, "allocation.geojson", REPORT, "checkpoints", "tensorboard", POLICY)


def located(folder: Path) -> Path:
    """Return the folder, or the package's own run for a "pretrained/TASK" that is no folder."""
    if folder.parent != Path(PRETRAINED.name) or folder.exists():
        return folder
    check_name("pretrained task", folder.name, sorted(path.name for path in PRETRAINED.iterdir()))
    return PRETRAINED / folder.name


class Run:
    """A training or a plan, as `train` and `load` return it.

    It can be given to `evaluate`, among the `methods` of a benchmark, and to `train` as `init`.
    A folder is data: it runs no code that the user has not named or trusted.

    Attributes:
        folder: The run folder.
        scenario: The network. In the live game it is an example of the first task's networks.
        record: The contents of `run.json`.
    """

    def __init__(self, folder: Path, record: Record, scenario: Scenario) -> None:
        self.folder = folder
        self.record = record
        self.scenario = scenario
        self.game = GAMES[record.game]
        self.options: Row = record.training or {}
        # Whether it was made for one network, and not for all that its tasks sample.
        self.one_network = self.game is STATIC and not self.options.get("resample")
        self.seed = record.seed if self.game is STATIC else 0  # used for its saved scores
        self.scoring = Scoring("validation" if record.validation else "test")
        self.test_seed = self.seed + SPLITS[self.scoring.split]
        # By job, the policies that this process has trained. They need no saved weights.
        self.in_memory: dict[str, Policy] = {}
        self._trusted = False

    @classmethod
    def open(cls, given: "Run | PathLike", trust_code: bool = False) -> "Run":
        """Return the run in a folder, or else the given one. `trust_code` imports its code."""
        if isinstance(given, Run):
            run = copy.copy(given)
            for name in run.code if trust_code else ():
                name_in_file(str(name), trust_code)
        else:
            folder = located(Path(given))
            run = cls(folder, *read_record(folder, trust_code))
        run._trusted |= trust_code
        return run

    @contextlib.contextmanager
    def begun(self, more_files: Files) -> Iterator[None]:
        """Write the files of a new run, and hold its folder meanwhile."""

        def refuse_all_but_a_stopped_plan() -> None:  # which has nothing to lose
            earlier = saved_dict(self.folder / RECORD)
            if (earlier.get("method"), earlier.get("state")) != ("search", "unfinished"):
                refuse_run(self.folder)

        refuse_all_but_a_stopped_plan()
        texts = scenario_files(self.scenario)
        refuse_overwriting(
            self.folder, texts | {k: v for k, v in more_files.items() if isinstance(v, str)}
        )
        if taken := [name for name in (*_RESULTS, "init") if (self.folder / name).exists()]:
            raise InputError(
                f"a run would overwrite {self.folder / taken[0]}; choose another --out"
            )
        with sole_writer(self.folder):
            refuse_all_but_a_stopped_plan()
            self.write({**texts, **more_files}, versions=package_versions())
            yield

    def write(self, files: Files, **changes: Any) -> None:
        """Write some files, and then the record with some changes."""
        self.record = msgspec.structs.replace(self.record, **changes)
        record = json_text(msgspec.structs.asdict(self.record))
        for name, content in (*files.items(), (RECORD, record)):
            write_atomically(self.folder / name, content)

    def finished(self) -> Self:
        """Return the run, or refuse it if it has no result."""
        if self.record.state == "failed":
            raise InputError(f"{self.folder} has no result: {self.record.error}")
        if self.record.state != "finished":
            resume = command_line("mmalora", "train", "--resume", self.folder)
            raise InputError(
                f"{self.folder} is not finished; to finish it: "
                f"{resume if self.options else 'plan it again'}"
            )
        return self

    @property
    def is_whole(self) -> bool:
        """Whether it has finished, and lacks no checkpoint that it needs."""
        return self.record.state == "finished" and (
            (self.folder / POLICY).exists()
            or all(checkpoint_path(self.folder, problem.name).exists() for problem in self.problems)
        )

    @property
    def code(self) -> list[str]:
        """The names of all the user's code that it was made with."""
        return code_in([self.record.code, self.scenario.settings.model])

    @functools.cached_property
    def tasks(self) -> list[Task]:
        """The tasks that it was trained on."""
        scenario = self.scenario
        with held_warnings():  # they were given when the run was made
            tasks = [
                self.game.task(read_config(self.folder / "presets" / f"{name}.toml"))
                for name in self.record.presets
            ]
        if self.game is STATIC and was_sampled(scenario, self.test_seed):
            usual = PRESETS[scenario.name]
            changes = differences(scenario.settings, usual, Settings.model_fields)
            tasks = [Task(STATIC, scenario.name, scenario.name, scenario.settings, changes)]
        tasks = tasks or [Task(self.game, "given", scenario, scenario.settings)]
        return [
            replace(task, mechanisms=tuple(map(FunctionName, self.record.mechanisms)))
            for task in tasks
        ]

    @functools.cached_property
    def problems(self) -> Sequence[Problem]:
        """What each of its jobs learns on. A plan has none."""
        if self.record.training is None:
            return []
        matched = checkpoint_path(self.folder, MATCHING)
        channels = read_checkpoint(matched).arrays["channel"] if matched.exists() else None
        return self.game.problems(
            self.tasks, self.record.seed, self.game.job_options | self.options, channels
        )

    @functools.cached_property
    def algorithm(self) -> Algorithm:
        """Its algorithm. A user's must have been named or trusted."""
        self.check_trusted(self.record.method)
        return algorithm_named(self.record.method, self.game)

    def check_trusted(self, needed: object) -> None:
        """Refuse unless the user has named the `needed` code. The message lists all that lacks."""
        try:
            check_trusted(needed, self.folder, self._trusted)
        except UntrustedCodeError:
            check_trusted([name for name in self.code if "<" not in name], self.folder, False)
            raise

    def check_task_trusted(self) -> None:
        """Refuse unless the user has named its mechanisms and its model."""
        self.check_trusted([self.record.mechanisms, self.scenario.settings.model])

    def job(self, problem: Problem, **keywords: Any) -> Job:
        """Return one of its jobs. The `keywords` are those of `Job`."""
        try:
            options = self.algorithm.resolved(self.tasks[0], self.options, self.record.budget)
        except InputError as error:
            raise type(error)(f"{self.folder / RECORD} cannot be used: {error}") from None
        return Job(
            problem,
            options,
            self.algorithm.steps(options, self.record.budget) or sys.maxsize,
            **keywords,
        )

    def checkpoint(self, problem: Problem) -> Checkpoint:
        """Read a job's checkpoint. It may be gone where the policy's file is enough."""
        path = checkpoint_path(self.folder, problem.name)
        gone = (self.folder / POLICY).exists() and not path.exists()
        return Checkpoint({}, [], True) if gone else read_checkpoint(path)

    def policy_of_job(self, problem: Problem) -> Policy | None:
        """Return a finished job's policy, or None if its algorithm cannot make it again."""
        if problem.name in self.in_memory:
            return self.in_memory[problem.name]
        saved = self.checkpoint(problem)
        observed = saved.needs.get("observation", ())
        self.check_trusted(observed)
        needs = Needs(**saved.needs)._replace(
            observation=tuple(name_in_file(name, self._trusted) for name in observed)
        )
        if (self.folder / POLICY).exists():
            return with_needs(Weights.read(self.folder / POLICY, self._trusted), needs)
        if not (saved.finished and saved.arrays and self.algorithm.load_policy):
            return None
        path = checkpoint_path(self.folder, problem.name)
        if saved.observation not in (None, problem.observation_record(observed)):
            raise InputError(f"{path} was made for another observation than this release gives")
        try:
            return with_needs(self.algorithm.load_policy(self.job(problem), saved.arrays), needs)
        except (KeyError, RuntimeError) as error:
            raise InputError(f"{path} holds no policy of {self.record.name} ({error!r})") from error

    def running(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which its policy is evaluated."""
        needs_torch = self.options and "torch" in sys.modules
        return one_torch_thread() if needs_torch else contextlib.nullcontext()

    def learned(self, name: str) -> Callable[..., Any] | None:
        """Return what it has learned as a method of its game, or None if it kept no weights."""
        self.check_task_trusted()
        found = list(map(self.policy_of_job, self.problems))
        policies = list(filter(None, found)) if all(found) else []
        if self.game is LIVE:
            return next(iter(policies), None)
        allocation = None
        if not policies:
            allocation, repeats, _ = read_orders(self.folder, self.scenario)
            if repeats.max() > 1:
                warn("these scores are without repeats; the plan's own scores count them")
        elif self.one_network:
            with self.running():
                allocation = joined_allocation(self.problems, policies)
        return Allocator(
            name, self.scenario, allocation, policies, self.options.get("matching", "paper")
        )

    @property
    def rows(self) -> list[Row]:
        """Its final scores, as a dict for each task, or for each method that a plan compares."""
        if self.game is STATIC:
            return rows_by_method(self.record.scores)
        labels = {task.preset: task.label for task in self.tasks}
        return [
            {"preset": name, "task": labels[name], "method": self.record.name} | row
            for name, row in self.record.scores.items()
        ]

    @property
    def scores(self) -> Row:
        """The final scores by name, of the first task. A live run's are on validation networks."""
        return dict(next(iter(self.record.scores.values())))

    @property
    def curve(self) -> list[Row]:
        """The learning curve, as a dict for each point."""
        paths = sorted((self.folder / "checkpoints").glob("*.safetensors"))
        curves = [curve for path in paths if (curve := read_checkpoint(path).curve)]
        return network_curve(curves) if self.game is STATIC else next(iter(curves), [])

    @property
    def policy(self) -> Callable[..., Any]:
        """What was learned, as a method of its game.

        In the live game that is `(settings, seed) -> act`. In the static game it is
        `(scenario, seed) -> Allocation`, which matches the channels and plays each group.
        """
        if (policy := self.learned(self.record.name)) is None:
            raise InputError(f"{self.record.name} kept no weights in {self.folder}; {NO_WEIGHTS}")
        return policy

    @property
    def allocation(self) -> Allocation | None:
        """Each device's channel, SF and power; None in the live game."""
        return None if self.game is LIVE else read_orders(self.folder, self.scenario).allocation

    def map(self, by: str = "sf") -> Any:
        """Draw the allocation of a static run or a plan on a map.

        Args:
            by: What colours the devices: "sf", "tx_power_dbm", "channel" or "pdr".

        Returns:
            A Matplotlib figure, whose `savefig` writes it as PDF or SVG.
        """
        from mmalora.results.run_report import MAPS, allocation_map

        check_name("colour of a map", by, MAPS)
        if (allocation := self.allocation) is None or not self.scenario.known.placed:
            raise InputError(f"{self.folder} has no allocation of devices with positions")
        return allocation_map(
            self.scenario,
            devices_table(self.scenario, allocation, evaluate(self.scenario, allocation)),
            by,
        )

    def animate(self, path: PathLike, seed: int = 0) -> Path:
        """Play one episode of a live run's task, and save it as a GIF.

        Args:
            path: The file to write, which must not exist yet.
            seed: Names the validation network.

        Returns:
            The file.
        """
        if self.game is not LIVE:
            raise InputError(f"{self.folder} is a run of the static game; draw it with map()")
        if Path(path).exists():
            raise InputError(f"this would overwrite {path}; choose another name")
        write_atomically(
            Path(path), animation(self.policy, self.tasks[0], check_whole("seed", seed, 0))
        )
        return Path(path)

    def attention(self, seed: int | None = None, group: int = 0) -> Attention:
        """Return whom each device attends to, as the trained policy plays a test network.

        These are the actor's weights where it attends, as in `ippo-attention` and in `maac-shared`
        with `actor_attention`. Otherwise they are those of MAAC's critic.

        Args:
            seed: Names the test network, in the live game or with `resample`; the run's own seed
                unless given.
            group: In the static game, which of the channel groups, counted from 0.

        Returns:
            The `weights` [head, agent, other], with the `scenario`, each agent's place among its
            `devices`, and their `clocks_s` where they have clocks.
        """
        found = None
        if self.problems:
            problem = self.problems[check_whole("group", group, 0, len(self.problems) - 1)]
            found = self.attention_of(
                problem, check_whole("seed", self.record.seed if seed is None else seed, 0)
            )
        if found is None:
            raise InputError(
                f"{self.record.name} has no attention; maac, maac-shared and ippo-attention do"
            )
        return found

    def attention_of(self, problem: Problem, seed: int) -> Attention | None:
        """Return whom one job's agents attend to on a test network, or None if they do not."""
        weigh = getattr(ALGORITHMS.get(self.record.method), "attention", None)
        if not (weigh and (policy := self.policy_of_job(problem))):
            return None
        self.check_task_trusted()
        with one_torch_thread():
            scene = problem.watch(policy, seed)
            weights = weigh(self.job(problem), self.checkpoint(problem).arrays, scene.weights)
        return None if weights is None else scene._replace(weights=np.array(weights[0]))

    def __repr__(self) -> str:
        table = as_text(score_table(self.rows, COLUMNS[self.record.game]))
        return f"Run({str(self.folder)!r})\n{table}"

    def _repr_html_(self) -> str:
        return html_table(score_table(self.rows, COLUMNS[self.record.game])) + paragraph(
            str(self.folder)
        )
