"""Runs the mechanisms of a batch, and checks what they write before the kernels read it."""

import contextlib
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lora_env.arrays import FloatArray, IntArray, rows_of
from lora_env.errors import InputError, blamed_on
from lora_env.live.actions import FRAMES
from lora_env.live.mechanisms.battery import Battery
from lora_env.live.mechanisms.foreign_traffic import ForeignTraffic
from lora_env.live.mechanisms.hook import EpisodeWorld, LastRound
from lora_env.live.mechanisms.motion import Motion
from lora_env.live.state import Records
from lora_env.live.world import World
from lora_env.user_code import FunctionName, function_name, listed

# A class or its `module:Class`, or several.
Mechanisms = str | Callable[..., Any] | Iterable[str | Callable[..., Any]]
# By the setting that switches it on, each with the array that it writes. They come after a user's,
# and add to what those have written. Their part is taken back before the next round.
BUILT_IN = {
    "moving_share": (Motion, "extra_gain_db"),
    "foreign_loss": (ForeignTraffic, "channel_loss"),
    "battery_j": (Battery, "sending"),
}
_READ_ONLY = "world.gateway_xy_m, world.gain_db, and all of `last` but its score and served"
_ANY = (-1e30, 1e30)
_STREAM = 3


def mechanism_names(given: Mechanisms | None) -> tuple[FunctionName, ...]:
    """Return a user's mechanisms, each under a name that holds it."""
    return tuple(function_name("mechanism", mechanism) for mechanism in listed(given))


@contextlib.contextmanager
def _blamed_on_mechanism(name: FunctionName) -> Iterator[None]:
    with blamed_on(f"mechanism {name.short}"):
        try:
            yield
        except ValueError as error:
            if "read-only" in str(error):  # NumPy names no array
                raise ValueError(f"{error}; {_READ_ONLY} cannot be changed") from error
            raise


def checked(name: str, rows: Any, shape: tuple[int, ...], limits: tuple[float, float]) -> Any:
    """Return the environments' `rows` as one array, if each has that shape and keeps the limits."""
    try:
        array = np.array(rows)
    except ValueError:  # the rows differ
        array = np.array([next(row for row in rows if np.shape(row) != shape)])
    if array.shape[1:] != shape:
        raise InputError(f"{name} has shape {array.shape[1:]}; it must be {shape}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} is {rows[0]!r:.60}; it must hold numbers")
    if array.size and not (limits[0] <= array.min() and array.max() <= limits[1]):
        wrong = array[~((limits[0] <= array) & (array <= limits[1]))][0]
        raise InputError(
            f"{name} holds {'NaN' if np.isnan(wrong) else wrong}; its values must be finite, "
            f"from {limits[0]:g} to {limits[1]:g}"
        )
    return array


def as_columns(name: str, rows: Any, devices: int, width: int | None) -> FloatArray:
    """Return what is appended to observations, as [env, device, feature], if it keeps its width."""
    found = np.shape(rows[0])
    if len(found) == 1 and width in (None, 1):
        return np.asarray(checked(name, rows, (devices,), _ANY)[..., None])
    shape = devices, width or (found[-1] if found else 1)
    return np.asarray(checked(name, rows, shape, _ANY))


