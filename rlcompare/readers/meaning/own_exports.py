"""Read rlcompare's own scores.csv, which says how its scores are to be judged."""

import functools
from pathlib import Path

from rlcompare.errors import InputError, one_of
from rlcompare.evidence.findings import Evaluated, Finding, Logged, collector_of, stored_rule
from rlcompare.evidence.runs import ScoredRun
from rlcompare.evidence.scores_csv import SCORE_NAME, UNREACHED, Meaning, unguarded
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns
from rlcompare.readers.options import Options
from rlcompare.readers.records import Exported, Notes, Record
from rlcompare.spec import encoding
from rlcompare.spec.curve import Curve
from rlcompare.spec.score import FINAL, RETURN
from rlcompare.store import tables
from rlcompare.store.studies import design_if_sound

FLAGS = {
    "true": True,
    "wahr": True,
    "vrai": True,
    "1": True,
    "false": False,
    "falsch": False,
    "faux": False,
    "0": False,
}


def is_ours(sheet: Sheet) -> bool:
    titles = set(map(columns.plain, sheet.header))
    return {"controller", "cpuseconds"} <= titles or {"agent", "score", "maximize"} <= titles or _has_meaning(sheet)


def without_added_rows(sheet: Sheet, notes: Notes) -> Sheet:
    """Skip the rows that a spreadsheet's user has added, such as a total. Every run's row names its agent."""
    agent = columns.named(sheet, "agent")
    added = [] if agent is None else [row for row, name in enumerate(sheet.columns[agent]) if not name]
    for row in added:
        cells = [column[row] for column in sheet.columns]
        if any(map(str.isdecimal, "".join(cells))) and not columns.SUMMARY.fullmatch(cells[0]):
            raise InputError(f"{sheet.place(row)}: this run has no agent.")
        notes.skip(sheet.place(row), "it names no agent, so it is not a run")
    return sheet.take(sorted(set(range(len(sheet))) - set(added))) if added else sheet


def _fits(meaning: Meaning | None, options: Options) -> tuple[bool, bool]:
    """Tell whether a stored score has the metric that the options ask for, and whether it has their rule."""
    stored, metric = meaning.score if meaning else None, options.metric or RETURN
    metrics: tuple[str, ...] = ()
    if isinstance(stored, Evaluated):
        metrics = (stored.metric,)
    elif isinstance(stored, Logged):
        metrics = stored.metrics
    return metric in metrics, stored is not None and stored_rule(stored) == options.rule


def _chosen_score(sheet: Sheet, names: list[str], options: Options) -> str:
    """Choose the score that the options name, or else the one that fits them best, or else the first."""
    first_rows = {name: row for row, name in reversed(list(enumerate(names)))}
    present = list(dict.fromkeys(names))
    if options.score_name is not None:
        return one_of("score_name", options.score_name, present)
    column = columns.named(sheet, "meaning")
    if column is None or not (options.score or options.metric):
        return options.preferred_score if options.preferred_score in present else present[0]

    def fit(name: str) -> tuple[bool, ...]:
        text = sheet.columns[column][first_rows[name]]
        meaning = encoding.decode(text, Meaning, f"The meaning in {sheet.place(first_rows[name])},") if text else None
        has_the_metric, has_the_rule = _fits(meaning, options)
        is_named = name == options.preferred_score
        return has_the_metric or (is_named and options.metric is None), has_the_rule, is_named

    return max(present, key=fit)


def of_one_score(sheet: Sheet, options: Options, notes: Notes) -> tuple[Sheet, str]:
    """Keep the rows of one score, if a table has several.

    Return them without the column of names, and the score's name.
    """
    column = columns.named(sheet, SCORE_NAME)
    if column is None:
        return sheet, ""
    names = list(map(unguarded, sheet.columns[column]))
    notes.score_names += dict.fromkeys(names)
    chosen = _chosen_score(sheet, names, options)
    kept = sheet.take([row for row, name in enumerate(names) if name == chosen])
    kept.header = [title for i, title in enumerate(kept.header) if i != column]
    del kept.columns[column]
    return kept, chosen


def _has_meaning(sheet: Sheet) -> bool:
    column = columns.named(sheet, "meaning")
    return column is not None and any(cell.startswith('{"format"') for cell in sheet.columns[column][:1000])


