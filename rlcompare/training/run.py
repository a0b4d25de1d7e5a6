"""What an agent's function receives."""

import importlib
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rlcompare.study.files import write_json

if TYPE_CHECKING:
    import gymnasium

PROGRESS_SECONDS = 2.0


def locate(path: str) -> Any:
    """The object that a dotted path names."""
    import pkgutil

    try:
        return pkgutil.resolve_name(path)
    except AttributeError:
        # resolve_name hides why a submodule did not import, and that is what the user needs to see.
        with suppress(ValueError):
            importlib.import_module(path.rpartition(".")[0])
        raise


def build_env(env: Mapping[str, Any]) -> "gymnasium.Env":
    import gymnasium

    made = gymnasium.make(env["id"], **env["kwargs"])
    for wrapper in env["wrappers"]:
        arguments = {"_target_": wrapper} if isinstance(wrapper, str) else dict(wrapper)
        made = locate(arguments.pop("_target_"))(made, **arguments)
    return made


class Run:
    """One training run. Its public members are `seed`, `env_id`, `steps`, `folder`, `make_env` and `report`.

    Attributes:
        seed: The training seed. Python's, NumPy's and torch's global generators are already seeded with it.
        env_id: The full Gymnasium id.
        steps: The budget, in environment steps.
        folder: The run's own folder, for anything worth keeping.
    """

    def __init__(self, seed: int, env: Mapping[str, Any], steps: int, folder: Path) -> None:
        self.seed, self.env_id, self.steps, self.folder = seed, str(env["id"]), steps, folder
        self._env = env
        self._env_seeds = np.random.default_rng(seed)
        self._curve: list[tuple[int, float]] = []
        self._began = time.monotonic()
        self._marks = [(self._began, 0)]

    def make_env(self) -> "gymnasium.Env":
        """A new env with the study's kwargs and wrappers, seeded for this run, and differently at each call."""
        env = build_env(self._env)
        seed = int(self._env_seeds.integers(2**31))
        env.reset(seed=seed)
        env.action_space.seed(seed)
        return env

    def report(self, step: int, score: float) -> None:
        """Add a point to the learning curve, and move the progress bar. It has no effect on the run's score."""
        self._curve.append((int(step), float(score)))
        self._progress(int(step))

    def _progress(self, step: int, warm_up: int = 0) -> None:
        """Publish the step and the recent pace. Steps up to `warm_up` make no updates, so they foretell nothing."""
        now = time.monotonic()
        if now - self._marks[-1][0] < PROGRESS_SECONDS:
            return
        # The first steps of any run may be far faster than the rest, so the oldest mark is left out.
        self._marks = [*(self._marks[-9:] if self._marks[-1][1] > warm_up else self._marks[-1:]), (now, step)]
        then, earlier = self._marks[min(1, len(self._marks) - 2)]
        progress = {"step": step, "seconds": now - self._began, "rate": (step - earlier) / (now - then)}
        progress["warming_up"] = earlier < warm_up
        with suppress(OSError):  # A full disk must not end hours of training.
            write_json(self.folder / "progress.json", progress, durable=False)
