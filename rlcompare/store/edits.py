"""Check whether the user's code has changed since a run loaded it."""

import hashlib
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from rlcompare.spec.records import Source, SourceFile

MISSING = "missing"


@dataclass(frozen=True)
class Edit:
    """A file's hash when a run loaded it, and now."""

    name: str
    then: str
    now: str
    of_env: bool = False

    @property
    def key(self) -> str:
        return kept_key(self.name, self.then)


def kept_key(name: str, former_hash: str) -> str:
    """Return the key under which `Settings.kept` records an accepted edit to a file."""
    return f"{former_hash} {name}"


def hash_file(path: str) -> str:
    """Hash a file of any size, as `digest_bytes` would hash its content."""
    hashed = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while block := file.read(2**20):
                hashed.update(block)
    except OSError:
        return MISSING
    return hashed.hexdigest()[:16]


def find(name: str, search: Sequence[str]) -> str | None:
    """Return a file's path in the first folder that has it, as an import would, or None."""
    return next(filter(os.path.isfile, (os.path.join(folder, name) for folder in search)), None)


class Edits:
    """Compares runs with the files as they are now. Each file is read once."""

    def __init__(self, search: Sequence[str]) -> None:
        self._search = search
        self._now: dict[tuple[str, str], str] = {}

    def among(self, files: Iterable[SourceFile]) -> list[Edit]:
        edits = []
        for file in files:
            if (file.name, file.path) not in self._now:
                self._now[file.name, file.path] = hash_file(find(file.name, self._search) or file.path)
            if self._now[file.name, file.path] != file.hash:
                edits.append(Edit(file.name, file.hash, self._now[file.name, file.path], file.of_env))
        return edits

    def _replaced(self, then: Sequence[SourceFile], now: Sequence[SourceFile]) -> list[Edit]:
        """List the unchanged files in whose place a file of the same name in another folder is now loaded."""
        hashes_then, hashes_now = ({file.hash for file in files} for files in (then, now))
        newcomers = {os.path.basename(file.path): file for file in now if file.hash not in hashes_then}
        return [
            Edit(file.name, file.hash, newcomers[os.path.basename(file.path)].hash, file.of_env)
            for file in then
            if file.hash not in hashes_now and os.path.basename(file.path) in newcomers
        ]

    def _appeared(self, source: Source, present: Source, outputs: Collection[str]) -> list[Edit]:
        """List the named files that exist now, and did not when the run began."""
        if source.written is None:
            return []
        known = {*source.named, *source.written, *outputs, *(file.name for file in source.loaded or ())}
        return self.among(SourceFile(name, path, MISSING) for name, path in present.named.items() if name not in known)

    def since(self, source: Source, present: Source | None, outputs: Collection[str] = ()) -> list[Edit]:
        """List the edits since a run, given what the agent loads today. Other runs have written the `outputs`."""
        if present is None:
            return self.among(source.loaded or [])
        values = [
            Edit(f"the value of {key}", then, present.values[key])
            for key, then in source.values.items()
            if present.values.get(key, then) != then
        ]
        files = self.among(source.loaded or []) or self._replaced(source.loaded or [], present.loaded or [])
        return [*files, *values, *self._appeared(source, present, outputs)]
