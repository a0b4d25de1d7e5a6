"""Turn paths into evidence: open each file, recognise what it holds, and name its runs."""

import dataclasses
import gc
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence
from rlcompare.readers import advice, arranging, doubts, files, metrics, recognising, repeats, run_scores, runs
from rlcompare.readers.containers import sheets
from rlcompare.readers.containers.opening import File
from rlcompare.readers.episodes import reading as episodes
from rlcompare.readers.episodes.tables import Table, read_table
from rlcompare.readers.meaning import tables
from rlcompare.readers.naming.assign import assign
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Found, Hint, Notes, Record
from rlcompare.readers.stated import drafting, interpreter, proposing, rules
from rlcompare.readers.stated.rules import Rule
from rlcompare.spec.curve import Curve
from rlcompare.spec.measurements import UNNAMED
from rlcompare.spec.score import RETURN

FEW_RULES = 10  # With more rules than this, a shorter reading that leaves its columns unnamed is preferred.


@dataclass(frozen=True)
class Reading:
    """The result of reading files. It holds the evidence for each env, and says how that was obtained.

    Attributes:
        grounds: How the runs, the agents and the envs were identified.
        skipped: Each place that was left out, with the reason.
        records: The runs behind the evidence, with their whole curves, by env and agent.
        score_names: The scores that an export of rlcompare's holds, if it has several. Only one of them was read.
        rules: A function that returns the reading as rules, and whether those were found to give the same scores.
    """

    evidence: list[Evidence]
    grounds: dict[str, list[str]]
    skipped: list[tuple[str, str]]
    files: list[Path]
    records: dict[str, dict[str, list[Record]]]
    score_names: list[str]
    rules: Callable[[], tuple[list[Rule], bool]] | None = None


class Unread(InputError):
    """The error when guessing fails to read the files.

    `draft` is the beginning of a reading, for the user to complete.
    """

    def __init__(self, message: str, draft: list[Rule] | None = None) -> None:
        super().__init__(message)
        self.draft = draft or []


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause Python's garbage collector.

    It would repeatedly scan up to a million runs, which hold no reference cycles.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _guessed_batches(
    found: Iterable[Found], options: Options, notes: Notes, named: Collection[Path], folders: runs.Folders
) -> list[Batch]:
    """Guess which runs there are and what they are called. Return those that were asked for, with their curves."""
    logs, tabled = recognising.logs_and_batches(found, options, notes, named)
    every = run_scores.without_mean_curves(runs.gather(logs, options, notes, folders), notes)
    every, following = run_scores.without_continuations(
        run_scores.without_retellings(every, tabled, options, notes), notes
    )
    logged = [(run, run_scores.as_batch(run, options)) for run in run_scores.without_copies(every, options, notes)]
    tabled = repeats.of_one_measure(repeats.without_false_titles(tabled), options, notes)
    batches = [*tabled, *(batch for _, batch in logged)]
    if not batches:
        raise arranging.nothing_found(notes)
    assign(batches, options, notes, walked=any(batch.file not in named for batch in batches))
    chosen = arranging.asked_for(repeats.without_retold_runs(batches, notes), options, notes)
    wanted = set(map(id, chosen))
    run_scores.take_curves([(run, batch) for run, batch in logged if id(batch) in wanted], following, options, notes)
    arranging.refuse_faults(chosen)
    return arranging.of_one_metric(
        repeats.without_copied_tables(repeats.without_copied_runs(chosen, notes), notes), notes
    )


