"""Recognise what each file holds: the log of one run, or a batch of several runs.

A file's content is not always enough. A list of numbers may be one run's learning curve, or the scores of many runs.
So each file first gets a `Hint` from its path, and lists of bare numbers are then judged together with their siblings.
"""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import metrics, side_files
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.episodes import lerobot
from rlcompare.readers.meaning import large_tables, matrices, nested, series, tables
from rlcompare.readers.naming import hints, layout, pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import (
    Batch,
    Curves,
    Found,
    Hint,
    Log,
    NoNumbers,
    Notes,
    NotScores,
    Origin,
    Series,
    inner_parts,
)
from rlcompare.readers.runs import Folders
from rlcompare.readers.trainers import TRAINERS


def is_metadata(path: Path) -> bool:
    """Tell whether a trainer keeps something other than scores in this file, such as a run's settings."""
    return any(trainer.owns(path) for trainer in TRAINERS)


def _fits_the_layout(pattern: str, file: File) -> bool:
    """Tell whether a layout matches the file's path, with or without its extension, or matches its folder."""
    described = file.parts, (*file.parts[:-1], file.path.name), file.parts[:-1]
    return any(layout.fit(pattern, parts, digits=False) is not None for parts in described)


def _chosen_by_layout(files: list[File], pattern: str | None) -> list[File]:
    """Skip the files that a layout with an extension does not match.

    If it matches none, the naming step reports that.
    """
    if pattern is None or not layout.names_files(pattern):
        return files
    fitting = [file for file in files if _fits_the_layout(pattern, file)]
    if not fitting:
        return files
    for file in files:
        if not _fits_the_layout(pattern, file):
            file.notes.skip(file.path, "layout does not fit it")
    return fitting


def with_hints(paths: Sequence[Path], options: Options, notes: Notes, folders: Folders) -> list[File]:
    """Return the files to read, each with what its path and its folder's settings say of its number of runs."""
    files = _chosen_by_layout([File(path, options, notes) for path in paths], options.layout)
    every_path = [file.parts for file in files]
    root, paths_name_agents = pieces.common_root(every_path), hints.differ_in_names(every_path)
    for file, hint in zip(files, hints.of_paths(every_path), strict=True):
        folder = file.parts[:-1]
        facts = folders.sound_facts(folder) if len(folder) > root else None
        is_in_a_runs_folder = facts is not None and (
            facts.seed is not None or facts.opaque_path or hint is Hint.NUMBERED
        )
        layout_has_its_seed = "{seed}" in (options.layout or "") and _fits_the_layout(options.layout or "", file)
        file.hint = Hint.ONE_RUN if is_in_a_runs_folder or layout_has_its_seed else hint
        file.among_agents = paths_name_agents or facts is not None
    return side_files.without(files)


def _recognise(file: File) -> Sequence[Found]:
    """Read a file as a trainer's log, as a table, or as nested lists of numbers."""
    for trainer in TRAINERS:
        if (log := trainer.log(file)) is not None:
            return [log]
    if (batches := large_tables.read(file)) is not None:
        return batches
    content = file.open()
    if lerobot.is_eval_info(content) and not lerobot.is_an_average(file.options.wanted_metric):
        raise NotScores(file.path, tables.ARE_EPISODES)
    return tables.read_sheet(content, file) if isinstance(content, Sheet) else nested.read_tree(content, file)


def _unreadable_log(file: File, error: InputError) -> Log:
    """Make a log that raises the error when it is loaded, which happens only if its run is asked for."""

    def fail() -> Curves:
        raise error

    return Log(file.path, file.parts, fail)


