"""A run's snapshots on disk: step-N.npz for the newest two, and the blocks of the replay buffer that they name.

A block is written only when its rows have changed, so a snapshot costs the same however large the buffer is.
"""

import json
import math
import uuid
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.agents.sb3.snapshots.values import pack, unpack
from rlcompare.spec.encoding import FORMAT
from rlcompare.store.files import replacing

BLOCKS = 64


@dataclass(frozen=True)
class Stored:
    """A snapshot on disk. `blocks` maps the first row of each non-empty block of the replay buffer to its file."""

    step: int = 0
    blocks: dict[int, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"step-{self.step}.npz"


def _columns(buffer: Any) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(buffer).items() if isinstance(value, np.ndarray)}


def _write(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


def _check(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if archive.testzip() is not None:
            raise ValueError(f"{path.name} fails its checksum")


def _read(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def note(line: str) -> None:
    with suppress(OSError):
        print(line)


class Snapshots:
    """Saves and loads the snapshots of one run.

    `identity` is a hash of all that determines the run. A snapshot is loaded only if it has that identity or one of
    `other_identities`.
    """

    def __init__(self, folder: Path, identity: str, *other_identities: str) -> None:
        self.folder, self._identity, self._known = folder, identity, (identity, *other_identities)
        self.latest = Stored()

    def save(self, step: int, state: Any, buffer: Any) -> None:
        self.folder.mkdir(exist_ok=True)
        earlier = self.latest
        try:
            stored = Stored(step, {} if buffer is None else self._save_blocks(step, buffer))
            arrays: dict[str, np.ndarray] = {}
            index = {"format": FORMAT, "identity": self._identity, "step": step, "blocks": stored.blocks}
            text = json.dumps(index | {"state": pack(state, arrays)})
            _write(self.folder / stored.name, arrays | {"index": np.frombuffer(text.encode(), np.uint8)})
            self.latest = stored
        finally:  # This also deletes the files that a failed save has written.
            self._keep_only(earlier, self.latest)

    def _save_blocks(self, step: int, buffer: Any) -> dict[int, str]:
        """Write the blocks of the replay buffer that have changed or are missing, and return the files of all blocks.

        The buffer is a ring, in which each step of all envs fills the next row. With `optimize_memory_usage`, a step
        also writes part of the row after that.
        """
        size, rows = buffer.buffer_size, math.ceil(buffer.buffer_size / BLOCKS)
        first, last = self.latest.step // buffer.n_envs, step // buffer.n_envs
        written = np.arange(first, min(last + 1, first + size)) % size
        blocks = dict(self.latest.blocks)
        missing = [start for start, name in blocks.items() if not (self.folder / name).exists()]
        for start in {*np.unique(written - written % rows).tolist(), *missing}:
            blocks[start] = f"rows-{uuid.uuid4().hex}.npz"
            _write(self.folder / blocks[start], {k: x[start : start + rows] for k, x in _columns(buffer).items()})
        return blocks

    def _keep_only(self, *kept: Stored) -> None:
        names = {name for stored in kept for name in (stored.name, *stored.blocks.values())}
        with suppress(OSError):
            for path in self.folder.iterdir():
                if path.name not in names:
                    path.unlink()

    def _open(self, path: Path) -> tuple[Stored, Any]:
        _check(path)
        arrays = _read(path)
        index = json.loads(arrays["index"].tobytes())
        if index["identity"] not in self._known or index["format"] > FORMAT:
            raise ValueError("it is of other code, other library versions or another run")
        stored = Stored(index["step"], {int(start): Path(name).name for start, name in index["blocks"].items()})
        for name in stored.blocks.values():
            _check(self.folder / name)
        return stored, unpack(index["state"], arrays)

    def load(self, buffer: Any) -> Any:
        """Return the state in the newest valid snapshot, or None. Its replay rows are loaded into `buffer`."""
        paths = sorted(self.folder.glob("step-*.npz"), key=lambda path: (len(path.name), path.name), reverse=True)
        for path in paths:
            try:
                self.latest, state = self._open(path)
            except MemoryError:
                raise
            except Exception as error:  # zipfile has a dozen kinds of error for a damaged file.
                note(f"The snapshot {path.name} is passed over: {error}")
                continue
            for start, name in self.latest.blocks.items():
                block = _read(self.folder / name)
                for key, column in _columns(buffer).items():
                    column[start : start + len(block[key])] = block[key]
            return state
        return None
