"""Start or resume a study: check that it agrees with what is already stored, and then store it."""

import glob
from collections.abc import Iterator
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
from rlcompare.running.resuming import Resuming, last_start
from rlcompare.spec.design import Design, differences
from rlcompare.spec.encoding import Damaged
from rlcompare.spec.records import Status
from rlcompare.spec.settings import Settings
from rlcompare.store import earlier_formats, extensions, searches
from rlcompare.store.studies import (
    check_that_it_can_be_stored,
    design_if_sound,
    folder_stem,
    freeze,
    read_design,
    save_settings,
)


def _candidates(requested: Design, resolved: Design, root: Path) -> Iterator[Path]:
    """Yield the folders in which an earlier release may have begun this study.

    A folder whose design also has the same logging settings comes first.
    """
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
    """Return the design stored in `out`, or None if there is none. Raise `InputError` if it differs from this one."""
    try:
        stored = read_design(out)
    except Damaged as error:
        raise InputError(
            f"{error} If it is this study's, delete it and run the study's command again: no run will be lost. "
            "Otherwise choose another out=FOLDER."
        ) from None
    if stored is not None and stored.search and not resolved.search:
        raise InputError(
            f"{out} holds a study with a search. Give its search keys again, or choose another out=FOLDER."
        )
    if stored is not None and (
        changes := differences(stored, earlier_formats.as_it_began(stored, resolved, requested))
    ):
        raise InputError(
            f"{out} holds a study with another design, and a design is frozen once it starts:\n"
            + "".join(f"  {change}\n" for change in changes[:8])
            + "Go back to the stored values, or choose another out=FOLDER."
        )
    return stored


@dataclass(frozen=True)
class Start:
    """A study that has passed every check, but for which nothing has been written yet."""

    study: StoredStudy
    resuming: Resuming
    recordings: Recordings

    @property
    def out(self) -> Path:
        return self.study.out

    @property
    def key(self) -> str:
        return self.study.key

    @staticmethod
    def checked(
        requested: Design, resolved: Design, settings: Settings, out: Path | None, recordings: Recordings
    ) -> "Start":
        """Check a study against what is stored. `resolved` is the `requested` design with its defaults written out."""
        out = out or _default_folder(requested, resolved, settings.root)
        design = _frozen(requested, resolved, out) or resolved.without_logging()
        if not design.search and searches.is_only_a_search(out):
            raise InputError(f"{out} holds a search. Give its search keys again, or choose another out=FOLDER.")
        study = StoredStudy(design, settings, out)
        start = Start(study, Resuming(study, last_start(out, settings)), recordings)
        study.settings = replace(settings, kept=start.resuming.accepted_edits())
        start._check_failed_score()
        check_that_it_can_be_stored(design, start.study.settings)
        check_study_folder(start.study)
        return start

    def _is_mended(self, trial: Trial, stand_in: StandIn) -> bool:
        """Tell whether the code of a failed run has changed since it failed.

        If the stand-in does not record that code, the code at the study's last start is used.
        """
        last = self.resuming.last.of_agent(*trial.series).source if self.resuming.last else None
        source = stand_in.source or last
        if source is not None and source.loaded is None and stand_in.source is None:
            return bool(earlier_formats.edits_since(self.resuming.edits, source, self.resuming.present(trial), None))
        return bool(self.resuming.edits_since(trial, source))

    def _check_failed_score(self) -> None:
        """Refuse a `failed_score` that the test cannot use, or that would change the score of an earlier failed run."""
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

    def begin(self) -> list[str]:
        """Store the study and let failed runs be retried. Returns warnings about runs that will be trained again."""
        study = self.study
        if not freeze(study.design, study.out):
            _frozen(study.design, study.design, study.out)  # Another process may have stored its design first.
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
                standing.run.clear_up()  # The run's process died before it could clear up.
            self._reconsider(trial, standing)
        save_settings(study.settings, study.out)
        (study.out / "cancelled").unlink(missing_ok=True)
        study.sync()
        return damaged + self._about_edits_before_retraining()

    def _about_edits_before_retraining(self) -> list[str]:
        """Return a warning for each agent whose stored runs must be trained again, if its code has since changed."""
        edited: dict[str, set[str]] = {}
        for trial in self.study.stored_trials():
            if self.study.standing(trial).why_again:
                for run in self.study.series[trial.series].trainings(trial.index):
                    if record := run.state(0).record:
                        for edit in self.resuming.edits_since(trial, record.source):
                            edited.setdefault(trial.agent, set()).add(edit.name)
        return [
            f"Warning: The source of {agent} ({', '.join(sorted(files))}) has changed since its stored runs were "
            "trained. This study trains it again, so it may differ from earlier studies for that reason too."
            for agent, files in edited.items()
        ]

    def _reconsider(self, trial: Trial, standing: Standing) -> None:
        """Allow a failed run another try, unless it has a stand-in score that still applies."""
        study, state = self.study, standing.state
        stand_in = study.stand_in(trial)
        if stand_in is not None:
            lacked_a_file = state.ending is not None and state.ending.lacked_a_file  # The file may exist by now.
            if not lacked_a_file and not self._is_mended(trial, stand_in):
                return
            for path in study.stand_in_files(trial):
                path.unlink(missing_ok=True)
        self.resuming.reconsider(trial)
