"""What a run was made with: the user's source code, and the libraries' versions."""

import functools
import hashlib
import platform
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

LIBRARIES = ("rlcompare", "numpy", "gymnasium", "mujoco", "torch", "stable-baselines3", "sb3-contrib", "sbx-rl", "jax")
RECIPE = 1  # Raise it whenever a change makes the built-in agents learn differently: stored runs are then not reused.


def hash_files(files: Iterable[str]) -> str:
    hashed = hashlib.sha256()
    for file in files:
        hashed.update(Path(file).read_bytes() if Path(file).is_file() else b"missing")
    return hashed.hexdigest()[:16]


def describe_source(files: Sequence[str]) -> dict[str, Any]:
    commit = None
    with suppress(OSError, subprocess.SubprocessError):
        folder = Path(files[0]).parent if files else Path()
        git = subprocess.run(["git", "rev-parse", "HEAD"], cwd=folder, capture_output=True, text=True, check=True)
        commit = git.stdout.strip()
    return {"files": list(files), "hash": hash_files(files), "commit": commit}


@functools.cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
