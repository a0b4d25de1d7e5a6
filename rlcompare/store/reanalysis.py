"""Track which designs have already tested these seeds and scores, since trying several inflates the error rate."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from rlcompare.controllers.scope import Scope
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.spec.encoding import Damaged, digest, encode, read, read_if_sound
from rlcompare.spec.records import RunRecord
from rlcompare.store.files import write
from rlcompare.store.series import Series
from rlcompare.store.variants import Compared, chosen_among_variants

MOST_RUNS_COMPARED = 50


@dataclass(frozen=True)
class OnEnv:
    """What a study tests on one of its envs. `design` is its key, and `series` has each agent's runs."""

    design: str
    env: str
    name: str
    series: Mapping[str, Series]
    baseline: str | None
    settled: tuple[str, ...] = ()  # The agents whose pairs it takes from a study that it extends.

    @property
    def entry(self) -> Path:
        key = digest([self.design, self.env]) if self.env else self.design
        return next(iter(self.series.values())).root / "tested" / f"{key}.json"


class Look(Struct, frozen=True):
    """A file of ROOT/tested, written at a study's first interim.

    `earlier` names the studies that had tested one of its pairs by then.

    `chosen` has the agents that earlier studies seem to have chosen on these runs, each with those studies.
    """

    name: str
    series: list[str]
    baseline: str | None
    earlier: list[str]
    unread: list[str] = []
    design: str = ""
    chosen: dict[str, list[str]] = {}


def _have_same_runs(ours: Path, theirs: Path) -> bool:
    """Tell whether two folders hold the same runs. Runs that were trained again from their seeds come out the same."""
    if ours == theirs:
        return True
    if ours.name.rpartition("-")[0] != theirs.name.rpartition("-")[0]:
        return False
    agree = []
    for index in range(MOST_RUNS_COMPARED):
        a, b = (read_if_sound(folder / str(index) / "score.json", RunRecord) for folder in (ours, theirs))
        if a is not None and b is not None:
            agree.append((a.seed, a.score) == (b.seed, b.score))
            if not agree[-1]:
                break
    return bool(agree) and all(agree)


def _shares_a_pair(study: OnEnv, other: Look) -> bool:
    twins: dict[str, str] = {}
    for (agent, ours), name in itertools.product(study.series.items(), other.series):
        theirs = ours.home.with_name(Path(name).name or "-")
        if any(_have_same_runs(folder, theirs) for folder in ours.known_folders):
            twins[agent] = name
    for a, b in Scope(settled=study.settled).pairs(list(study.series), study.baseline):
        if a in twins and b in twins and other.baseline in (None, twins[a], twins[b]):
            return True
    return False


def _survey(study: OnEnv, name: str) -> Look:
    """Compare a study with those before it. Any study that lists `name` as earlier came after it."""
    others, damaged = [], []
    for path in sorted(study.entry.parent.glob("*.json")):
        try:
            other = read(path, Look)
        except Damaged:
            damaged.append(f"tested/{path.name}")
            continue
        if other is not None and other.design != study.design and name not in other.earlier:
            others.append(other)
    chosen = chosen_among_variants(study.series, [Compared(each.name, each.series, each.baseline) for each in others])
    return Look(
        name=study.name,
        series=[series.home.name for series in study.series.values()],
        baseline=study.baseline and study.series[study.baseline].home.name,
        earlier=[other.name for other in others if _shares_a_pair(study, other)],
        unread=damaged,
        design=study.design,
        chosen=chosen,
    )


def note_first_look(study: OnEnv) -> None:
    if read_if_sound(study.entry, Look) is None:
        look = _survey(study, study.name if study.entry.exists() else "")
        study.entry.parent.mkdir(exist_ok=True)
        write(study.entry, encode(look))


def caveats(study: OnEnv) -> list[Caveat]:
    look, root = read_if_sound(study.entry, Look) or _survey(study, study.name), study.entry.parents[1]
    damaged = [file for file in look.unread if (root / file).exists() and read_if_sound(root / file, Look) is None]
    found = {Kind.REANALYSIS: look.earlier, Kind.DAMAGED_FILES: damaged}
    return [
        *(Caveat(kind, subjects=tuple(subjects)) for kind, subjects in found.items() if subjects),
        *(Caveat(Kind.CHOSEN_ON_THESE_RUNS, (agent,), tuple(studies)) for agent, studies in look.chosen.items()),
    ]
