"""The `Run` object that an agent's function receives."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rlcompare.agents.clock import Clock
from rlcompare.evaluation.envs import build_env
from rlcompare.spec.curve import Curve
from rlcompare.spec.encoding import convert, encode
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import UNNAMED, ReportedCurve
from rlcompare.spec.score import RETURN
from rlcompare.store.files import write
from rlcompare.store.tasks import Progress

if TYPE_CHECKING:
    import gymnasium

    from rlcompare.agents.checkpoint_folder import CheckpointFolder

PROGRESS_SECONDS = 2.0


class Run:
    """One training run. Its public members are those whose names begin with a letter.

    Attributes:
        seed: The training seed. Python's, NumPy's and torch's global generators are already seeded with it.
        env_id: The full Gymnasium id.
        steps: The budget, in environment steps.
        folder: An empty folder that is the agent's alone, for anything worth keeping.
    """

    def __init__(
        self, seed: int, env: Env | Mapping[str, Any], steps: int, folder: Path, progress_file: Path | None = None
    ) -> None:
        self._env = env if isinstance(env, Env) else convert(dict(env), Env, "The env")
        self.seed, self.env_id, self.steps, self.folder = seed, self._env.id, steps, folder
        self._progress_file = progress_file
        self._env_seeds = np.random.default_rng(seed)
        self._curve: list[tuple[int, float]] = []
        self._named_curves: dict[str, list[tuple[int, float]]] = {}  # These come from reported mappings.
        self._curves: dict[ReportedCurve, Curve] = {}  # These are the curves to store when the agent is done.
        self._normalised_envs: list[gymnasium.Env] = []
        self._latest_env: gymnasium.Env | None = None  # It is held so that it can be closed for the evaluation.
        self._listener: Callable[[str, int, float], None] = lambda metric, step, value: None
        self._on_report: Callable[[int, Mapping[str, float]], None] = lambda step, values: None
        self._clock = Clock()
        self._marks = [(time.monotonic(), 0)]
        self._checkpoints: CheckpointFolder | None = None
        self._carried: dict[str, int] = {}  # How many of each curve's points an earlier attempt reported.
        self._was_told_to_stop = False

    def make_env(self) -> "gymnasium.Env":
        """Make a new env with the study's kwargs and wrappers. Each call seeds it differently, from the run's seed."""
        from rlcompare.evaluation.scored_env import layers
        from rlcompare.evaluation.spaces import seed_spaces

        env = self._latest_env = build_env(self._env)
        seed = int(self._env_seeds.integers(2**31))
        seed_spaces(layers(env), seed, for_training=True)
        env.reset(seed=seed)
        env.action_space.seed(seed)  # Keep this, since stored runs drew their random actions from this seed.
        if any("obs_rms" in vars(layer) for layer in layers(env)):  # The evaluation will need its statistics.
            self._normalised_envs.append(env)
        return env

    def report(self, step: int, score: float | Mapping[str, float]) -> None:
        """Add a point to the learning curve, and move the progress bar. Rules such as score=area use these points.

        `score` is the return, or a mapping from metrics to numbers. In a search, this call ends a run that has lost
        at the cut, by raising a BaseException.
        """
        step, values = int(step), score if isinstance(score, Mapping) else {UNNAMED: score}
        may_replace_points = bool(self._carried.keys() & values.keys())
        for metric, value in values.items():
            curve = self._points_of(str(metric))
            if carried := self._carried.pop(str(metric), 0):  # The agent may repeat some of them.
                curve[:carried] = [point for point in curve[:carried] if point[0] < step]
            curve.append((step, float(value)))
            self._listener(str(metric), step, float(value))
        if self._checkpoints is not None and self._checkpoints.latest is not None:
            self._checkpoints.keep_curves({UNNAMED: self._curve} | self._named_curves, anew=may_replace_points)
        self._progress(step)
        self._on_report(step, {str(metric): float(value) for metric, value in values.items()})

    def _points_of(self, metric: str) -> list[tuple[int, float]]:
        return self._curve if metric == UNNAMED else self._named_curves.setdefault(metric, [])

    @property
    def checkpoint_folder(self) -> Path:
        """The folder for checkpoints. The next attempt at this run gets the same one, unless the code has changed."""
        if self._checkpoints is None:
            return self.folder
        if self._checkpoints.latest is None:
            saved_step = self._checkpoints.open().step
            for metric, earlier in self._checkpoints.earlier_curves().items():
                self._carried[metric] = self._go_on_from(saved_step, earlier, metric)
        return self._checkpoints.folder

    def checkpoint_saved(self, step: int) -> None:
        """Record that `checkpoint_folder` now holds the run up to `step`.

        An interrupted attempt that has saved a later step than the attempts before it does not use up a retry.
        """
        if self._checkpoints is not None and self.checkpoint_folder:
            self._checkpoints.saved(int(step))

    @property
    def stop_requested(self) -> bool:
        """Whether the run is asked to stop, as when its time is nearly up.

        Once this is true, save a checkpoint and return. The value that is returned then is ignored.
        """
        if self._checkpoints is not None:
            self._checkpoints.request.listen()
            self._was_told_to_stop = self._checkpoints.request.is_made()
        return self._was_told_to_stop

    def _keep_reported_points(self) -> None:
        """Turn the points from `report` into the run's stored curves.

        Bare numbers and values under the key "return" are both the return, so they are merged into one curve.
        """
        curves = {UNNAMED: self._curve} | self._named_curves
        if self._curve and RETURN in curves:
            curves[UNNAMED] = list((dict(self._curve) | dict(curves.pop(RETURN))).items())
        for metric, points in curves.items():
            if points:
                self._curves[ReportedCurve(metric)] = Curve.of_points(points)

    def _go_on_from(self, step: int, earlier: list[tuple[int, float]], metric: str = UNNAMED) -> int:
        """Put an earlier attempt's points before those of this one, and return how many were kept."""
        curve = self._points_of(metric)
        first_new = min((step for step, _ in curve), default=math.inf)
        curve[:0] = kept = [point for point in earlier if point[0] < first_new]
        self._marks = [(time.monotonic(), step)]
        return len(kept)

    def _progress(self, step: int, warm_up: int = 0) -> None:
        """Write the step and the recent speed to the progress file.

        Steps up to `warm_up` make no updates, so their speed says nothing about the time that is left.
        """
        now = time.monotonic()
        if self._progress_file is None or now - self._marks[-1][0] < PROGRESS_SECONDS:
            return
        # The first steps of any run may be far faster than the rest, so the oldest mark is left out.
        self._marks = [*(self._marks[-9:] if self._marks[-1][1] > warm_up else self._marks[-1:]), (now, step)]
        then, earlier = self._marks[min(1, len(self._marks) - 2)]
        rate = (step - earlier) / (now - then)
        progress = Progress(step, self._clock.total().wall_seconds, rate, warming_up=earlier < warm_up)
        with suppress(OSError):  # A full disk must not end hours of training.
            write(self._progress_file, encode(progress), durable=False)
