"""Execute runs as the jobs of another Hydra app, through whichever launcher that app has configured."""

import functools
import os
import time
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import Any

from rlcompare.agents import blame, named_files
from rlcompare.agents.function import seed_everything
from rlcompare.agents.outcome import Facts, Scored, as_score, is_usable, numbers_in, record_training, storable
from rlcompare.agents.sources import Loaded
from rlcompare.analysis.replay import StoredStudy
from rlcompare.compat import chdir
from rlcompare.controllers.result import Trial
from rlcompare.errors import StudyHalted
from rlcompare.executors.isolating import run_isolated
from rlcompare.spec.design import Design
from rlcompare.spec.measurements import UNNAMED, Outcome
from rlcompare.spec.records import Ending, Status
from rlcompare.spec.score import RETURN
from rlcompare.spec.settings import Settings
from rlcompare.store.claims import Heartbeat
from rlcompare.store.tasks import Attempt

RUN_VARIABLE = "RLCOMPARE_RUN"
SHARED_PROCESS = (
    "it shared its process with other jobs, since forking is unsafe on macOS and after CUDA or JAX has started. If the "
    "app keeps state in its modules, use hydra/launcher=submitit_local"
)


@functools.cache
def loaded_in_this_process(search: tuple[str, ...]) -> Loaded:
    """Record the files that this process loads, and those that it had loaded before."""
    loaded = Loaded(search)
    loaded.include_earlier_imports()
    return loaded


def _part(returned: Any, key: object) -> Any:
    """Return the item at a mapping's key or a sequence's index, or an object's attribute. Return None if it is absent.

    Dots in `key` lead into nested items, unless the mapping has a key with those dots in it.
    """
    if isinstance(returned, Mapping):
        found = {str(name): value for name, value in returned.items()}
    elif isinstance(returned, Sequence) and not isinstance(returned, str):
        found = {str(at): value for i, value in enumerate(returned) for at in (i, i - len(returned))}
    else:
        return getattr(returned, str(key), None)
    if str(key) in found:
        return found[str(key)]
    first, _, rest = str(key).partition(".")
    if rest and first in found:
        return _part(found[first], rest)
    return None


def _score_in(returned: Any, key: object, setting: str = "hydra.sweeper.score_key=") -> float:
    score = as_score(returned if key is None else _part(returned, key))
    if score is None and key is not None:
        raise blame.no_score(f"the app returned {returned!r:.200}, which has no number at {setting}{key}")
    if score is None:
        has_parts = isinstance(returned, Mapping | tuple | list)
        advice = (
            "say which part is the score with hydra.sweeper.score_key=KEY" if has_parts else "it must return its score"
        )
        raise blame.no_score(f"the app's main function returned {returned!r:.200}: {advice}")
    return score


