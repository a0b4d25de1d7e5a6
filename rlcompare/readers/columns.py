"""Which column of a table holds what, and which rows at its foot are summaries."""

import re
from collections import Counter

from rlcompare.errors import InputError, suggestion
from rlcompare.readers.records import Notes, Options
from rlcompare.readers.sheets import Sheet

# In order of preference, without case, spaces or underscores.
ALIASES = {
    "agent": "agent algo algorithm method alg agentname model",
    "env": "env envid environment task game envname",
    "seed": "seed randomseed",
    "score": "score return reward finalscore finalreturn finalreward meanreturn meanreward evalreturn evalreward "
    "episodereturn episodereward episodicreturn eval/meanreward value",
    "step": "step steps timestep timesteps totaltimesteps globalstep envsteps frame frames iteration epoch",
    "run": "run runid runnumber trial rep repeat replicate repetition",
    "episode": "episode",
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


def listing(sheet: Sheet) -> str:
    names = list(filter(None, sheet.header))
    return f"Its columns are: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


def named(sheet: Sheet, title: str) -> int | None:
    if title in sheet.header:
        return sheet.header.index(title)
    return next((i for i, each in enumerate(sheet.header) if plain(each) == plain(title)), None)


def find(sheet: Sheet, role: str, options: Options) -> int | None:
    if (chosen := getattr(options, f"{role}_column", None)) is not None:
        if (column := named(sheet, chosen)) is None:
            hint = suggestion(chosen, sheet.header)
            raise InputError(f"{sheet.name}: {role}_column={chosen} names no column.{hint} {listing(sheet)}")
        return column
    taken = {plain(getattr(options, f"{other}_column") or "") for other in ("agent", "env", "seed", "score", "step")}
    titles = [plain(title) for title in sheet.header]
    found = [titles.index(alias) for alias in ALIASES[role].split() if alias in titles and alias not in taken]
    if role == "score" and len(found) > 1 and titles[found[0]] != "score":
        both = " or ".join(sheet.header[i] for i in found)
        raise InputError(f"{sheet.name}: the score could be {both}. Choose with score_column=NAME.")
    return found[0] if found else None


def drop_summaries(sheet: Sheet, columns: list[int], notes: Notes, agent: int | None = None) -> None:
    """A label such as `mean` marks a summary. In the `agent` column it does so only once: more is an agent's name."""
    names = Counter([] if agent is None else sheet.cells(agent))
    kept = []
    for line, cells in sheet.rows:
        labels = [cells[i] for i in columns if not cells[i].isdecimal() and SUMMARY.fullmatch(cells[i])]
        if label := next((label for label in labels if names[label] <= 1), None):
            notes.skip(f"{sheet.name}, line {line}", f"it is a summary ({label}), not a run")
        else:
            kept.append((line, cells))
    sheet.rows = kept
