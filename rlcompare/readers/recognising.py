"""From files to the logs of single runs and the batches of several: steps 1 and 2."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import side_files
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.episodes import lerobot
from rlcompare.readers.meaning import matrices, nested, series, tables
from rlcompare.readers.naming import layout, pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Curves, Found, Hint, Log, NoNumbers, Notes, NotScores, Series
from rlcompare.readers.runs import Folders
from rlcompare.readers.trainers import TRAINERS


def is_metadata(path: Path) -> bool:
    return any(trainer.owns(path) for trainer in TRAINERS)


def _fits(pattern: str, file: File) -> bool:
    ends = file.parts, (*file.parts[:-1], file.path.name), file.parts[:-1]
    return any(layout.fit(pattern, end, digits=False) is not None for end in ends)


def _chosen_by_layout(found: list[File], options: Options, notes: Notes) -> list[File]:
    if options.layout is None or not layout.names_files(options.layout):
        return found
    fits = [_fits(options.layout, file) for file in found]
    for file in (file for file, fit in zip(found, fits, strict=True) if any(fits) and not fit):
        notes.skip(file.path, "layout does not fit it")
    return [file for file, fit in zip(found, fits, strict=True) if fit or not any(fits)]


def with_hints(paths: Sequence[Path], options: Options, notes: Notes, folders: Folders) -> list[File]:
    """Each file with what its path, beside the others, says of it."""
    found = _chosen_by_layout([File(path, options, notes) for path in paths], options, notes)
    every = [file.parts for file in found]
    root, among_agents = pieces.common_root(every), pieces.differ_in_names(every)
    for file, hint in zip(found, pieces.hints(every), strict=True):
        facts = folders.sound_facts(file.parts[:-1]) if len(file.parts) - 1 > root else None
        has_own_settings = facts is not None and (facts.seed is not None or facts.opaque_path or hint is Hint.NUMBERED)
        is_laid_out = options.layout is not None and "{seed}" in options.layout and _fits(options.layout, file)
        file.hint = Hint.ONE_RUN if has_own_settings or is_laid_out else hint
        file.among_agents = among_agents or facts is not None
    return side_files.without(found)


def _recognise(file: File) -> Sequence[Found]:
    for trainer in TRAINERS:
        if (log := trainer.log(file)) is not None:
            return [log]
    content = file.open()
    if lerobot.is_eval_info(content) and not lerobot.is_an_average(file.options.wanted_metric):
        raise NotScores(file.path, tables.ARE_EPISODES)
    return tables.read_sheet(content, file) if isinstance(content, Sheet) else nested.read_tree(content, file)


def _failing(file: File, error: InputError) -> Log:
    def fail() -> Curves:
        raise error

    return Log(file.path, file.parts, fail)


def found_in(files: Sequence[File], named: Collection[Path]) -> Iterator[Found]:
    """A file that cannot be read is kept as a fault under its path, for the case that its runs are asked for."""
    for file in files:
        try:
            yield from _recognise(file)
        except NotScores as refusal:
            if isinstance(refusal, NoNumbers) and file.hint is not Hint.NONE:  # A run that has only begun.
                yield _failing(file, refusal)
            elif file.path in named:
                raise
            else:
                file.notes.skip(refusal.place, refusal.reason)
        except InputError as error:
            asks_for_all = file.options.env is None and file.options.agents is None
            if len(files) == 1 or (asks_for_all and file.hint is Hint.NONE):
                raise
            yield (
                Batch(file.path, file.parts, [], fault=str(error)) if file.hint is Hint.NONE else _failing(file, error)
            )
        except OSError as error:
            raise InputError(f"{file.path} cannot be read: {error.strerror}.") from None


def _resolved(found: Iterable[Found], options: Options) -> Iterator[Log | Batch | NotScores]:
    lists: dict[Hint, list[Series]] = {}
    only_series = True
    for each in found:
        if not isinstance(each, Series):
            only_series = False
            yield each
            continue
        try:
            read = matrices.read(each, each.hint, options) if each.values.ndim > 1 else []
        except NotScores as refusal:
            yield refusal
            continue
        yield from read
        only_series = only_series and not read
        if not read:
            each.values = np.ravel(each.values)
            lists.setdefault(each.hint, []).append(each)
    for hint, family in lists.items():
        yield from series.read(family, hint, options, alone=only_series and len(lists) == 1)


def logs_and_batches(
    found: Iterable[Found], options: Options, notes: Notes, named: Collection[Path]
) -> tuple[list[Log], list[Batch]]:
    resolved = list(_resolved(found, options))
    read = {each.file.suffix for each in resolved if not isinstance(each, NotScores)}
    for refusal in (each for each in resolved if isinstance(each, NotScores)):
        # To pass over an open question, where files like it were read, would leave out an agent.
        if Path(refusal.place) in named or (
            "rows=" in refusal.reason and Path(refusal.place).suffix in read - {".csv"}
        ):
            raise refusal
        notes.skip(refusal.place, refusal.reason)
    return [each for each in resolved if isinstance(each, Log)], [each for each in resolved if isinstance(each, Batch)]
