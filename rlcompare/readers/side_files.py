"""Skip the files whose names show, next to the other files, that they are means over seeds or earlier checkpoints."""

import re
from collections.abc import Sequence

from rlcompare.readers import vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.records import Hint, Parts

AGGREGATE = re.compile(r"(?:^|[-_ ])(mean|avg|average|averaged|std|aggregated?)$", re.IGNORECASE)
CHECKPOINT = re.compile(r"(?:checkpoint|ckpt|eval|evaluation|step|epoch|iter)[-_=]?(\d{3,18})", re.IGNORECASE)


def _without_aggregates(files: Sequence[File]) -> list[File]:
    with_runs = {f.parts[:-1] for f in files if f.hint is not Hint.NONE or vocabulary.has(f.stem, vocabulary.RETURNS)}
    kept = []
    for file in files:
        is_beside_runs = file.parts[:-1] in with_runs and not vocabulary.has(file.stem, vocabulary.RETURNS)
        if file.hint is Hint.NONE and is_beside_runs and AGGREGATE.search(file.stem):
            file.notes.skip(file.path, "its name says that it sums up the runs beside it")
        else:
            kept.append(file)
    return kept


def _last_checkpoints(files: Sequence[File]) -> list[File]:
    """Keep only the last checkpoint's file for each run.

    For example, of one seed's checkpoint_50000/eval.json and checkpoint_100000/eval.json, the second is read.
    """
    alike: dict[Parts, list[tuple[int, File]]] = {}
    for file in (file for file in files if file.hint is Hint.ONE_RUN):
        for at in (-1, -2):
            if match := CHECKPOINT.fullmatch(file.parts[at]):
                parts = (*file.parts[:-1], "eval") if at == -1 else (*file.parts[:-2], file.stem)
                alike.setdefault(parts, []).append((int(match[1]), file))
                break
    earlier = set()
    for parts, members in alike.items():
        *before, (_, last) = sorted(members, key=lambda member: member[0])
        last.parts = parts
        for _, file in before:
            earlier.add(id(file))
            file.notes.skip(file.path, "its run has a later checkpoint")
    return [file for file in files if id(file) not in earlier]


def without(files: Sequence[File]) -> list[File]:
    """Return the files without those that are means over seeds or earlier checkpoints."""
    return _last_checkpoints(_without_aggregates(files))
