"""Check a hyperparameter search, run it, and set up the study that compares its winners."""

from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.search_summary import summary_of
from rlcompare.analysis.searching import StoredSearch
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.searches import Tuning
from rlcompare.report import publish
from rlcompare.running.listener import Listener
from rlcompare.running.loop import Executor, drive
from rlcompare.running.recorded import Recordings, store_runs
from rlcompare.running.resuming import Resuming, last_start
from rlcompare.running.starting import Start
from rlcompare.spec.design import Design, differences
from rlcompare.spec.encoding import digest, encode, plain
from rlcompare.spec.records import Status
from rlcompare.spec.search import SearchDesign, SearchRequest
from rlcompare.spec.settings import Settings
from rlcompare.store import reanalysis, searches
from rlcompare.store.files import create, write
from rlcompare.store.studies import design_if_sound, folder_stem, save_settings


def _changes(stored: SearchDesign, given: SearchDesign) -> list[str]:
    was, now = plain(stored.request), plain(given.request)
    names = {"spaces": "search.space", "is_alone": "tuning alone, with rlcompare tune"}
    changed = [key for key in was if digest(was[key]) != digest(now[key])]
    return [
        *(f"{names.get(key, f'search.{key}')}: stored {was[key]!r:.200}, given {now[key]!r:.200}" for key in changed),
        *differences(stored.study, given.study),
    ]


def _frozen(given: SearchDesign, out: Path) -> SearchDesign:
    """Return the search design that is stored in a study's folder, or the given one if none is stored.

    Raises `InputError` if the stored design differs from the given one, or if the folder's study had another search or
    none.
    """
    stored = searches.read_search(out / searches.FOLDER)
    if stored is not None and (changes := _changes(stored, given)):
        raise InputError(
            f"{out} holds a search with another design, and a design is frozen once it starts:\n"
            + "".join(f"  {change}\n" for change in changes[:8])
            + "Go back to the stored values, or choose another out=FOLDER. Runs that both searches need are reused."
        )
    if (out / "design.json").exists() and getattr(design_if_sound(out), "search", given.key()) != given.key():
        raise InputError(f"{out} holds a study that did not have this search. Choose another out=FOLDER.")
    return stored or given


@dataclass(frozen=True)
class SearchStart:
    """A search that has passed every check and has written nothing yet. `out` is the folder of its study."""

    search: StoredSearch
    resuming: Resuming
    recordings: Recordings
    out: Path

    @property
    def key(self) -> str:
        return self.search.key

    @staticmethod
    def checked(
        request: SearchRequest,
        requested: Design,
        resolved: Design,
        settings: Settings,
        out: Path | None,
        recordings: Recordings,
    ) -> "SearchStart":
        """Check a search, and the study that will follow it, against what is stored."""
        written = {env: part.agents for env, part in zip(resolved.parts, requested.envs, strict=True)}
        design = SearchDesign(request, resolved.without_logging(), written)
        out = out or settings.root / f"{folder_stem(resolved)}{design.key()[:8]}"
        design, folder = _frozen(design, out), out / searches.FOLDER
        if not request.is_alone and not (out / "design.json").exists():
            Start.checked(design.tuned({}), design.tuned({}), settings, out, recordings)
        if searches.read_search(folder) is None:
            publish.check_search(design, folder)
        # This replay ignores edits to the code, so that it finds all the stored runs. They are checked for edits below.
        search = StoredSearch(design, replace(settings, keep_runs=True), folder)
        search.sync(store=False)
        resuming = Resuming(search, last_start(folder, settings, searches.DESIGN_FILE))
        search.settings = settings
        search.settings = replace(settings, kept=resuming.accepted_edits())
        return SearchStart(search, resuming, recordings, out)

    def begin(self) -> StoredSearch:
        """Store the search, and allow another try at the runs that halted it. Returns a fresh replay."""
        search, design = self.search, self.search.search
        search.out.mkdir(parents=True, exist_ok=True)
        if not create(search.out / searches.DESIGN_FILE, design):
            _frozen(design, self.out)  # Another process may have stored a different design first.
        if self.recordings:
            study = StoredStudy(search.design, search.settings, self.out)
            for series in self.recordings:
                study.series[series].create(study.series[series].home)
            store_runs(study, self.recordings)
        if finished_summary(search) is None:
            for trial in search.stored_trials():
                self._reconsider(trial)
        save_settings(search.settings, search.out)
        (search.out / "cancelled").unlink(missing_ok=True)
        search = StoredSearch(design, search.settings, search.out)
        search.sync()
        return search

    def _reconsider(self, trial: Trial) -> None:
        """Allow a failed run another try, and forget the early score of an unfinished run if its code has changed."""
        standing = self.search.standing(trial)
        early = standing.run.early_score()
        if early is not None and standing.state.status not in (Status.DONE, Status.RUNNING):
            edits = self.resuming.edits_since(trial, early.source)
            if any(edit.key not in self.search.settings.kept for edit in edits):
                standing.run.early_file.unlink()
        self.resuming.reconsider(trial)