@dataclass(frozen=True)
class Recorded:
    """Wraps the app's main function, and stores its score from inside the job.

    The score is not left to the launcher, which can lose the return values of a whole batch.
    """

    function: Callable[[Any], Any]
    design: Design
    settings: Settings
    out: Path
    shares_a_process: bool = False

    def __call__(self, config: Any) -> float | None:
        study = StoredStudy(self.design, self.settings, self.out)
        place, index = map(int, os.environ[RUN_VARIABLE].split("-"))
        env, agent = list(study.series)[place]
        trial = Trial(agent, index, env)
        if not self.shares_a_process:
            self._run(study, trial, config)
        elif not run_isolated(lambda: self._run(study, trial, config, reseeds=True)):
            self._run(study, trial, config, warning=SHARED_PROCESS)
        answer = study.standing(trial).answer
        return None if answer is None else answer.score

    def _run(self, study: StoredStudy, trial: Trial, config: Any, *, reseeds: bool = False, warning: str = "") -> None:
        study.sync(store=False)
        # What blocked one job of the batch, such as a return value that is no score, would block the rest too.
        is_blocked = any(state.status is Status.BLOCKED for state in study.failures.values())
        job = None if study.cancelled or is_blocked else study.claim(trial)
        if job is None:
            return
        if reseeds:  # Every forked job would otherwise draw the same numbers from the global generators.
            seed_everything(job.seed)
        attempt = Attempt(job.folder)

        def find_named() -> dict[str, str]:
            with chdir(self.settings.cwd):
                paths = list(job.source.named.values()) if job.source else []
                return named_files.in_settings([paths, job.recipe.settings.config])

        def train(facts: Facts) -> Scored:
            facts.warn(warning)
            with named_files.noting(loaded, find_named):
                return self._score(config, trial, attempt)

        heartbeat, loaded = Heartbeat(), loaded_in_this_process(tuple(self.settings.search))
        heartbeat.files.add(attempt.heartbeat)
        try:
            record_training(job, loaded, train)
        except KeyboardInterrupt:
            attempt.end(Ending(Status.CANCELLED, "the study was stopped"))
            raise
        finally:
            heartbeat.stop()

    def _score(self, config: Any, trial: Trial, attempt: Attempt) -> Scored:
        from hydra.core.hydra_config import HydraConfig

        with attempt.log.open("a", buffering=1) as log:
            print(f"The app's own output is in {HydraConfig.get().runtime.output_dir}", file=log)
            try:
                returned = self.function(config)
            except Exception:
                traceback.print_exc(file=log)
                raise
        part = self.design.parts[trial.env]
        key = part.agents[trial.agent].config.get("score_key")
        numbers = numbers_in(returned) if isinstance(returned, Mapping) else {}
        scores = []
        for metric in (score.metric for score in part.question.scores):
            is_by_name = metric != RETURN or (key is None and RETURN in numbers)
            scores.append(_score_in(returned, metric, "the metric ") if is_by_name else _score_in(returned, key))
            numbers[metric if is_by_name else UNNAMED] = storable(scores[-1])
        if key is not None and (number := as_score(_part(returned, key))) is not None:
            numbers[UNNAMED] = storable(number)
        return Scored(Outcome(numbers, curves=[]), next(filterfalse(is_usable, scores), scores[0]))


class LauncherExecutor:
    """Executes runs through a Hydra launcher.

    A launcher takes a batch and blocks until it is done, so no run starts early and none can be cancelled.
    """

    workers = 1
    active: Collection[Trial] = ()

    def __init__(
        self, study: StoredStudy, launcher: Any, overrides: dict[tuple[str, str], list[str]], seed_key: str
    ) -> None:
        """`overrides` maps each (env, agent) to the Hydra overrides for its jobs."""
        self._study, self._launcher, self._overrides, self._seed_key = study, launcher, overrides, seed_key
        self._batch: list[Trial] = []
        self._launched = self._fruitless = 0

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        self._batch = [trial for trial in needed if self._study.state(trial).status is Status.WAITING]

    def _job(self, trial: Trial) -> list[str]:
        place = list(self._study.series).index(trial.series)
        marker = f"++hydra.job.env_set.{RUN_VARIABLE}='{place}-{trial.index}'"
        return [
            *self._overrides[trial.series],
            f"{self._seed_key}={self._study.series[trial.series].seed(trial.index)}",
            marker,
        ]

    def _attempts(self) -> int:
        return sum(len(self._study.attempts(trial)) for trial in self._batch)

    def wait(self) -> None:
        if not self._batch:
            time.sleep(0.5)  # Another process is training what is needed.
            return
        before, trouble = self._attempts(), "its jobs ended without running the app"
        self._launched += len(self._batch)
        try:
            for job in self._launcher.launch(list(map(self._job, self._batch)), self._launched - len(self._batch)):
                job.return_value  # noqa: B018  (raises for a failed job)
        except SystemExit:  # The app's own signal handler raised this, in this same process.
            raise KeyboardInterrupt from None
        except Exception as error:  # A job was killed, or the launcher failed. The store knows which runs ended.
            trouble = f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"
        self._fruitless = 0 if self._attempts() > before else self._fruitless + 1
        self._batch = []
        if self._fruitless > self._study.settings.executor.retries:
            raise StudyHalted(f"The launcher could not start any run: {trouble}\nMend that and run again.")

    def cancel(self, trials: Collection[Trial]) -> None:
        """Do nothing, since no run is in progress between batches."""

    def hand_over(self, trials: Collection[Trial]) -> None:
        """Do nothing, since no run is in progress between batches."""

    def close(self) -> None:
        """Do nothing, since the launcher belongs to Hydra."""
