"""TensorBoard logs. They are written without a background thread, so a full disk is an error."""

import io
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from mmalora.system.rows import Row

_CHARTS = ("share_of_bound", "served_share", "system_ee")


class EventLog:
    """One group's log. It starts again from the curve so far, so that no step is there twice."""

    def __init__(self, folder: Path, curve: list[Row]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob("events.out.tfevents.*"):
            earlier.unlink()
        self._path = folder / f"events.out.tfevents.{int(time.time())}.mmalora"
        self._append(Event(wall_time=time.time(), file_version="brain.Event:2"))
        for point in curve:
            self.add(point)

    def add(self, point: Row) -> None:
        figures = {tag: value for tag, value in point.items() if "/" in tag}
        figures |= {f"charts/{key}": point[key] for key in _CHARTS if key in point}
        event = Event(wall_time=time.time(), step=point["env_steps"])
        for tag, value in figures.items():
            event.summary.value.add(tag=tag, simple_value=value)
        self._append(event)

    def _append(self, event: Event) -> None:
        record = io.BytesIO()
        RecordWriter(record).write(event.SerializeToString())
        with self._path.open("ab") as file:
            file.write(record.getvalue())