def found_in(files: Sequence[File], named: Collection[Path]) -> Iterator[Found]:
    """Recognise each file. One that holds no scores is skipped, unless it is among those that the user `named`.

    A damaged file is kept with its error, so that it stops nothing if its agent or its env is not asked for.
    """
    for file in files:
        may_be_a_run = file.hint is not Hint.NONE
        try:
            yield from _recognise(file)
        except NotScores as refusal:
            file.notes.unrecognised.add(file.path)
            if isinstance(refusal, NoNumbers) and may_be_a_run:  # The run has only begun.
                yield _unreadable_log(file, refusal)
            elif file.path in named:
                raise
            else:
                file.notes.skip(refusal.place, refusal.reason)
        except InputError as error:
            everything_is_asked_for = file.options.env is None and file.options.agents is None
            if len(files) == 1 or (everything_is_asked_for and not may_be_a_run):
                raise
            yield _unreadable_log(file, error) if may_be_a_run else Batch(file.path, file.parts, [], fault=str(error))
        except OSError as error:
            raise InputError(f"{file.path} cannot be read: {error.strerror}.") from None


def _with_bare_numbers_read(found: Iterable[Found], options: Options) -> Iterator[Log | Batch | NotScores]:
    """Turn each matrix and each list into a log or a batch. Lists with the same hint are read alike."""
    lists_by_hint: dict[Hint, list[Series]] = {}
    has_only_lists = True
    for each in found:
        try:
            read = _unless_a_list(each, options)
        except NotScores as refusal:
            yield refusal
            continue
        yield from read
        if read:
            has_only_lists = False
        elif isinstance(each, Series):
            lists_by_hint.setdefault(each.hint, []).append(each)
    for hint, lists in lists_by_hint.items():
        yield from series.read(lists, hint, options, alone=has_only_lists and len(lists_by_hint) == 1)


def _unless_a_list(found: Found, options: Options) -> list[Log | Batch]:
    """Return a log or a batch unchanged, and read a matrix.

    For a single list of numbers, flatten it and return nothing.
    """
    if not isinstance(found, Series):
        return [found]
    read = matrices.read(found, found.hint, options) if found.values.ndim > 1 else []
    found.values = np.ravel(found.values)
    return read


def logs_and_batches(
    found: Iterable[Found], options: Options, notes: Notes, named: Collection[Path]
) -> tuple[list[Log], list[Batch]]:
    """Sort what was found into the logs of single runs and the batches of several."""
    outcomes = list(_with_bare_numbers_read(found, options))
    logs = [each for each in outcomes if isinstance(each, Log)]
    batches = [each for each in outcomes if isinstance(each, Batch)]
    suffixes_read = {each.file.suffix for each in outcomes if not isinstance(each, NotScores)} - {".csv"}
    for refusal in (each for each in outcomes if isinstance(each, NotScores)):
        path = Path(refusal.place)
        # Its siblings were read, so skipping a list that may be a curve or may be runs would leave out an agent.
        would_drop_an_agent = "rows=" in refusal.reason and path.suffix in suffixes_read
        if path in named or would_drop_an_agent:
            raise refusal
        notes.unrecognised.add(path)
        notes.skip(refusal.place, refusal.reason)
    for batch in batches:
        batch.origins = [Origin.of(batch, batch.file, batch.one_run and not inner_parts(batch), batch.columns)]
    return logs, batches


def as_stated(file: File, *, lists_are_runs: bool) -> list[Log | Batch]:
    """Read one file for a rule of a reading.

    Whether a list is a curve does not depend here on its values or on other files. It depends on the file's hint, or on
    a key that numbers a run, unless the rule takes every key for a name (`lists_are_runs`).
    """
    try:
        found = _recognise(file)
    except NoNumbers as refusal:
        if file.hint is Hint.NONE:
            raise
        return [_unreadable_log(file, refusal)]
    except OSError as error:
        raise InputError(f"{file.path} cannot be read: {error.strerror}.") from None
    read: list[Log | Batch] = []
    for each in found:
        if not (own := _unless_a_list(each, file.options)) and isinstance(each, Series):
            rows = file.options.rows or ("runs" if lists_are_runs or each.hint is Hint.NONE else "steps")
            lists = series.read([each], each.hint, dataclasses.replace(file.options, rows=rows), alone=True)
            own = [outcome for outcome in lists if not isinstance(outcome, NotScores)]
        read += own
    batches = [each for each in read if isinstance(each, Batch)]
    wanted = file.options.wanted_metric
    chosen = metrics.matching(wanted, {batch.metric for batch in batches}) if wanted else None
    return [each for each in read if isinstance(each, Log) or chosen in (None, each.metric)]
