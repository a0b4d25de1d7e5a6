"""Start or resume a study: refuse what would mix things that do not belong together, then store it."""

import functools
import glob
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.stand_ins import StandIn
from rlcompare.analysis.standing import Standing
from rlcompare.controllers.base import WORST
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.running.publishing import check_study_folder
from rlcompare.running.recorded import Recordings, store_runs
from rlcompare.spec.design import Design, differences
from rlcompare.spec.encoding import Damaged
from rlcompare.spec.records import AGENT_FAILURES, Source, Status
from rlcompare.spec.settings import Settings
from rlcompare.store import earlier_formats, extensions
from rlcompare.store.edits import Edit, Edits
from rlcompare.store.studies import (
    check_that_it_can_be_stored,
    design_if_sound,
    folder_stem,
    freeze,
    read_design,
    read_settings,
    save_settings,
)
from rlcompare.store.tasks import State


def _candidates(requested: Design, resolved: Design, root: Path) -> Iterator[Path]:
    """Yield the folders in which an earlier release may have begun this study, the one with its logging first."""
    found = []
    for path in sorted(root.glob(f"{glob.escape(folder_stem(resolved))}*/design.json")):
        stored = design_if_sound(path.parent)
        if stored is None or path.parent.name != folder_stem(resolved) + stored.stored_key[:8]:
            continue
        given = earlier_formats.as_it_began(stored, resolved, requested)
        if not differences(stored, given):
            found.append((stored.envs != given.envs, path.parent))
    yield from (folder for _, folder in sorted(found))


def _default_folder(requested: Design, resolved: Design, root: Path) -> Path:
    usual = root / f"{folder_stem(resolved)}{resolved.without_logging().key()[:8]}"
    return usual if usual.is_dir() else next(_candidates(requested, resolved, root), usual)


def _frozen(requested: Design, resolved: Design, out: Path) -> Design | None:
    """Read the design in `out`, if there is one. It must be the given one."""
    try:
        stored = read_design(out)
    except Damaged as error:
        raise InputError(
            f"{error} If it is this study's, delete it and run the study's command again: no run will be lost. "
            "Otherwise choose another out=FOLDER."
        ) from None
    if stored is not None and (
        changes := differences(stored, earlier_formats.as_it_began(stored, resolved, requested))
    ):
        raise InputError(
            f"{out} holds a study with another design, and a design is frozen once it starts:\n"
            + "".join(f"  {change}\n" for change in changes[:8])
            + "Go back to the stored values, or choose another out=FOLDER."
        )
    return stored


def _last_start(out: Path) -> Settings | None:
    try:
        return read_settings(out)
    except Damaged as error:
        if (out / "design.json").exists():
            return None  # This start replaces it.
        raise InputError(f"{error} Move it, or choose another out=FOLDER.") from None


def _is_only_a_failure(standing: Standing) -> bool:
    """Tell whether a stored run has given no score, either to this study or to the one that trained it."""
    return (
        standing.state.record is not None
        and standing.state.record.score is None
        and standing.state.status is not Status.DONE
    )


def _next_version(version: object) -> int:
    return version + 1 if isinstance(version, int) else 2


