"""The task on which `evaluate` scores a run: its own, under any settings that are given."""

from lora_env import InputError, Scenario
from lora_env.envs import live_settings
from lora_env.errors import check_whole
from lora_env.files import FILE_KEYS, READING_KEYS, SAVED_KEYS
from lora_env.network import PRESETS
from mmalora.api.keywords import NAMING_KEYS
from mmalora.api.own_tasks import own_task
from mmalora.games import LIVE, STATIC
from mmalora.games.game import Game
from mmalora.games.tasks import Task
from mmalora.methods.saved import SavedRun
from mmalora.runs.networks import warn_of_drift
from mmalora.system.progress import tell
from mmalora.system.rows import Row

_POSITION_KEYS = {
    *("preset", "origin_deg", "devices", "gateways", *FILE_KEYS, *READING_KEYS),
    *("cell_radius_m", "area_side_m", "gateway_separation_m"),
}


def task_of_run(game: Game, saved: SavedRun, config: Row) -> tuple[Task, int] | None:
    """Return the task and the seed, or None if `config` names another network to play."""
    if (game is LIVE or not saved.one_network) and config.keys() & NAMING_KEYS:
        return None
    seed = check_whole("seed", config.get("seed", saved.seed), 0)
    changes = {key: value for key, value in config.items() if key not in ("seed", *SAVED_KEYS)}
    if saved.game is STATIC and game is LIVE:
        return own_task(LIVE, saved.run.scenario, changes, [seed], saved.run.scenario.name), seed
    if saved.game is STATIC:
        return _static_task(saved, changes, seed), seed
    return _live_task(saved.tasks[0], changes).with_mechanisms(saved.tasks[0].mechanisms), seed


def _static_task(saved: SavedRun, changes: Row, seed: int) -> Task:
    own = saved.tasks[0]
    if not saved.one_network and isinstance(own.source, str):
        usual = vars(PRESETS[own.source])
        keys = {key: value for key, value in vars(own.settings).items() if value != usual[key]}
        keys |= {"preset": own.source, "seed": seed} | changes
        return STATIC.task(keys, None, list(keys), tell)
    for key in changes.keys() & _POSITION_KEYS:
        raise InputError(
            f"a run is scored on its own network; leave out {key}, or name the run among the "
            "--methods to play it on another"
        )
    scenario = saved.run.scenario.with_settings(**changes) if changes else saved.run.scenario
    if changes.keys() & {"drift_db", "drift_correlation"}:
        warn_of_drift(scenario)
    return Task(scenario.name, scenario, scenario.settings)


def _live_task(own: Task, changes: Row) -> Task:
    if isinstance(own.source, Scenario):
        scenario = own.source.with_settings(**changes)
        refusable = {key: changes[key] for key in changes.keys() & {"model", "hopping"}}
        live_settings(scenario, **refusable)
        return Task.of(scenario, None, changes, own.settings)
    keys = {key: getattr(own.settings, key) for key in own.changes}
    if "region" in keys:  # it counts the power levels anew
        keys.pop("power_levels", None)
    keys |= changes
    return LIVE.task({"preset": own.source} | keys, None, list(keys), tell)
