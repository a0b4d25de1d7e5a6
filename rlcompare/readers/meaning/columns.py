"""Find a table's columns by their titles, and drop the rows that are summaries."""

import re
from collections import Counter

from rlcompare.errors import InputError, suggestion
from rlcompare.readers import metrics, vocabulary
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.options import Options
from rlcompare.readers.records import Notes

# The titles for each role are in order of preference, in lower case, and without spaces or underscores.
ALIASES = {
    "agent": "agent algo algorithm method alg agentname model algoname algorithmname methodname expname",
    "env": "env envid environment task game envname taskname gamename gymid",
    "seed": "seed randomseed trainseed trainingseed seedid",
    "score": "score return reward finalscore finalreturn finalreward meanreturn meanreward evalreturn evalreward "
    "episodereturn episodereward episodicreturn eval/meanreward value",
    "step": "step steps timestep timesteps totaltimesteps globalstep envsteps frame frames iteration epoch",
    "run": "run runid runnumber trial rep repeat replicate repetition runidx runindex runname",
    "episode": "episode episodes ep episodenumber episodenum episodeidx",
    "metric": "metric tag",
    "index": "index unnamed:0 # no nr no. n id",
}
SUMMARY = re.compile(
    r"(mean|average|avg|median|std|st\.?dev|sd|standard (deviation|error)|se|sem|stderr|variance|var|min|max|sum|"
    r"total|grand total|count)(:|\.|[ (±].*)?",
    re.IGNORECASE,
)


def plain(title: str) -> str:
    return re.sub(r"[\s_-]+", "", title).lower()


def is_alias(title: str, role: str) -> bool:
    return plain(title) in ALIASES[role].split()


def listing(sheet: Sheet) -> str:
    """List a table's columns for a message.

    If there are many, those that could be the score or name an agent come first.
    """
    titles = [title for title in sheet.header if title]
    if len(titles) > metrics.MOST_LISTED:
        texts = [title for i, title in enumerate(sheet.header) if title and sheet.rough(i) is None]
        varied = [title for title, cells in zip(sheet.header, sheet.columns, strict=True) if len(set(cells)) > 1]
        likely = sorted(filter(metrics.could_be_score, titles), key=metrics.rank)[:15]
        ordered = [*likely, *[title for title in texts if title in varied][:10], *varied, *titles]
        titles = [*list(dict.fromkeys(filter(None, ordered)))[: metrics.MOST_LISTED], "..."]
    return f"Its columns are: {', '.join(titles)}"


def named(sheet: Sheet, title: str) -> int | None:
    """Return the index of the column with this title, or None. Case, spaces, dashes and underscores may differ."""
    if title in sheet.header:
        return sheet.header.index(title)
    return next((i for i, each in enumerate(sheet.header) if plain(each) == plain(title)), None)


def find(sheet: Sheet, role: str, options: Options) -> int | None:
    """Return the index of the column for a role, or None. The user's key comes first, and then the usual titles."""
    if (chosen := getattr(options, f"{role}_column", None)) is not None:
        if (column := named(sheet, chosen)) is None:
            hint = suggestion(chosen, sheet.header)
            raise InputError(f"{sheet.name}: {role}_column={chosen} names no column.{hint} {listing(sheet)}.")
        return column
    taken = {plain(getattr(options, f"{other}_column") or "") for other in ("agent", "env", "seed", "score", "step")}
    titles = [plain(title) for title in sheet.header]
    return next((titles.index(name) for name in ALIASES[role].split() if name in titles and name not in taken), None)


def refuse_twins(sheet: Sheet) -> None:
    if twice := [title for title, times in Counter(filter(None, sheet.header)).items() if times > 1]:
        line = max(1, sheet.lines[0] - 1)
        raise InputError(f"{sheet.name}, line {line}: two columns are named {twice[0]!r}.")


def has_spreads(titles: list[str]) -> bool:
    """Tell whether one title is the spread of another, as "Std Delay" is of "Mean Delay", or sac_lower of sac."""

    def subject(title: str) -> frozenset[str]:
        return frozenset(vocabulary.words(title)) - vocabulary.SPREADS - vocabulary.MEANS - {"95", "low", "high"}

    centres = {subject(title) for title in titles if title and not vocabulary.has(title, vocabulary.SPREADS)}
    spreads = {subject(title) for title in titles if vocabulary.has(title, vocabulary.SPREADS)}
    return bool(spreads & centres) or frozenset() in spreads


def without_summaries(sheet: Sheet, columns: list[int], notes: Notes, agent: int | None = None) -> Sheet:
    """Drop the rows that have a label such as `mean` in one of these columns.

    A label that appears more than once in the `agent` column is an agent's name, and its rows are kept.
    """
    names = Counter([] if agent is None else sheet.columns[agent])
    labels: dict[int, str] = {}
    for column in (sheet.columns[i] for i in columns):
        found = {cell for cell in set(column) if not cell[:1].isdecimal() and SUMMARY.fullmatch(cell)}
        if found := {label for label in found if names[label] <= 1}:
            labels |= {row: cell for row, cell in enumerate(column) if cell in found}
    for row, label in sorted(labels.items()):
        notes.skip(sheet.place(row), f"it is a summary ({label}), not a run")
    return sheet.take([row for row in range(len(sheet)) if row not in labels]) if labels else sheet