def _grounds(batches: list[Batch]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {"Runs": {}, "Agents": {}, "Envs": {}}
    for batch in batches:
        if batch.records:
            for topic, text in batch.grounds.items():
                found[topic][text] = None
    return {topic: list(texts) for topic, texts in found.items() if texts}


@without_collection()
def read(paths: Iterable[Path], options: Options, maximize: bool = True) -> Reading:
    """Read the runs in files and folders: by the user's reading if there is one, and otherwise by guessing one."""
    notes, paths = Notes(), list(paths)
    if options.exclude:
        options = dataclasses.replace(options, exclude=files.from_the_base(options.excluded, paths))
    listed = files.find(paths, notes, options)
    if options.unit == "episode" and not any(_is_our_own_table(File(path, options, notes)) for path in listed):
        notes = Notes()
        return _of_episodes(episodes.tables_in(paths, options, notes), options, notes, list(listed))
    if options.reading is not None:
        if options.layout is not None:
            raise InputError("The patterns of a reading take the place of layout. Give only one of the two.")
        return _as_stated(rules.load(Path(options.reading).expanduser()), paths, options, maximize)
    try:
        return _as_guessed(paths, options, maximize)
    except InputError as error:
        message = advice.with_tried_keys(str(error), lambda tried: _try(paths, tried, maximize), options)
        candidates = [path for path in listed if not recognising.is_metadata(path)]
        raise Unread(message, drafting.draft(candidates, files.base_of(paths), "exclude=" in message)) from None


def _try(paths: list[Path], options: Options, maximize: bool) -> None:
    """Raise an error unless these options give a reading that has something to compare."""
    are_compared = [len(agents) > 1 for agents in _as_guessed(paths, options, maximize).records.values()]
    if not any(are_compared):
        raise InputError("It leaves only one agent.")
    if options.layout and 2 * sum(are_compared) < len(are_compared):
        raise InputError("It leaves most envs with only one agent.")


def _as_stated(stated: list[Rule], paths: list[Path], options: Options, maximize: bool) -> Reading:
    """Read the files by the rules of a reading."""
    notes = Notes()
    options = rules.with_shared_keys(dataclasses.replace(options, reading=options.reading or "-"), stated)
    listed = list(files.find(paths, notes, options))
    batches = interpreter.interpret(stated, files.base_of(paths), listed, options, notes)
    notes.skipped = [(place, reason) for place, reason in notes.skipped if not recognising.is_metadata(Path(place))]
    reading = _reading(batches, options, notes, maximize, listed)
    return dataclasses.replace(reading, grounds={}, rules=lambda: (stated, True))


def _scores_of(reading: Reading) -> dict[tuple[str, str], list[float]]:
    return {
        (env, agent): [record.score for record in own]
        for env, agents in reading.records.items()
        for agent, own in agents.items()
    }


def _as_guessed(paths: list[Path], options: Options, maximize: bool) -> Reading:
    """Read the files by guessing, and refuse a doubtful guess."""
    notes, folders = Notes(), runs.Folders()
    listed = files.find(paths, notes, options)
    notes.skipped = [(place, reason) for place, reason in notes.skipped if not recognising.is_metadata(Path(place))]
    named = {path for path, is_named in listed.items() if is_named}
    hinted = recognising.with_hints(
        [path for path in listed if not recognising.is_metadata(path)], options, notes, folders
    )
    batches = _guessed_batches(recognising.found_in(hinted, named), options, notes, named, folders)
    doubts.check(batches, [file for file in hinted if file.path in notes.unrecognised], options)
    used = {origin.file for batch in batches for origin in batch.origins} | notes.left_to_rules
    base, within_reach = files.base_of(paths), files.find(paths, Notes(), Options(reading="-", exclude=options.exclude))
    unread = [path for path in within_reach if path not in used]
    if any(caveat.kind is Kind.ENVS_BY_SCALE for caveat in notes.caveats):
        notes.caveats.append(
            Caveat(Kind.OTHER_READING, subjects=(proposing.without_envs(batches, base, unread, options),))
        )
    reading = _reading(batches, options, notes, maximize, list(listed))

    def as_rules() -> tuple[list[Rule], bool]:
        """Write the guess as rules, and tell whether those rules alone give the same scores."""
        bare = Options(score_name=options.score_name, preferred_score=options.preferred_score)
        if options.preferred_score:
            bare = dataclasses.replace(
                bare, score=options.score, metric=options.metric, score_column=options.score_column
            )
        attempts, exact = [], []
        for proposal in proposing.proposals(batches, base, unread, options):
            attempts.append(proposal)
            with suppress(InputError):
                if _scores_of(_as_stated(proposal, paths, bare, maximize)) == _scores_of(reading):
                    exact.append(proposal)
            if exact and (len(exact[0]) <= FEW_RULES or len(attempts) > 1):
                return min(exact, key=len), True
        return attempts[0], False

    return dataclasses.replace(reading, rules=as_rules)


def _is_our_own_table(file: File) -> bool:
    """Tell whether a file is rlcompare's own scores.csv, which itself says whether its rows are runs or episodes."""
    return "used,note,controller" in file.top


def _of_episodes(found: list[Table], options: Options, notes: Notes, paths: list[Path]) -> Reading:
    evidence, records = episodes.evidence_of(found, options)
    return Reading([evidence], {}, notes.skipped, paths, {evidence.env: records}, [])


def _reading(batches: list[Batch], options: Options, notes: Notes, maximize: bool, paths: list[Path]) -> Reading:
    if options.score_name is not None and not notes.score_names:
        raise InputError(
            "score_name chooses among the scores of rlcompare's own scores.csv, but this input has only one score."
        )
    evidence, records = arranging.arrange(batches, options, notes, maximize)
    if options.unit and any(each.is_of_episodes != (options.unit == "episode") for each in evidence):
        raise InputError(
            f"This table is rlcompare's own, and it says that its rows are not {options.unit}s. Leave out unit."
        )
    return Reading(evidence, _grounds(batches), notes.skipped, paths, records, list(dict.fromkeys(notes.score_names)))


def read_text(text: str, name: str, options: Options, maximize: bool) -> Reading:
    """Read one table from text in memory."""
    if options.reading or options.exclude:
        raise InputError("reading and exclude are about files. Give them to read_scores.")
    notes, path = Notes(), Path(name)
    sheet, file = sheets.from_text(text, name, notes), File(path, options, notes)
    if options.unit == "episode" and "meaning" not in sheet.header:
        return _of_episodes([read_table(file, name, sheet)], options, notes, [])
    found = tables.read_sheet(sheet, file)
    return _reading(_guessed_batches(found, options, notes, {path}, runs.Folders()), options, notes, maximize, [])


def read_one_run(paths: Sequence[Path], chosen: str | None, metric: str) -> dict[str, Curve]:
    """Read the curves in files that are known to be the logs of one run.

    The `chosen` curve, or else the likeliest return, is under the key `UNNAMED`. If none was chosen, every curve is
    also there under its own name, and the logs need no return as long as they have the study's `metric`.
    """
    options, notes = Options(metric=chosen), Notes()
    kept = [
        path for path in paths if not recognising.is_metadata(path) and path.suffix not in files.OTHER_FILES
    ] or paths
    found = recognising.found_in([File(path, options, notes, Hint.ONE_RUN) for path in kept], ())
    logs, _ = recognising.logs_and_batches(found, options, notes, ())
    run = runs.of_one_run(logs, notes)
    curve = run.likeliest_curve(chosen)
    if run.fault:
        raise InputError(run.fault)
    named = {} if chosen else run.curves()
    if curve is not None:
        return {UNNAMED: curve} | named
    if metric != RETURN and metrics.matching(metric, named):
        return named
    present = f"Choose with score_metric among: {metrics.listing(run.curves())}" if run.curves() else ""
    raise InputError(f"its log has no {chosen or 'recognisable score'}. {present or arranging.nothing_found(notes)}")