class Host:
    """The mechanisms of all environments. They run in the caller's thread, one after another."""

    def __init__(self, own: tuple[FunctionName, ...], world: World, period_s: float) -> None:
        built_in = [
            mechanism for name, mechanism in BUILT_IN.items() if getattr(world.settings, name)
        ]
        self.names = (*own, *mechanism_names(mechanism for mechanism, _ in built_in))
        self.own = len(own)
        self._layered = [array for _, array in built_in]
        # By environment and array, what the users' mechanisms wrote, and what became of that.
        self._layers: dict[int, dict[str, list[NDArray[Any]]]] = {}
        self._world = world
        self._period_s = period_s
        self.views: dict[int, EpisodeWorld] = {}
        self._rngs: list[dict[int, np.random.Generator]] = [{} for _ in self.names]
        self._instances: list[dict[int, Any]] = [{} for _ in self.names]
        self.widths: dict[int, int] = {}  # of what each observes, once it has
        if self.names:
            world.room_for("sending")

    @property
    def may_observe(self) -> bool:
        """Whether any might add to the observation. A function that makes one does not say."""
        makers = (getattr(name.function, "func", name.function) for name in self.names)
        return any(hasattr(maker, "observe") or not isinstance(maker, type) for maker in makers)

    def seed(self, env: int, entropy: list[int] | None) -> None:
        """Seed each by its name, so that adding one leaves the draws of the others."""
        names = [name.short.partition("(")[0] for name in self.names]
        for number, (name, rngs) in enumerate(zip(names, self._rngs, strict=True)):
            own = [_STREAM, zlib.crc32(name.encode()), names[:number].count(name)]
            fresh = np.random.default_rng(entropy and [*entropy, *own])
            if rngs.setdefault(env, fresh) is not fresh:  # a mechanism may have kept the old one
                rngs[env].bit_generator.state = fresh.bit_generator.state

    def open(self, envs: IntArray, rounds: int) -> None:
        """Make new instances for these environments, whose networks have just been drawn."""
        settings = self._world.settings
        for env in envs.tolist():
            device_xy_m, gateway_xy_m, gain_db = (array.copy() for array in self._world.places[env])
            self._layers[env] = {}
            self.views[env] = EpisodeWorld(
                settings=settings,
                round=0,
                rounds=rounds,
                period_s=self._period_s,
                placed=self._world.placed,
                device_xy_m=device_xy_m,
                gateway_xy_m=gateway_xy_m,
                gain_db=gain_db,
                sending=np.ones(settings.devices, bool),
                channel_loss=np.zeros(settings.channels),
            )
        for number, name in enumerate(self.names):
            make = name.function
            instances = self._instances[number]
            rngs = self._rngs[number]
            plain = isinstance(make, type) and make.__init__ is object.__init__  # type: ignore[misc]
            with _blamed_on_mechanism(name):
                for env in envs.tolist():
                    instances[env] = make() if plain else make(self.views[env], rngs[env])
                self._check(number, envs.tolist())

    def before_round(self, envs: IntArray, numbers: IntArray, rounds: int) -> None:
        """Let the mechanisms prepare these environments' coming rounds."""
        views = self.views
        listed = envs.tolist()
        world = self._world
        for env, number in zip(listed, numbers.tolist(), strict=True):
            vars(views[env]).update(round=number, rounds=rounds)
            self._take_back(env)
        for layer, group in enumerate((range(self.own), range(self.own, len(self.names)))):
            self._prepare(group, listed)
            self._keep_layer(listed, layer)
        world.sending[rows_of(envs)] = [views[env].sending for env in listed]
        if self.own or world.settings.foreign_loss:
            loss = np.array([views[env].channel_loss for env in listed])
            if len(world.channel_loss) or loss.any():
                world.room_for("channel_loss")[rows_of(envs)] = loss
        for env in listed:
            if (gains_db := views[env].gains_db) is not None:
                world.room_for("extra_gain_db")[env] = gains_db.transpose(2, 0, 1)
            elif len(world.extra_gain_db):
                world.extra_gain_db[env] = 0

    def _prepare(self, numbers: range, envs: list[int]) -> None:
        for number in numbers:
            instances = self._instances[number]
            rngs = self._rngs[number]
            if _has(instances, "before_round"):
                with _blamed_on_mechanism(self.names[number]):
                    for env in envs:
                        instances[env].before_round(self.views[env], rngs[env])
                    self._check(number, envs)

    def _keep_layer(self, envs: list[int], layer: int) -> None:
        for env, name in itertools.product(envs, self._layered if self.own else ()):
            kind = {"sending": bool, "channel_loss": float, "extra_gain_db": np.float32}[name]
            array = np.asarray(getattr(self.views[env], name), kind)
            setattr(self.views[env], name, array)
            self._layers[env].setdefault(name, [array, array])[layer] = array.copy()

    def _take_back(self, env: int) -> None:
        """Remove the built-in mechanisms' part, but for what a user's has overwritten since."""
        for name in () if self.own else self._layered:
            getattr(self.views[env], name).fill(name == "sending")
        for name, (theirs, whole) in self._layers[env].items():
            array = np.asarray(getattr(self.views[env], name))
            setattr(self.views[env], name, array)
            np.copyto(array, theirs, "unsafe", array == whole)

    def _check(self, number: int, envs: list[int]) -> None:
        """Refuse what one of the user's mechanisms has written, if the kernels cannot read it."""
        if number >= self.own:
            return
        settings = self._world.settings
        views = [self.views[env] for env in envs]
        for name, shape, limits in (
            ("sending", (settings.devices,), (0, 1)),
            ("device_xy_m", (settings.devices, 2), _ANY),
            ("channel_loss", (settings.channels,), (0, 1)),
        ):
            checked(f"world.{name}", [getattr(view, name) for view in views], shape, limits)
        if gains_db := [view.gains_db for view in views if view.gains_db is not None]:
            links = settings.devices, FRAMES, settings.gateways
            checked("world.extra_gain_db", gains_db, links, (-1000, 1000))

    def unpriced(self, envs: IntArray) -> list[int]:
        """Return those of the environments in which a served device scores 1."""
        return [env for env in envs.tolist() if not self.views[env].prices_energy]

    def after_round(self, envs: IntArray, metrics: Records) -> None:
        """Show the mechanisms the round's `metrics` [env, device], and take any new scores."""
        listed = envs.tolist()
        at = rows_of(envs)
        for number, (name, instances) in enumerate(zip(self.names, self._instances, strict=True)):
            if not _has(instances, "after_round"):
                continue
            shown = metrics[at].copy()
            lasts = []
            with _blamed_on_mechanism(name):
                for row, env in enumerate(listed):
                    lasts.append(last := LastRound(shown, row))
                    if (score := instances[env].after_round(self.views[env], last)) is not None:
                        last.score = getattr(score, "score", score)
                for field, limits in (("score", _ANY), ("served", (0, 1))):
                    if any(field in vars(last) for last in lasts):
                        rows = [getattr(last, field) for last in lasts]
                        metrics[field][at] = checked(f"last.{field}", rows, shown.shape[1:], limits)
                self._check(number, listed)

    def observe(self, num_envs: int) -> Iterator[NDArray[Any]]:
        """Yield what each observes, as [env, device, feature]; the built-in ones go first."""
        for number in (*range(self.own, len(self.names)), *range(self.own)):
            if _has(instances := self._instances[number], "observe"):
                with _blamed_on_mechanism(self.names[number]):
                    rows = [instances[env].observe(self.views[env]) for env in range(num_envs)]
                    devices, width = self._world.settings.devices, self.widths.get(number)
                    if number < self.own:
                        columns = as_columns("what it observes", rows, devices, width)
                    else:
                        columns = np.array(rows)
                self.widths[number] = columns.shape[-1]
                yield columns

    def call(self, method: str, env: int, *arguments: Any) -> None:
        """Call the mechanisms of one environment that have a `draw`, or a `forked` with its rng."""
        for name, instances, rngs in zip(self.names, self._instances, self._rngs, strict=True):
            if _has(instances, method):
                with _blamed_on_mechanism(name):
                    getattr(instances[env], method)(self.views[env], *arguments or [rngs[env]])


def _has(instances: dict[int, Any], method: str) -> bool:
    return hasattr(next(iter(instances.values())), method)
