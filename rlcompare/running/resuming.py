"""Resume a study or a search from its stored runs. Stop if the code was edited, and retry failed runs."""

import functools
from collections.abc import Mapping
from pathlib import Path

from rlcompare.analysis.standing import Standing
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.spec.encoding import Damaged
from rlcompare.spec.records import AGENT_FAILURES, Source, Status
from rlcompare.spec.settings import Settings
from rlcompare.store import earlier_formats
from rlcompare.store.edits import Edit, Edits
from rlcompare.store.studies import read_settings
from rlcompare.store.tasks import State


def last_start(out: Path, settings: Settings, design_file: str = "design.json") -> Settings | None:
    """Return the settings with which the work in a folder was last started, or None if there are none.

    Raises `InputError` if its runs are under another root, or if someone else's file has a name that rlcompare needs.
    """
    is_ours, last = (out / design_file).exists(), None
    try:
        last = read_settings(out)
    except Damaged as error:
        if not is_ours:  # In our own folder, this start replaces the damaged file.
            raise InputError(f"{error} Move it, or choose another out=FOLDER.") from None
    if last is not None and last.root != settings.root.resolve() and (last.root / "runs").is_dir():
        raise InputError(f"The runs of {out} are under root={last.root}. Use that root, or another out.")
    mark = out / "cancelled"
    if mark.exists() and (mark.stat().st_size or not is_ours):
        raise InputError(f"{mark} was not written by rlcompare, which needs its name. Choose another out=FOLDER.")
    return last


def _is_only_a_failure(standing: Standing) -> bool:
    """Tell whether a stored run has given no score, either to this study or to the one that trained it."""
    return (
        standing.state.record is not None
        and standing.state.record.score is None
        and standing.state.status is not Status.DONE
    )


def _next_version(version: object) -> int:
    return version + 1 if isinstance(version, int) else 2


class Resuming:
    """Compares the stored runs with the user's code as it is now. `last` holds the settings of the last start."""

    def __init__(self, study: Workload, last: Settings | None) -> None:
        self.study, self.last, self.edits = study, last, Edits(study.settings.search)

    def edits_since(self, trial: Trial, source: Source | None) -> list[Edit]:
        present = self.present(trial)
        if source is not None and source.loaded is not None:
            return self.edits.since(source, present, self._outputs)
        last = self.last.of_agent(*trial.series).source if self.last else None
        return earlier_formats.edits_since(self.edits, source, present, last)

    @functools.cached_property
    def _outputs(self) -> set[str]:
        """The names of the files that any stored run has written."""
        sources = (self.study.state(trial).source for trial in self.study.stored_trials())
        return {name for source in sources if source for name in source.written or ()}

    def present(self, trial: Trial) -> Source | None:
        return self.study.settings.of_agent(*trial.series).source

    def accepted_edits(self) -> dict[str, str]:
        """Return the accepted edits to the code of the stored runs, as each edit's key with its file's new hash.

        An edit is accepted if `keep_runs` is set, or was set at an earlier start that saw the same edit. Any other edit
        raises `InputError`.
        """
        study, accepted = self.study, self.last.kept if self.last else {}
        kept: dict[str, str] = {}
        refused: dict[tuple[str, str], set[Edit]] = {}
        for trial in study.stored_trials():
            standing = study.standing(trial)
            record = standing.record
            if record is None or _is_only_a_failure(standing):
                continue
            for edit in self.edits_since(trial, record.source):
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
        is_played = self.study.design.is_an_evaluation
        stored, redo = ("episodes were played", "play") if is_played else ("runs were trained", "train")
        return (
            f"The source of {' and '.join(agents)} ({', '.join(files[:8])}) has changed since the stored "
            f"{stored}.\nTo {redo} afresh, add {keys}, and a new {executor.key('out')}=FOLDER if you gave one. If "
            f"the change does not affect the scores, add {executor.key('keep_runs')}=true."
        )

    def reconsider(self, trial: Trial) -> None:
        """Allow a failed run another try, which users ask for by starting the study again.

        A failure that counts as the run's outcome is retried only if the code has changed, since it says nothing about
        the new code.
        """
        standing = self.study.standing(trial)
        state = standing.state
        if state.status in (Status.DONE, Status.RUNNING):
            return
        if state.status is Status.DAMAGED:
            standing.run.set_aside("its record was damaged")
        elif state.record is not None:
            if _is_only_a_failure(standing) and self.edits_since(trial, state.source):
                standing.run.set_aside(f"{state.detail}, from code that has since changed")
        elif state.status not in AGENT_FAILURES or not self._error_stands(trial, state):
            standing.task.allow_retry()

    def _error_stands(self, trial: Trial, state: State) -> bool:
        """Tell whether an error counts as the run's outcome, so that it gets no other try."""
        if not self.study.counts_failures(trial.env) or state.ending is None or state.ending.lacked_a_file:
            return False
        return state.source is not None and not self.edits_since(trial, state.source)
