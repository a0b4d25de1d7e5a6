"""`read_scores` and `compare`: what `rlcompare analyze` does, from Python."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rlcompare.analysis import checks, verdicts
from rlcompare.controllers import registry
from rlcompare.controllers.base import agent_names, checked_score
from rlcompare.controllers.result import Result, Trial
from rlcompare.errors import InputError, one_of, only_keys
from rlcompare.readers import files, scores, sheets
from rlcompare.readers.records import Notes, Options, Record

OPTIONS = [field.name for field in dataclasses.fields(Options)]
PathLike = str | os.PathLike[str]


class Scores(list[float]):
    """An agent's scores, which remember the controller that collected them."""

    collected_by = ""


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def read_scores(
    paths: PathLike | Iterable[PathLike], *, maximize: bool = True, **options: Any
) -> dict[str, dict[str, list[float]]]:
    """`scores[env][agent]`, in natural order, from files and folders. The env is "" where nothing names it.

    The options are the reading keys of `rlcompare analyze`; `maximize` matters only to `score="best"`.
    """
    only_keys("read_scores", options, OPTIONS)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    reading = scores.read(map(Path, given), Options(**options), maximize)
    _warn(reading.notes.warnings)
    table: dict[str, dict[str, list[float]]] = {env: {} for env in reading.table}
    for env, agents in reading.table.items():
        for agent, records in agents.items():
            table[env][agent] = column = Scores(record.score for record in records)
            column.collected_by = max((record.collected_by for record in records), default="")
    return table


def _records(agent: str, column: Any) -> list[Record]:
    if isinstance(column, str | Mapping) or not isinstance(column, Iterable):
        raise InputError(f"The scores of {agent!r} must be a sequence of numbers, one for each run.")
    collector = getattr(column, "collected_by", "")
    numbers = (checked_score(Trial(agent, i), score) for i, score in enumerate(column))
    return [Record(agent, "", "The scores", score=score, collected_by=collector) for score in numbers]


def _one_env(table: Mapping[str, Any], env: str | None) -> Any:
    if env is None and len(table) > 1:
        raise InputError(f"The scores are of {len(table)} envs. Choose one with env=NAME, or use rlcompare.fdr.")
    return next(iter(table.values())) if env is None else table[one_of("env", env, table)]


def _agents(given: Any, options: Options, maximize: bool) -> checks.Agents:
    if hasattr(given, "to_csv") and hasattr(given, "columns"):
        notes = Notes()
        records = files.read_sheet(sheets.from_text(f"sep=,\n{given.to_csv()}", "The DataFrame", notes), options, notes)
        table = scores.arrange(records, options, notes, maximize)
        _warn(notes.warnings)
        return _one_env(table, options.env)
    if not isinstance(given, Mapping):
        raise InputError(
            "compare takes a mapping of agents to their scores, or a DataFrame. For files, see read_scores."
        )
    if given and all(isinstance(each, Mapping) for each in given.values()):
        given = _one_env(given, options.env)
    return {
        one_of("An agent", agent, given): _records(agent, given[agent])
        for agent in agent_names(options.agents or given)
    }


def compare(scores: Any, controller: str = "adastop", *, seed: int = 0, **settings: Any) -> Result:
    """Replay a controller over scores in the order in which they were run. While it is open, see `Result.needed`.

    Args:
        scores: `{agent: scores}`, what `read_scores` returns, or a wide or a long DataFrame.
        controller: adastop, adastop_paper, fixed, pac or safety.
        seed: The controller's.
        settings: The controller's keywords, such as `alpha`, and reading keys, such as `env` and `score_column`.
    """
    options = Options(**{key: settings.pop(key) for key in OPTIONS if key in settings})
    config = {"name": one_of("controller", controller, registry.CONTROLLERS)} | settings
    agents = _agents(scores, options, registry.complete(config)["maximize"])
    _warn(checks.warnings(agents))
    return verdicts.replayed(agents, config, seed).result()
