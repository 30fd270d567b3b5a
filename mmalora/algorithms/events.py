"""TensorBoard logs. They are written without a background thread, so a full disk is an error."""

import time
from collections.abc import Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams import metadata, plugin_data_pb2
from tensorboard.summary.writer.record_writer import RecordWriter

from mmalora.results.rows import Row

_PREFIX = "events.out.tfevents."
_CHARTS = ("score", "share_of_bound", "served_share", "system_ee")


class EventLog:
    """One job's log, in which the curve's key `step` is the x axis.

    After a stop it goes on in a new file, since an open TensorBoard may be reading the earlier one.
    """

    def __init__(self, folder: Path, step: str, hyperparameters: Row) -> None:
        self._step = step
        folder.mkdir(parents=True, exist_ok=True)
        earlier = sorted(folder.glob(f"{_PREFIX}*.mmalora"))
        self._logged = {step for path in earlier for step in _steps(path)}
        stamps = [int(path.name.split(".")[-2]) + 1 for path in earlier[-1:]]  # read in name order
        self._path = folder / f"{_PREFIX}{max([int(time.time()), *stamps])}.mmalora"
        self._append(Event(file_version="brain.Event:2"))
        data = plugin_data_pb2.HParamsPluginData()
        for name, value in hyperparameters.items():
            if type(value) in (int, float):
                data.session_start_info.hparams[name].number_value = value
            else:
                data.session_start_info.hparams[name].string_value = str(value)
        event = Event()
        about = metadata.create_summary_metadata(data)
        event.summary.value.add(
            tag=metadata.SESSION_START_INFO_TAG, metadata=about, tensor=metadata.NULL_TENSOR
        )
        self._append(event)

    def add(self, curve: Sequence[Row]) -> None:
        """Log the points that have not been logged yet."""
        for point in curve:
            if point[self._step] not in self._logged:
                self._logged.add(point[self._step])
                event = Event(step=point[self._step])
                for key, value in point.items():
                    if "/" in key or key in _CHARTS:
                        event.summary.value.add(
                            tag=key if "/" in key else f"charts/{key}", simple_value=value
                        )
                self._append(event)

    def _append(self, event: Event) -> None:
        event.wall_time = time.time()
        with self._path.open("ab") as file:
            RecordWriter(file).write(event.SerializeToString())


def _steps(path: Path) -> list[int]:
    """Return the steps of a file's whole records. The last may have been cut off."""
    from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

    events = LegacyEventFileLoader(str(path)).Load()
    return [
        event.step
        for event in events
        if any("charts/" in value.tag for value in event.summary.value)
    ]