class Export:
    """Adds to each record of a scores.csv what its other columns, and the files beside it, say of that run."""

    def __init__(self, sheet: Sheet, score: int, options: Options, score_name: str) -> None:
        self._sheet, self._options, self._score_name = sheet, options, score_name
        self._is_of_its_scores = columns.plain(sheet.header[score]) == "score"  # The user may choose another column.
        titles = ("env", "agent", "controller", "meaning", "maximize", "note", "used", "wall_seconds")
        self._columns = {title: columns.named(sheet, title) for title in titles}
        self._meanings: dict[str, Meaning] = {}
        self._beside = functools.cache(self._meaning_beside)
        self._is_rescored = functools.cache(self._asks_for_another_rule)
        self._stored_runs = functools.cache(self._runs_with_curves)

    def _cell(self, row: int, title: str) -> str:
        column = self._columns[title]
        return "" if column is None else self._sheet.columns[column][row]

    def _meaning(self, row: int) -> Meaning | None:
        text = self._cell(row, "meaning")
        if self._columns["meaning"] is None:
            return self._beside(unguarded(self._cell(row, "env")))
        if text and text not in self._meanings:
            self._meanings[text] = encoding.decode(text, Meaning, f"The meaning in {self._sheet.place(row)},")
        return self._meanings.get(text)

    def _check_metric(self, meaning: Meaning | None) -> None:
        """Refuse a `metric` other than the one that these scores are of."""
        asked, stored = self._options.metric, meaning and meaning.score
        if asked and isinstance(stored, Evaluated) and asked not in (stored.metric, "score"):
            raise InputError(
                f"{self._sheet.name} holds a study's scores for metric={stored.metric}, and no others. For {asked}, "
                f"add metric={asked} to the study's own command, which answers from its stored runs."
            )

    def _finding_beside(self, env: str) -> Finding | None:
        path = Path(self._sheet.name)
        return (
            tables.finding_on_env(path.parent, env, self._score_name, curves=bool(self._options.score))
            if path.name == "scores.csv"
            else None
        )

    def _meaning_beside(self, env: str) -> Meaning | None:
        """Return the meaning of a table that has no `meaning` column, from the other files in its folder."""
        if finding := self._finding_beside(env):
            return Meaning.of(finding)
        path = Path(self._sheet.name)
        design = design_if_sound(path.parent) if path.name == "scores.csv" else None
        if design is None or design.envs[0].env.id != env or design.controller.target is not None:
            return None
        return Meaning(Logged(("score",)), collector_of(design), design.method(), [])

    def complete(self, record: Record, row: int) -> None:
        """Add to a record what its row says about the run, and its stored curve if it is to be rescored."""
        record.collected_by = unguarded(self._cell(row, "controller"))
        record.seed = record.seed and unguarded(record.seed)
        if self._is_of_its_scores:
            record.exported = self._exported(row)
            self._check_metric(record.exported.meaning)
            env = unguarded(self._cell(row, "env"))
            record.is_unreached = UNREACHED in record.exported.note and not self._is_rescored(env)
            if not record.has_failed and self._is_rescored(env):
                record.curve = self._curve(record, env, unguarded(self._cell(row, "agent")))

    def _asks_for_another_rule(self, env: str) -> bool:
        if self._options.score is None:
            return False
        rows = (row for row in range(len(self._sheet)) if unguarded(self._cell(row, "env")) == env)
        meaning = next(filter(None, map(self._meaning, rows)), None)
        return self._options.rule != (stored_rule(meaning.score) if meaning else FINAL)

    def _runs_with_curves(self, env: str) -> dict[tuple[str, float | None], ScoredRun]:
        finding = self._finding_beside(env)
        return {(run.agent, run.index): run for run in finding.evidence.runs} if finding else {}

    def _curve(self, record: Record, env: str, agent: str) -> Curve:
        """Find a run's learning curve. A missing one is an error, since leaving its run out would bias the sample."""
        run, rule = self._stored_runs(env).get((agent, record.number)), self._options.rule
        points = run.curve if run is not None and run.score == record.score else None
        if not points or (len(points) < 2 and rule != FINAL):
            raise InputError(
                f"{record.place}: score={rule} needs learning curves, and the folder of this file has none for this "
                f"run of {agent}. Analyse the study's own folder, and check that the agent reports a curve."
            )
        curve = Curve.of_points(points)
        if curve.reduce(rule, maximize=True) is None:
            raise InputError(
                f"{record.place}: the curve of this run of {agent} does not cover score={rule}: it has {len(points):,} "
                f"points, from step {curve.steps[0]:,.0f} to {curve.steps[-1]:,.0f}."
            )
        return curve

    def _exported(self, row: int) -> Exported:
        direction = self._cell(row, "maximize").lower()
        if direction and direction not in FLAGS:
            raise InputError(f"{self._sheet.place(row)}: maximize is {direction!r}, not true or false.")
        try:
            wall_seconds = float(self._cell(row, "wall_seconds"))
        except ValueError:
            wall_seconds = None
        used = FLAGS.get(self._cell(row, "used").lower(), True)
        note = self._cell(row, "note")
        return Exported(self._meaning(row), FLAGS.get(direction), note, used, wall_seconds, self._score_name)
