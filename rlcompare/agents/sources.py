"""Record what a run was made with: the user's files that it really loaded, and the libraries' versions."""

import functools
import hashlib
import os
import platform
import re
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from rlcompare.agents.observer.sitecustomize import path_written_in
from rlcompare.spec.design import Agent
from rlcompare.spec.records import Source, SourceFile
from rlcompare.store.edits import find, hash_file

LIBRARIES = ("rlcompare", "numpy", "gymnasium", "mujoco", "torch", "stable-baselines3", "sb3-contrib", "sbx-rl", "jax")
PACKAGE = Path(__file__).resolve().parents[1]
OURS = (PACKAGE, PACKAGE.parent / "hydra_plugins" / "rlcompare_sweeper")


def _is_within(path: str, folders: Iterable[str | Path]) -> bool:
    return any(path.startswith(os.path.join(folder, "")) for folder in folders)


@functools.cache
def _library_folders() -> list[str]:
    folders = [*map(str, OURS), *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts"))]
    return [form(folder) for folder in folders for form in (os.path.abspath, os.path.realpath)]


def is_library(path: str) -> bool:
    return "/site-packages/" in path or "/dist-packages/" in path or _is_within(path, _library_folders())


def package_of(agent: Agent) -> str:
    return re.split(r"[.:]", str(agent.config.get("_target_") or agent.config.get("sb3", "")))[0]


class Loaded:
    """Records the hash of each of the user's files that this process executes.

    Installed libraries are known by their versions instead. The exception is `package`, which holds the agent itself.
    """

    def __init__(self, search: Sequence[str], package: str = "") -> None:
        self._search, self._package = search, package
        self._hashes: dict[str, str] = {}
        self.opened_for_writing: set[str] = set()
        self.written: list[str] = []
        self._of_env: set[str] = set()
        self._seen = set(sys.modules)
        self._began = time.time() - 0.05  # File timestamps come from a coarser clock.
        _library_folders()  # The first call imports a module, so it must not happen inside the audit hook.
        sys.addaudithook(self._audit)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":  # An import executes its module's code, and so do runpy and importlib's loaders.
            self.add_module(getattr(arguments[0], "co_filename", ""))
        elif path := path_written_in(event, arguments):
            self.opened_for_writing.add(path)

    def add_module(self, file: str, known_hash: str = "") -> None:
        path = os.path.abspath(file)
        if path in self._hashes or not file or file.startswith("<"):
            return
        if is_library(path) and not (self._package and f"-packages/{self._package}/" in f"{path.removesuffix('.py')}/"):
            return
        if os.path.isfile(path) and not self._is_generated(path):
            self._hashes[path] = known_hash or hash_file(path)

    def _is_generated(self, path: str) -> bool:
        """Tell whether a file was generated during the run. Libraries such as torch write modules and import them."""
        scratch = tempfile.gettempdir(), os.path.expanduser("~/.cache")
        homes = [
            folder for folder in self._search if not any(_is_within(os.path.join(s, ""), [folder]) for s in scratch)
        ]
        is_new = os.path.getmtime(path) >= self._began
        is_the_agents = re.search(r"/(files-|checkpoint-\d+/)", path) is not None
        return is_new and (is_the_agents or (_is_within(path, scratch) and not _is_within(path, homes)))

    def add(self, path: str) -> None:
        if path not in self._hashes:
            self._hashes[path] = hash_file(path)

    def mark_as_written(self, path: str) -> None:
        """Record that a named file is the run's output, so that it does not count as source code."""
        self._hashes.pop(path, None)
        self.written.append(self.name(path))

    def include(self, source: Source | None) -> None:
        """Add the files that the check saw, so that the env's files count for an agent that makes the env itself."""
        if not source or not source.loaded:
            return
        for file in source.loaded:
            path = os.path.abspath(find(file.name, self._search) or file.path)
            self.add(path)
            if file.of_env:
                self._of_env.add(path)

    def include_earlier_imports(self) -> None:
        """Add the modules that this process had imported before the recording began."""
        self._began = psutil.Process().create_time() - 2  # The system gives it only roughly.
        self._seen.clear()
        self.files()

    def mark_as_the_envs(self) -> None:
        self._of_env = {file.path for file in self.files()}

    def name(self, path: str) -> str:
        """Name a file relative to the import path, so that another copy of the code has the same names."""
        names = sorted(
            (os.path.relpath(path, folder) for folder in self._search if _is_within(path, [folder])), key=len
        )
        names += [os.path.relpath(path, folder) for folder in self._search[:1]]
        return next((name for name in names if os.path.abspath(find(name, self._search) or "") == path), path)

    def files(self) -> list[SourceFile]:
        for name, module in list(sys.modules.items()):  # Compiled extensions execute no Python code.
            if name not in self._seen:
                self._seen.add(name)
                file = getattr(module, "__dict__", {}).get("__file__")
                self.add_module(file if isinstance(file, str) else "")
        hashes = sorted(self._hashes.items())
        return [SourceFile(self.name(path), path, digest, path in self._of_env) for path, digest in hashes]


def describe_source(entry: Sequence[str], loaded: list[SourceFile]) -> Source:
    """Describe an agent's code. `entry` is its function's file, or the files among its command's arguments."""
    commit, hashed = None, hashlib.sha256()
    for file in [*entry, *(file.path for file in loaded)][:1]:
        with suppress(OSError, subprocess.SubprocessError):
            git = subprocess.run(["git", "rev-parse", "HEAD"], cwd=Path(file).parent, capture_output=True, check=True)
            commit = git.stdout.decode().strip()
    for file in entry:
        hashed.update(Path(file).read_bytes() if Path(file).is_file() else b"missing")
    return Source(list(entry), hashed.hexdigest()[:16], commit, loaded)


@functools.cache
def library_versions(libraries: tuple[str, ...] = LIBRARIES) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in libraries:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
