"""Start or resume a study: refuse what would mix things that do not belong together, then store it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.design import StudyDesign, differences, read_design
from rlcompare.evidence.encoding import Damaged, read_if_sound
from rlcompare.evidence.runs import AGENT_FAILURES, Source, Status
from rlcompare.study.edits import Edit, Edits
from rlcompare.study.files import create
from rlcompare.study.places import study_folder
from rlcompare.study.settings import Settings
from rlcompare.study.store import State
from rlcompare.study.study import StandIn, Study


def _frozen(given: StudyDesign, out: Path) -> StudyDesign | None:
    """The design in `out`, if there is one. It must be the given one."""
    try:
        stored = read_design(out)
    except Damaged as error:
        raise InputError(
            f"{error} If it is this study's, delete it and run the study's command again: no run will be lost. "
            "Otherwise choose another out=FOLDER."
        ) from None
    if stored is not None and (changes := differences(stored, given)):
        raise InputError(
            f"{out} holds a study with another design, and a design is frozen once it starts:\n"
            + "".join(f"  {change}\n" for change in changes[:8])
            + "Go back to the stored values, or choose another out=FOLDER."
        )
    return stored


def _last_start(out: Path) -> Settings | None:
    try:
        return Settings.load(out)
    except Damaged as error:
        if (out / "design.json").exists():
            return None  # This start replaces it.
        raise InputError(f"{error} Move it, or choose another out=FOLDER.") from None


def _next_version(version: object) -> int:
    return version + 1 if isinstance(version, int) else 2


@dataclass(frozen=True)
class Start:
    """A study that has passed every check, and of which nothing is written yet."""

    study: Study
    last: Settings | None
    edits: Edits

    @staticmethod
    def checked(given: StudyDesign, settings: Settings, out: Path | None) -> "Start":
        out = out or study_folder(settings.root, given)
        design, last = _frozen(given, out) or given.without_logging(), _last_start(out)
        if last is not None and last.root != settings.root.resolve() and (last.root / "runs").is_dir():
            raise InputError(f"The runs of {out} are under root={last.root}. Use that root, or another out.")
        mark = out / "cancelled"
        if mark.exists() and (mark.stat().st_size or not (out / "design.json").exists()):
            raise InputError(f"{mark} was not written by rlcompare, which needs its name. Choose another out=FOLDER.")
        agents = [each for part in given.parts.values() for each in part.agents.items()]
        logging = {name: agent.logging for name, agent in agents if agent.logging}
        start = Start(Study(design, replace(settings, logging=logging), out), last, Edits(settings.search))
        start._check_failed_score()
        start.study.settings = replace(start.study.settings, kept=start._accepted_edits())
        return start

    def _edits_since(self, trial: Trial, source: Source | None) -> list[Edit]:
        last = self.last.source(*trial.series) if self.last else None
        return self.edits.since(source, self.study.settings.source(*trial.series), last)

    def _is_mended(self, trial: Trial, stand_in: StandIn) -> bool:
        if stand_in.source is None and self.last is not None:  # Format 1.
            present = self.study.settings.source(*trial.series)
            return bool(self.edits.since(self.last.source(*trial.series), present, None))
        return bool(self._edits_since(trial, stand_in.source))

    def _check_failed_score(self) -> None:
        study = self.study
        for path in study.out.glob("failed/*.json"):
            stand_in = read_if_sound(path, StandIn)
            if stand_in is not None and study.settings.failed_score not in (None, stand_in.score):
                raise InputError(
                    f"This study already counts failed runs as failed_score={stand_in.score:g}; that cannot change."
                )

    def _accepted_edits(self) -> dict[str, str]:
        """Stop unless `keep_runs` accepts, or once accepted, every edit since a stored score."""
        study, accepted = self.study, self.last.kept if self.last else {}
        kept: dict[str, str] = {}
        refused: dict[tuple[str, str], set[Edit]] = {}
        for trial in study.stored_trials():
            record = study.run(trial).record()
            if record is None or record.score is None:
                continue
            for edit in self._edits_since(trial, record.source):
                kept[edit.key] = edit.now
                if not study.settings.keep_runs and accepted.get(edit.key) != edit.now:
                    refused.setdefault(trial.series, set()).add(edit)
        if refused:
            raise InputError(self._both_ways_on(refused))
        return kept

    def _both_ways_on(self, refused: Mapping[tuple[str, str], set[Edit]]) -> str:
        parts, executor = self.study.parts, self.study.settings.executor
        agents = list(dict.fromkeys(agent for _, agent in refused))
        files = sorted({edit.name for edits in refused.values() for edit in edits})
        afresh = {}
        for env, agent in refused:
            if any(edit.of_env for (place, _), edits in refused.items() if place == env for edit in edits):
                afresh[executor.env_version_key(env)] = _next_version(parts[env].env.version)
            else:
                afresh[executor.version_key(agent)] = _next_version(parts[env].agents[agent].config.get("version"))
        keys = " ".join(f"{key}={version}" for key, version in afresh.items())
        return (
            f"The source of {' and '.join(agents)} ({', '.join(files[:8])}) has changed since the stored runs "
            f"were trained.\nTo train afresh, add {keys}, and choose another {executor.key('out')} if you set one. If "
            f"the change does not affect the scores, add {executor.key('keep_runs')}=true."
        )

    def begin(self) -> list[str]:
        """Store the study, and give failed runs another go. Returns a line for each record that was set aside."""
        study = self.study
        study.out.mkdir(parents=True, exist_ok=True)
        if not (study.out / "design.json").exists() and not create(study.out / "design.json", study.design):
            _frozen(study.design, study.out)
        for (env, agent), folder in study.series.items():
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / "recipe.json").exists():
                create(folder / "recipe.json", study.parts[env].recipe(agent))
        damaged = []
        for trial in study.stored_trials():
            state = study.state(trial)
            if state.status is Status.DAMAGED:
                damaged.append(f"{state.detail} It is set aside, and the run will be trained again if it is needed.")
            if state.status is Status.DONE:  # Its process may have died before it had cleared up.
                study.run(trial).discard_snapshots()
            self._reconsider(trial, state)
        study.settings.save(study.out)
        (study.out / "cancelled").unlink(missing_ok=True)
        study.sync()
        return damaged

    def _reconsider(self, trial: Trial, state: State) -> None:
        """Running the command again is how users ask for a retry. A failure says nothing of code that has changed."""
        study, run = self.study, self.study.run(trial)
        stand_in = study.stand_in(trial)
        lacked_a_file = state.ending is not None and state.ending.lacked_a_file  # It may have been supplied since.
        if stand_in is not None and not lacked_a_file and not self._is_mended(trial, stand_in):
            return
        study.stand_in_file(trial).unlink(missing_ok=True)
        if state.status in (Status.DONE, Status.RUNNING):
            return
        if state.status is Status.DAMAGED:
            run.allow_retry("its record was damaged")
        elif state.status not in AGENT_FAILURES:
            run.allow_retry()
        elif state.record is not None:
            if self._edits_since(trial, state.source):
                run.allow_retry(f"{state.detail}, from code that has since changed")
        elif not self._error_stands(trial, state):
            run.allow_retry()

    def _error_stands(self, trial: Trial, state: State) -> bool:
        """Whether `failed_score` may take the place of another try."""
        if self.study.settings.failed_score is None or state.ending is None or state.ending.lacked_a_file:
            return False
        return state.source is not None and not self._edits_since(trial, state.source)
