"""Read a command's `score_log`, and tell what this attempt wrote from what earlier attempts and other studies did."""

import glob
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.spec.curve import Curve

LOCK_FILE = ".rlcompare.lock"


@contextmanager
def alone_with(seed: int) -> Iterator[None]:
    """Hold a lock on this seed, so that no other study in the current folder runs with it at the same time.

    Studies give agents of the same name the same seeds, so a log that is found by its seed could be another study's.
    """
    import fcntl  # Windows lacks fcntl. This module may be imported there, but is never used.

    with ExitStack() as stack:
        with suppress(OSError):  # The folder is read-only, or its file system has no locks.
            file = stack.enter_context(open(LOCK_FILE, "ab"))
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, seed)
            except (BlockingIOError, PermissionError):
                print("Waiting for another study's run with this seed, whose log score_log would match too.")
                fcntl.lockf(file, fcntl.LOCK_EX, 1, seed)
        yield


class ScoreLog:
    """Finds the log files that a command has written. It must be created before the command starts.

    It looks in the run's folder and then, if the pattern `names_the_seed`, in the current folder.
    """

    def __init__(self, pattern: str, folder: Path, names_the_seed: bool) -> None:
        self._pattern, self._homes = pattern, [folder, Path.cwd()] if names_the_seed else [folder]
        self._before = {file: stamp for home in self._homes for file, stamp in self._stamps(home).items()}

    def _stamps(self, home: Path) -> dict[Path, tuple[int, int]]:
        found = [home / path for path in glob.glob(self._pattern, root_dir=home, recursive=True)]
        files: list[Path] = []
        for path in found:
            if path.is_dir():
                files.extend(sorted(path.rglob("*")))
            else:
                files.append(path)
        return {file: (file.stat().st_mtime_ns, file.stat().st_size) for file in files if file.is_file()}

    def read(self, chosen: str | None, metric: str) -> dict[str, Curve]:
        """Read the curves in what the command wrote, as `read_one_run` does."""
        from rlcompare.readers.scores import read_one_run

        for home in self._homes:
            if fresh := [file for file, stamp in self._stamps(home).items() if self._before.get(file) != stamp]:
                return read_one_run(fresh, chosen, metric)
        where = "" if self._homes[1:] else " in its {folder}"
        raise InputError(f"the command wrote nothing at score_log={self._pattern}{where}")
