"""scores.csv: a plain table of runs, whose last two columns let it be read back as the same evidence."""

import csv
import functools
import io
from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct

from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Collector, Finding, ScoreDefinition
from rlcompare.evidence.runs import ScoredRun
from rlcompare.spec import encoding
from rlcompare.spec.design import Method


class RunRow(Struct, frozen=True, gc=False, omit_defaults=True):
    """A run as scores.csv and decisions.json have it. In the latter, only a suite's rows name their env."""

    agent: str
    run: int
    seed: int | str | None
    score: float
    cpu_seconds: float | None
    wall_seconds: float | None
    steps: int | float | None
    used: bool
    note: str
    env: str = ""

    def as_run(self) -> ScoredRun:
        costs = self.cpu_seconds, self.wall_seconds, self.steps
        notes = FAILED in self.note, REUSED in self.note
        unreached = UNREACHED in self.note
        return ScoredRun(self.agent, self.run, self.seed, self.score, *costs, *notes, env=self.env, unreached=unreached)


COLUMNS = ("env", *RunRow.__struct_fields__[:-1], "controller", "maximize", "meaning")
SCORE_NAME = "score_name"  # A table with several scores has this column after the env.
TEXT_COLUMNS = ("env", SCORE_NAME, "agent", "note", "controller", "meaning")
FAILED, REUSED, UNREACHED = "failed", "reused", "never reached"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# This many rows of each agent have the `meaning` cell. That is enough to survive sorting and filtering, without
# bloating a huge table.
ROWS_WITH_MEANING = 200


class Meaning(Struct, frozen=True):
    """What is needed to judge the rows of one env again, and that the rows do not say themselves."""

    score: ScoreDefinition
    collector: Collector | None
    tested: Method
    caveats: list[Caveat]

    @staticmethod
    def of(finding: Finding) -> "Meaning":
        """Take the meaning from a finding.

        Of the caveats that judging adds, only that of a re-analysis is kept. The others can be found again from the
        scores.
        """
        evidence = finding.evidence
        kept = [each for each in finding.caveats if each in evidence.caveats or each.kind is Kind.REANALYSIS]
        return Meaning(evidence.score, evidence.collector, finding.method, kept)

    def cell(self) -> str:
        """Encode it as one CSV cell.

        Semicolons and bars are escaped, since a spreadsheet that guesses the delimiter might split the row at them.
        """
        text = encoding.encode(self, indent=-1).decode().strip()
        return text.replace(";", "\\u003b").replace("|", "\\u007c")


def _cell(value: object) -> object:
    """Format a value for a CSV cell.

    A spreadsheet would run text such as =1+1 as a formula, so such text gets a leading apostrophe. `unguarded` removes
    it.
    """
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def to_csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def run_rows(finding: Finding) -> Iterator[RunRow]:
    is_a_study = finding.evidence.design is not None
    unused = "unused" if finding.result.finished else "not yet used"
    uses = {env: own.runs for env, own in finding.result.by_env.items()}
    of_one_env = finding.result.runs
    for run in finding.evidence.runs:
        used = run.index < (uses[run.env] if uses else of_one_env)[run.agent]
        if run.failed:
            note = FAILED
        elif run.reused:
            note = REUSED
        elif used or is_a_study:
            note = ""
        else:
            note = unused
        if run.unreached:
            note = f"{note} and {UNREACHED}" if note else UNREACHED
        yield RunRow(
            run.agent, run.index, run.seed, run.score, run.cpu_seconds, run.wall_seconds, run.steps, used, note, run.env
        )


def _lines(finding: Finding, names_its_score: bool) -> Iterator[str]:
    """Yield the rows of a finding as the lines that `to_csv` would write.

    `to_csv` is too slow for a million runs, so here each distinct text is quoted only once.
    """

    @functools.lru_cache(maxsize=1000, typed=True)
    def text(value: object) -> str:
        return to_csv([], [["", value]])[2:-1]

    collector = finding.evidence.collector
    env, meaning = text(finding.env), text(Meaning.of(finding).cell())
    if names_its_score:
        env += f",{text(finding.score_name)}"
    about = f"{text(collector.name if collector else '')},{text(finding.maximize)}"
    for row in run_rows(finding):
        seed = row.seed if isinstance(row.seed, str) and row.seed.isdecimal() else text(row.seed)
        costs = f"{row.cpu_seconds},{row.wall_seconds},{row.steps}".replace("None", "")
        yield (
            f"{env},{text(row.agent)},{row.run},{seed},{row.score},{costs},{'true' if row.used else 'false'},"
            f"{row.note},{about},{meaning if row.run < ROWS_WITH_MEANING else ''}\n"
        )


def scores_csv(findings: Sequence[Finding]) -> str:
    table, has_several = io.StringIO(), any(finding.by_score for finding in findings)
    table.write(to_csv([COLUMNS[0], SCORE_NAME, *COLUMNS[1:]] if has_several else COLUMNS, []))
    for finding in findings:
        for part in (part for own in finding.each_score for part in own.parts):
            table.writelines(_lines(part, has_several))
    return table.getvalue()