def finished_summary(search: StoredSearch) -> Tuning | None:
    """Read the summary that a search wrote when it finished, or return None if there is none.

    The winners in the summary are final, whatever later happens to the search's runs.
    """
    return searches.read_summary(search.out, search.key)


def _note_the_fresh_scores(search: StoredSearch) -> None:
    """Record that `rlcompare tune` has shown the scores of the winners' fresh runs.

    This matters to a later comparison, because a user may choose among several searches by those scores.
    """
    for trial in (trial for lane in search.lanes for trial in lane.fresh_trials()):
        series, _ = search.locate(trial)
        agent = series.recipe.agent
        shown = reanalysis.OnEnv(
            digest([search.key, agent]), trial.env, search.users_folder.name, {agent: series}, None
        )
        reanalysis.note_first_look(shown)


def publish_search(search: StoredSearch, listener: Listener, *, page: bool = False) -> Tuning:
    """Write trials.csv and, once the search has finished, its summary and the winners' files."""
    tuning = finished_summary(search)
    if tuning is None:
        tuning = summary_of(search)
        if search.controller.finished:
            if search.search.request.is_alone:
                _note_the_fresh_scores(search)
            write(search.out / searches.SUMMARY_FILE, encode(tuning, indent=-1))
    has_a_page = page and search.search.request.is_alone and search.settings.report and tuning.is_finished
    try:
        publish.write_search(search.search, tuning, search.out, search.settings.command if has_a_page else None)
    except InputError as error:  # Someone's file is in the way, which is no reason to stop training.
        listener.note(f"The search's files are not updated: {error}", is_warning=True)
    return tuning


def conduct_search(search: StoredSearch, executor: Executor, where: str, listener: Listener) -> None:
    """Drive a search to its end. However it ends, its processes stop and its table is written."""
    listener.search_began(search, where)
    progress_shown = -1

    def on_each_turn() -> None:
        nonlocal progress_shown
        if search.outcomes != progress_shown:
            progress_shown = search.outcomes
            listener.searched(publish_search(search, listener))

    try:
        with closing(executor):
            drive(search, executor, on_each_turn)
    except BaseException:
        with suppress(OSError, InputError):
            publish_search(StoredSearch.open(search.out), listener)
        raise
    listener.searched(publish_search(search, listener))


def comparison_after(search: StoredSearch, tuning: Tuning, recordings: Recordings) -> Start:
    """Check the study that compares a finished search's winners."""
    design = search.search.tuned(tuning.winners(search.design))
    checked = {
        # The engine was chosen for the agent's present settings, so each run must verify it for the winning ones.
        env: {name: replace(own, engine=None) if name in tuning.request.spaces else own for name, own in agents.items()}
        for env, agents in search.settings.checked.items()
    }
    return Start.checked(design, design, replace(search.settings, checked=checked), search.out.parent, recordings)
