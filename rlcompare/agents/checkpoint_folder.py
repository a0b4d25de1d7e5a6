"""The folder in which a user's own agent keeps a checkpoint from one attempt to the next."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.agents.clock import Spent
from rlcompare.agents.outcome import Facts
from rlcompare.agents.pausing import StopRequest
from rlcompare.agents.sources import Loaded
from rlcompare.spec.encoding import encode, read_if_sound
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import UNNAMED
from rlcompare.spec.records import Source
from rlcompare.store.edits import Edits
from rlcompare.store.files import write
from rlcompare.store.tasks import Attempt

Points = list[tuple[int, float]]


class FolderState(Struct, frozen=True):
    """The content of checkpoint.json: which attempt created the folder, which code filled it, and its last save."""

    attempt: int
    source: Source
    step: int = 0
    spent: tuple[float, float] = (0.0, 0.0)


class CheckpointFolder:
    """Manages the checkpoint folder of one run.

    A folder is reused only by the code that filled it. After an edit, the agent gets a new folder and the old one stays
    on disk.
    """

    def __init__(self, job: Job, loaded: Loaded, facts: Facts, request: StopRequest) -> None:
        self._job, self._loaded, self._facts, self.request = job, loaded, facts, request
        self.attempt = Attempt(job.folder)
        self._file = job.folder.with_name("checkpoint.json")
        self.latest: FolderState | None = None
        self._kept_points: dict[str, int] | None = None

    def _earlier(self) -> FolderState | None:
        stored = read_if_sound(self._file, FolderState)
        if stored is None:
            return None
        if edits := Edits(self._job.search).since(stored.source, self._job.source):
            print(f"{edits[0].name} has changed, so this run starts again, without checkpoint-{stored.attempt}.")
            return None
        folder = self._folder_of(stored.attempt)
        if not folder.is_dir() or not any(folder.iterdir()):
            return None
        self._facts.inherited = folder
        return stored

    def _folder_of(self, attempt: int) -> Path:
        return self.attempt.folder.with_name(f"checkpoint-{attempt}")

    def open(self) -> FolderState:
        if self.latest is None:
            self.latest = self._earlier() or FolderState(self.attempt.number, Source([], ""))
            self._loaded.include(self.latest.source)
            self._facts.clock.earlier = Spent(*self.latest.spent)
            self.folder.mkdir(exist_ok=True)
            self._store()
        return self.latest

    @property
    def folder(self) -> Path:
        return self._folder_of(self.open().attempt)

    def _store(self) -> None:
        write(self._file, encode(replace(self.open(), source=Source([], "", loaded=self._loaded.files()))))

    def earlier_curves(self) -> dict[str, Points]:
        """Read all the points that earlier attempts reported, by metric.

        Points after the last announced save are included, since an attempt may have saved a later checkpoint.
        """
        curves: dict[str, Points] = {UNNAMED: []}
        with suppress(OSError, ValueError):
            *lines, _torn = self.folder.with_suffix(".csv").read_text().split("\n")
            for step, value, *metric in (line.split(",") for line in lines):
                curves.setdefault(unquote("".join(metric)), []).append((int(step), float(value)))
            return curves
        return {UNNAMED: []}

    def keep_curves(self, curves: dict[str, Points], *, anew: bool) -> None:
        """Append the new points to the stored curves.

        The whole file is rewritten at an attempt's first call, and with `anew`, which is for when points were replaced.
        """
        path, kept, self._kept_points = self.folder.with_suffix(".csv"), None if anew else self._kept_points, None
        lines = "".join(
            f"{step},{value!r}{',' if metric else ''}{quote(metric)}\n"
            for metric, points in curves.items()
            for step, value in points[(kept or {}).get(metric, 0) :]
        )
        with suppress(OSError):
            if kept is None:
                write(path, lines)
            else:
                with path.open("a") as file:
                    file.write(lines)
            self._kept_points = {metric: len(points) for metric, points in curves.items()}

    def saved(self, step: int) -> None:
        self.latest = replace(self.open(), step=step, spent=self._facts.clock.so_far())
        self._facts.inherited = None
        with suppress(OSError):
            self._store()
            self.attempt.note_saved(step)
