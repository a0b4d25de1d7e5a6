"""Read the scalars in TensorBoard's event files."""

import struct
from pathlib import Path

from rlcompare.errors import missing_extra
from rlcompare.readers.containers import text
from rlcompare.readers.records import NotScores

Points = dict[str, list[tuple[float, float, float]]]  # The wall time, step and value of each point, by tag.
FLOAT_TYPES = (1, 2)


def scalars(path: Path, size: int = -1) -> Points:
    """Read the scalars in a file, or in its first `size` bytes."""
    try:
        from google.protobuf.message import DecodeError
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.util.tensor_util import make_ndarray
    except ImportError:
        raise missing_extra(f"{path} is a TensorBoard event file, which", "tensorboard") from None
    points: Points = {}
    data, at = text.read_bytes(path, size), 0
    # Each record is a length, a checksum, the event and a checksum. A killed run may leave the last one incomplete.
    while at + 12 <= len(data) and (end := at + 12 + struct.unpack_from("<Q", data, at)[0]) + 4 <= len(data):
        try:
            event = Event.FromString(data[at + 12 : end])
        except DecodeError:
            raise NotScores(path, f"it is damaged at byte {at}") from None
        for entry in event.summary.value:
            if entry.HasField("simple_value"):
                value = entry.simple_value
            elif entry.HasField("tensor") and entry.tensor.dtype in FLOAT_TYPES and not entry.tensor.tensor_shape.dim:
                value = float(make_ndarray(entry.tensor))
            else:
                continue
            points.setdefault(entry.tag, []).append((event.wall_time, event.step, value))
        at = end + 4
    return points
