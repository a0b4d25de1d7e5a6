"""A study on disk, with its controller replayed over the stored runs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.study.design import Design, Settings
from rlcompare.study.files import create_json, digest, read_json, slug
from rlcompare.study.store import AGENT_FAILURES, FAILURES, Attempt, State, Status, StoredRun


class Study:
    """Only the design and the runs are stored. Resuming, `status` and a SLURM task are all `Study(...).sync()`."""

    def __init__(self, design: Design, settings: Settings, out: Path) -> None:
        self.design, self.settings, self.out = design, settings, out
        self.key = design.key()
        self.controller = design.new_controller()
        self.scores: dict[Trial, float] = {}
        self.failures: dict[Trial, State] = {}
        self.series = {
            agent: settings.root / "runs" / slug(design.env["id"]) / f"{slug(agent)}-{digest(design.recipe(agent))}"
            for agent in design.agents
        }

    @staticmethod
    def open(out: Path) -> "Study":
        design, settings = read_json(out / "design.json"), Settings.load(out)
        if design is None or settings is None:
            inside = sorted(str(path.parent) for path in out.glob("*/design.json"))
            hint = f" These folders in it do: {', '.join(inside[:10])}" if inside else ""
            raise InputError(f"{out} holds no study: it has no design.json and settings.json.{hint}")
        study = Study(Design(**design), settings, out.resolve())
        if missing := [folder for folder in study.series.values() if not folder.is_dir()]:
            raise InputError(f"The runs of {out} are not at {missing[0]}. Move a study together with its root.")
        study.sync(store=False)
        return study

    @property
    def cancelled(self) -> bool:
        return (self.out / "cancelled").exists()

    def cancel(self) -> None:
        """Tell the study's driver and tasks to stop, wherever they run. `begin` takes it back."""
        (self.out / "cancelled").touch()

    def run(self, trial: Trial) -> StoredRun:
        return StoredRun(self.series[trial.agent] / str(trial.index))

    def state(self, trial: Trial) -> State:
        return self.run(trial).state(self.settings.executor["retries"])

    def claim(self, trial: Trial, job: str | None = None) -> Attempt | None:
        state = self.state(trial)
        if state.status is not Status.WAITING or self.stand_in(trial) is not None:
            return None
        return self.run(trial).claim(state, self.key, job)

    def stored_trials(self) -> Iterator[Trial]:
        """Every run of these agents that was ever started, by any study."""
        for agent, folder in self.series.items():
            names = os.listdir(folder) if folder.is_dir() else []
            yield from (Trial(agent, index) for index in sorted(int(name) for name in names if name.isdigit()))

    def _stand_in_path(self, trial: Trial) -> Path:
        return self.out / "failed" / f"{self.series[trial.agent].name}-{trial.index}.json"

    def stand_in(self, trial: Trial) -> float | None:
        """The `failed_score` that this study gave the run. It stays, even if another study retries the run."""
        stored = read_json(self._stand_in_path(trial))
        return None if stored is None else float(stored["score"])

    def sync(self, *, store: bool = True) -> None:
        """Tell the controller every stored score that it asks for, and note the failures that stand in its way."""
        told = True
        while told:
            told, self.failures = False, {}
            for trial in self.controller.ask():
                if (score := self._score(trial, store)) is not None:
                    self.scores[trial] = score
                    self.controller.tell(trial, score)
                    told = True
        if self.controller.finished:
            self.failures = {}

    def _score(self, trial: Trial, store: bool) -> float | None:
        if (score := self.stand_in(trial)) is not None:
            return score
        if (record := self.run(trial).record()) and record["score"] is not None:
            return float(record["score"])
        state = self.state(trial)
        if state.status in AGENT_FAILURES and self.settings.failed_score is not None:
            if store:
                self._stand_in_path(trial).parent.mkdir(exist_ok=True)
                create_json(self._stand_in_path(trial), {"score": self.settings.failed_score, "status": state.status})
            return self.settings.failed_score
        if state.status in FAILURES:
            self.failures[trial] = state
        return None

    def check(self) -> None:
        """Refuse to go on where that would mix things that do not belong together. It writes nothing."""
        self.design.check_against(self.out)
        earlier = Settings.load(self.out)
        if earlier is not None and earlier.root != self.settings.root.resolve() and (earlier.root / "runs").is_dir():
            raise InputError(f"The runs of {self.out} are under root={earlier.root}. Use that root, or another out.")
        for path in self.out.glob("failed/*.json"):
            used = (read_json(path) or {}).get("score")
            if self.settings.failed_score not in (None, used):
                raise InputError(f"This study already counts failed runs as failed_score={used}; that cannot change.")
        if not self.settings.keep_runs:
            self._check_sources(earlier)

    def _check_sources(self, earlier: Settings | None) -> None:
        hashes = {agent: source["hash"] for agent, source in self.settings.sources.items()}
        accepted = {agent: source["hash"] for agent, source in earlier.sources.items()} if earlier else {}
        for trial in self.stored_trials():
            if trial.agent not in hashes or accepted.get(trial.agent) == hashes[trial.agent]:
                continue
            if (record := self.run(trial).record()) and record["source"]["hash"] != hashes[trial.agent]:
                source = self.settings.sources[trial.agent]
                raise InputError(
                    f"The source of {trial.agent} ({', '.join(source['files'])}) has changed since its stored runs "
                    f"were trained.\nTo train it afresh, add {self._retrain_option(trial.agent)}. If the change does "
                    f"not affect the scores, add {self.option('keep_runs')}=true."
                )

    def option(self, key: str) -> str:
        """How the user spells a key: under the sweeper plugin, keys have a prefix."""
        return f"hydra.sweeper.{key}" if self.settings.executor["name"] == "launcher" else key

    def _retrain_option(self, agent: str) -> str:
        version = self.design.agents[agent].get("version")
        key = self.option("version") if self.settings.executor["name"] == "launcher" else f"+agents.{agent}.version"
        return f"{key}={version + 1 if isinstance(version, int) else 2}"

    def begin(self) -> None:
        """Store the design, and give failed runs another go: running the command again is how users ask for that."""
        self.check()
        self.design.freeze(self.out)
        for agent, folder in self.series.items():
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / "recipe.json").exists():
                create_json(folder / "recipe.json", self.design.recipe(agent))
        self.settings.save(self.out)
        (self.out / "cancelled").unlink(missing_ok=True)
        kept = [Status.DONE, Status.NAN, Status.RUNNING] + [Status.ERROR] * (self.settings.failed_score is not None)
        for trial in self.stored_trials():
            if (state := self.state(trial)).status not in kept and self.stand_in(trial) is None:
                self.run(trial).allow_retry(state)
        self.sync()

    def job(self, trial: Trial, attempt: Attempt) -> dict[str, Any]:
        """All that a worker needs, as plain data."""
        return self.design.recipe(trial.agent) | {
            "study": self.key,
            "seed": self.design.run_seed(trial),
            "evaluation_seed": self.design.run_seed(trial, "evaluation"),
            "folder": str(attempt.folder),
            "source": self.settings.sources.get(trial.agent),
            "keep_runs": self.settings.keep_runs,
            "save_models": self.settings.save_models,
            "cwd": self.settings.cwd,
            "import_paths": self.settings.import_paths,
        }
