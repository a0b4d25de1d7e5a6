"""A study as a Python object: its result, its tables as DataFrames, and its figures."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rlcompare.controllers.result import Result
from rlcompare.errors import InputError, one_of
from rlcompare.evidence import decisions_json, scores_csv
from rlcompare.evidence.findings import Finding
from rlcompare.running import results
from rlcompare.store.searches import is_only_a_search

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

CURVE_COLUMNS = ("env", "agent", "run", "step", "value")


class Study:
    """The results in a folder. `rlcompare.run` and `rlcompare.load` return one.

    Each property and method reads the folder again, so it gives the present state of a study that is still running.
    None of them writes anything.
    """

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = [folder.absolute() for folder in folders]

    def __repr__(self) -> str:
        return f"<rlcompare.Study in {', '.join(map(str, self._folders))}>"

    @property
    def folder(self) -> Path:
        """The folder with the study's tables and its report."""
        if len(self._folders) > 1:
            raise InputError(
                f"These are {len(self._folders)} separate studies, each with its own result and figures. "
                f"Open one with rlcompare.load: {', '.join(map(str, self._folders))}."
            )
        return self._folders[0]

    @property
    def result(self) -> Result:
        """The verdicts so far."""
        return _finding(self.folder).result

    def scores(self) -> "DataFrame":
        """Return a row for each run and score, with the columns of scores.csv."""
        import pandas as pd

        text = scores_csv.scores_csv([_finding(folder, intervals=False) for folder in self._folders])
        # Left to itself, pandas takes an agent called NA for a missing value, and may misread a score's last digit.
        converters: dict[str, Any] = dict.fromkeys(scores_csv.TEXT_COLUMNS, scores_csv.unguarded)
        converters["score"] = float
        return pd.read_csv(io.StringIO(text), converters=converters, keep_default_na=False, na_values=[""])

    def decisions(self) -> "DataFrame":
        """Return a row for each pair of agents and score, with the columns of decisions.csv."""
        import pandas as pd

        rows = [row for folder in self._folders for row in decisions_json.pair_rows(_finding(folder))]
        return pd.DataFrame([row | {"verdict": str(row["verdict"])} for row in rows])

    def curves(self, score_name: str | None = None) -> "DataFrame":
        """Return a row for each point of each run's learning curve, with the columns env, agent, run, step, value.

        With several scores, the curves are of the metric of the one that is named, or else of the first.
        """
        import pandas as pd

        findings = [_on_score(_finding(each, intervals=False, curves=True), score_name) for each in self._folders]
        rows = [
            (run.env or finding.env, run.agent, run.index, int(step) if step % 1 == 0 else step, value)
            for finding in findings
            for run in finding.evidence.runs
            for step, value in run.curve or ()
        ]
        return pd.DataFrame(rows, columns=list(CURVE_COLUMNS))

    def figure(self, name: str, score_name: str | None = None) -> "Figure":
        """Draw one of the report's figures, such as "curves", "scores" or "decisions", for the named or first score."""
        from rlcompare.report.page import one_figure
        from rlcompare.report.publish import stored_style

        figure = one_figure(_on_score(_finding(self.folder, curves=True), score_name), name, stored_style(self.folder))

        def as_png() -> bytes:
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=150)
            return image.getvalue()

        # A notebook shows a figure only after pyplot has been set up, unless the figure can draw itself.
        figure._repr_png_ = as_png  # type: ignore[attr-defined]
        return figure


def _on_score(finding: Finding, name: str | None) -> Finding:
    if name is None:
        return finding.each_score[0]
    if not finding.by_score:
        raise InputError(f"The study has only one score, so leave out score_name={name!r}.")
    return finding.by_score[one_of("score_name", name, finding.by_score)]


def _finding(folder: Path, *, intervals: bool = True, curves: bool = False) -> Finding:
    if is_only_a_search(folder):
        return results.before_the_comparison(folder)
    loaded = results.load(folder, intervals=intervals, curves=curves)
    if loaded.notice:
        warnings.warn(loaded.notice, stacklevel=3)
    return loaded.finding


def load(folder: str | os.PathLike[str]) -> Study:
    """Open the study or the analysis in a folder, also while it runs. Raises `InputError` if there is none."""
    path = Path(folder).expanduser()
    if not path.is_dir():
        raise InputError(f"{path} is not a folder.")
    folders = results.result_folders(path)
    for each in folders:
        if is_only_a_search(each):
            results.before_the_comparison(each)
        else:
            results.load(each, intervals=False)
    return Study(folders)