@dataclass(frozen=True)
class Start:
    """A study that has passed every check, and of which nothing is written yet."""

    study: StoredStudy
    last: Settings | None
    edits: Edits
    recordings: Recordings

    @staticmethod
    def checked(
        requested: Design, resolved: Design, settings: Settings, out: Path | None, recordings: Recordings
    ) -> "Start":
        """Check a study against what is stored. `resolved` is the `requested` design with its defaults written out."""
        out = out or _default_folder(requested, resolved, settings.root)
        design, last = _frozen(requested, resolved, out) or resolved.without_logging(), _last_start(out)
        if last is not None and last.root != settings.root.resolve() and (last.root / "runs").is_dir():
            raise InputError(f"The runs of {out} are under root={last.root}. Use that root, or another out.")
        mark = out / "cancelled"
        if mark.exists() and (mark.stat().st_size or not (out / "design.json").exists()):
            raise InputError(f"{mark} was not written by rlcompare, which needs its name. Choose another out=FOLDER.")
        start = Start(StoredStudy(design, settings, out), last, Edits(settings.search), recordings)
        start.study.settings = replace(settings, kept=start._accepted_edits())
        start._check_failed_score()
        check_that_it_can_be_stored(design, start.study.settings)
        check_study_folder(start.study)
        return start

    def _edits_since(self, trial: Trial, source: Source | None) -> list[Edit]:
        present = self._present(trial)
        if source is not None and source.loaded is not None:
            return self.edits.since(source, present, self._outputs)
        last = self.last.of_agent(*trial.series).source if self.last else None
        return earlier_formats.edits_since(self.edits, source, present, last)

    @functools.cached_property
    def _outputs(self) -> set[str]:
        """The named files that any stored run has written."""
        sources = (self.study.state(trial).source for trial in self.study.stored_trials())
        return {name for source in sources if source for name in source.written or ()}

    def _is_mended(self, trial: Trial, stand_in: StandIn) -> bool:
        """Tell whether the code that failed has changed. If the stand-in does not name it, it is the last start's."""
        last = self.last.of_agent(*trial.series).source if self.last else None
        source = stand_in.source or last
        if source is not None and source.loaded is None and stand_in.source is None:
            return bool(earlier_formats.edits_since(self.edits, source, self._present(trial), None))
        return bool(self._edits_since(trial, source))

    def _present(self, trial: Trial) -> Source | None:
        return self.study.settings.of_agent(*trial.series).source

    def _check_failed_score(self) -> None:
        study, settings = self.study, self.study.settings
        given = [value for env in study.parts for value in study.failed_scores(env).given.values()]
        if "worst" in given and not study.controller.uses_ranks:
            raise InputError(
                f"failed_score=worst needs a test of ranks, and controller={study.design.controller.name} uses the "
                "scores' values. Give a number, or use controller=suite, which also takes a single env."
            )
        if not any(study.out.glob("failed/*.json")):
            return
        replayed = StoredStudy(study.design, settings, study.out)
        replayed.sync(store=False)
        for trial in replayed.scores:
            stored = replayed.stand_in(trial)
            new = stored and study.failed_scores(trial.env).stand_in(stored.status, None)
            if stored and new and new.scores != replayed.scores[trial] and not self._is_mended(trial, stored):
                value = " and ".join("worst" if abs(score) == WORST else f"{score:g}" for score in stored.scores)
                raise InputError(
                    f"This study already counts failed runs on {study.parts[trial.env].label} as failed_score={value}, "
                    f"and that cannot change. Keep that value, or choose another {settings.executor.key('out')}."
                )

    def _accepted_edits(self) -> dict[str, str]:
        """Stop unless `keep_runs` accepts, or once accepted, every edit since a stored score."""
        study, accepted = self.study, self.last.kept if self.last else {}
        kept: dict[str, str] = {}
        refused: dict[tuple[str, str], set[Edit]] = {}
        for trial in study.stored_trials():
            standing = study.standing(trial)
            record = standing.record
            if record is None or _is_only_a_failure(standing):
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
            f"were trained.\nTo train afresh, add {keys}, and a new {executor.key('out')}=FOLDER if you gave one. If "
            f"the change does not affect the scores, add {executor.key('keep_runs')}=true."
        )

    def begin(self) -> list[str]:
        """Store the study, and give failed runs another go. Returns warnings about runs that will be trained again."""
        study = self.study
        if not freeze(study.design, study.out):
            _frozen(study.design, study.design, study.out)  # Another process may have been first.
        for series in study.series.values():
            series.create(series.home)
        store_runs(study, self.recordings)
        extensions.note_begun(study.design, study.settings.root, study.out.name)
        damaged = []
        for trial in study.stored_trials():
            standing = study.standing(trial)
            if standing.state.status is Status.DAMAGED:
                detail = standing.state.detail
                damaged.append(f"{detail} It is set aside, and the run will be trained again if it is needed.")
            if standing.record is not None and standing.run.snapshots.exists():
                standing.run.clear_up()  # Its process died before it had done so.
            self._reconsider(trial, standing)
        save_settings(study.settings, study.out)
        (study.out / "cancelled").unlink(missing_ok=True)
        study.sync()
        return damaged + self._about_edits_before_retraining()

    def _about_edits_before_retraining(self) -> list[str]:
        """Warn if a run that cannot answer this question will be trained again from code that has since changed."""
        edited: dict[str, set[str]] = {}
        for trial in self.study.stored_trials():
            if self.study.standing(trial).why_again:
                records = filter(
                    None, (run.state(0).record for run in self.study.series[trial.series].trainings(trial.index))
                )
                for edit in (edit for record in records for edit in self._edits_since(trial, record.source)):
                    edited.setdefault(trial.agent, set()).add(edit.name)
        return [
            f"Warning: The source of {agent} ({', '.join(sorted(files))}) has changed since its stored runs were "
            "trained. This study trains it again, so it may differ from earlier studies for that reason too."
            for agent, files in edited.items()
        ]

    def _reconsider(self, trial: Trial, standing: Standing) -> None:
        """Allow a failed run another try, which users ask for by starting again. A failure says nothing of new code."""
        study, state = self.study, standing.state
        stand_in = study.stand_in(trial)
        if stand_in is not None:
            lacked_a_file = state.ending is not None and state.ending.lacked_a_file  # It may be there by now.
            if not lacked_a_file and not self._is_mended(trial, stand_in):
                return
            for path in study.stand_in_files(trial):
                path.unlink(missing_ok=True)
        if state.status in (Status.DONE, Status.RUNNING):
            return
        if state.status is Status.DAMAGED:
            standing.run.set_aside("its record was damaged")
        elif state.record is not None:
            if _is_only_a_failure(standing) and self._edits_since(trial, state.source):
                standing.run.set_aside(f"{state.detail}, from code that has since changed")
        elif state.status not in AGENT_FAILURES or not self._error_stands(trial, state):
            standing.task.allow_retry()

    def _error_stands(self, trial: Trial, state: State) -> bool:
        """Whether `failed_score` may take the place of another try."""
        if self.study.failed_scores(trial.env).lacking or state.ending is None or state.ending.lacked_a_file:
            return False
        return state.source is not None and not self._edits_since(trial, state.source)
