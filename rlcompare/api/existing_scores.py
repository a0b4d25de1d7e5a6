"""Analyze existing scores from Python. `read_scores`, `compare` and `fdr` do what `rlcompare analyze` does."""

import functools
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from rlcompare.analysis.judge import Request, judge
from rlcompare.controllers.base import Controller, Family, agent_names, checked_score
from rlcompare.controllers.family import FalseDiscoveryRate
from rlcompare.controllers.registry import CONTROLLERS, NO_WORSE, Choice
from rlcompare.controllers.result import Result, Trial
from rlcompare.controllers.words import Words, of_runs
from rlcompare.errors import InputError, one_of, only_keys, whole
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence, Logged, Played
from rlcompare.evidence.runs import ScoredRun
from rlcompare.readers import scores as readers
from rlcompare.readers.options import OPTIONS, Options
from rlcompare.readers.several_scores import read_every_score
from rlcompare.report.caveats import EXPLANATIONS, worded

PathLike = str | os.PathLike[str]
# Reports mention these caveats, but they do not call for a Python warning.
NO_DOUBT = (Kind.UNUSED_RUNS, Kind.REUSED_RUNS, *EXPLANATIONS)


class Scores(list[float]):
    """A list of an agent's scores that remembers the evidence it came from, with its direction, design and caveats."""

    evidence: Evidence | None = None


def _warn(caveats: Iterable[Caveat], but_for: Collection[Kind] = NO_DOUBT, words: Words = of_runs) -> None:
    for message in dict.fromkeys(worded(caveat, words) for caveat in caveats if caveat.kind not in but_for):
        warnings.warn(message, stacklevel=3)


def read_scores(
    paths: PathLike | Iterable[PathLike], *, maximize: bool = True, **options: Any
) -> dict[str, dict[str, list[float]]]:
    """Read scores from files and folders, and return them as `scores[env][agent]`, in natural order.

    The env is "" where nothing names it. The options are the reading keys of `rlcompare analyze`. `maximize` matters
    only to the score rules `best` and `reach`.
    """
    only_keys("read_scores", options, OPTIONS)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    reading = read_every_score(functools.partial(readers.read, list(map(Path, given))), Options(**options), maximize)
    if len(names := dict.fromkeys(each.score_name for each in reading.evidence)) > 1:
        raise InputError(
            f"read_scores returns one score, and here are {', '.join(names)}. Choose one with score or score_name. "
            "To test several together, give rlcompare.compare a DataFrame."
        )
    # The direction does not matter until the scores are judged.
    _warn((caveat for each in reading.evidence for caveat in each.caveats), [*NO_DOUBT, Kind.UNKNOWN_DIRECTION])
    table: dict[str, dict[str, list[float]]] = {}
    for evidence in reading.evidence:
        table[evidence.env] = {}
        for agent, scores in evidence.scores().items():
            column = Scores(scores)
            column.evidence = evidence
            table[evidence.env][agent] = column
    return table


def _from_columns(env: str, columns: Mapping[str, Any], agents: Iterable[str]) -> Evidence:
    names = tuple(one_of("An agent", agent, columns) for agent in agents)
    origins = [origin for agent in names if (origin := getattr(columns[agent], "evidence", None))]
    failed = {(run.agent, run.index, run.score) for origin in origins for run in origin.runs if run.failed}
    unreached = {(run.agent, run.index, run.score) for origin in origins for run in origin.runs if run.unreached}
    runs = []
    for agent in names:
        if isinstance(columns[agent], str | Mapping) or not isinstance(columns[agent], Iterable):
            raise InputError(f"The scores of {agent!r} must be a sequence of numbers, one for each run.")
        for index, given in enumerate(columns[agent]):
            score = checked_score(Trial(agent, index), given)
            key = agent, index, score
            runs.append(ScoredRun(agent, index, None, score, failed=key in failed, unreached=key in unreached))
    if {origin.maximize for origin in origins} >= {True, False}:
        raise InputError("Higher is better for some of these scores, and lower for others. Compare like with like.")
    plain = Evidence(env=env, agents=names, score=Logged(("score",)))
    origin = max(origins, key=lambda each: (each.maximize is not None, each.collector is not None), default=plain)
    return replace(origin, env=env, agents=names, runs=runs)


def _one_env(table: Mapping[str, Any], env: str | None) -> Any:
    if env is None and len(table) > 1:
        raise InputError(
            f"The scores are of {len(table)} envs. Choose one with env=NAME, or use 'suite' or rlcompare.fdr."
        )
    return next(iter(table.values())) if env is None else table[one_of("env", env, table)]


def _evidence(given: Any, options: Options, request: Request) -> list[Evidence]:
    """Turn the scores given to `compare` into evidence on one env or, for a suite, on all the envs."""
    if hasattr(given, "to_csv") and hasattr(given, "columns"):
        maximize = request.options.get("maximize") is not False
        read_text = functools.partial(readers.read_text, f"sep=,\n{given.to_csv()}", "The DataFrame")
        read = read_every_score(read_text, options, maximize).evidence
        if request.joins_envs(read):
            return read
        env = _one_env({each.env: each for each in read}, options.env).env
        return [each for each in read if each.env == env]
    if not isinstance(options.score, str | None):
        raise InputError("For several scores, give compare a DataFrame with a column for each metric.")
    if options.rule.kind == "reach":
        raise InputError(f"score={options.rule} needs learning curves. Give it to read_scores, and compare its result.")
    if not isinstance(given, Mapping):
        raise InputError(
            "compare takes a mapping of agents to their scores, or a DataFrame. For files, see read_scores."
        )
    if given and all(isinstance(each, Mapping) for each in given.values()):
        envs = list(given) if options.env is None else [one_of("env", options.env, given)]
        chosen = {env: [agent for agent in given[env] if not options.agents or agent in options.agents] for env in envs}
        parts = [_from_columns(env, given[env], agents) for env, agents in chosen.items()]
        if request.joins_envs(parts):
            return [
                replace(part, provenance=replace(part.provenance, keys={"env": options.env or ""})) for part in parts
            ]
        given = _one_env(given, options.env)
    return [_from_columns("", given, agent_names(options.agents or given))]


def _choice(controller: str | type[Controller] | None) -> Choice | None:
    if isinstance(controller, type):
        return Choice.of_class(controller)
    if controller is None:
        return None
    for_one_env = [name for name, kind in CONTROLLERS.items() if not issubclass(kind, Family)]
    return Choice({"name": one_of("controller", controller, for_one_env)})


def compare(
    scores: Any, controller: str | type[Controller] | None = None, *, seed: int | None = None, **settings: Any
) -> Result:
    """Replay a controller over scores, in the order in which they were run, and return its result.

    If the controller has not finished, `Result.needed` counts the runs that each agent must have next.

    Args:
        scores: `{agent: scores}`, what `read_scores` returns, or a wide or a long DataFrame.
        controller: adastop, adastop_paper, fixed, pac, safety, suite, paired, or a subclass of `Controller`. By default
            the one that rlcompare's own scores.csv names, with its settings and seed, and otherwise adastop.
        seed: The controller's seed, which is 0 by default.
        settings: The controller's keywords, such as `alpha`, and reading keys, such as `env` and `score`.
            `require="no_worse"` chooses the one-sided test against `baseline` and `margin`.
    """
    if controller == "paired":
        settings.setdefault("unit", "episode")
    # A controller of the user's own may have an option named unit.
    reading_keys = [key for key in OPTIONS if key != "unit" or not isinstance(controller, type)]
    options = Options(**{key: settings.pop(key) for key in reading_keys if key in settings})
    # A controller of the user's own may have an option named require.
    require = None if isinstance(controller, type) else settings.pop("require", None)
    if require is not None:
        one_of("require", require, [NO_WORSE])
    seed = None if seed is None else whole("seed", seed, 0)
    request = Request(_choice(controller), settings, seed, require).for_scores(options.score)
    evidence = _evidence(scores, options, request)
    if options.unit == "episode":
        evidence = [each if each.is_of_episodes else replace(each, score=Played("score")) for each in evidence]
    (finding,) = judge(evidence, request)
    _warn(finding.caveats, words=finding.words)
    return finding.result


def fdr(
    scores: Mapping[str, Mapping[str, Iterable[float]]],
    *,
    alpha: float = 0.05,
    delta: float = 0.001,
    baseline: str | None = None,
    permutations: int | None = None,
    maximize: bool | None = None,
    seed: int = 0,
    intervals: bool = True,
) -> dict[str, Result]:
    """Compare agents on many envs while controlling the false discovery rate, and return a result for each env.

    The scores are given as `scores[env][agent]`, and the pairs on all the envs are judged as one family.
    The numbers of runs must have been set before anyone looked at the scores.

    Args:
        alpha: The false discovery rate.
        delta: An upper bound on the probability that any verdict differs from what all permutations would give.
        baseline: Compare every other agent with this one, instead of all pairs.
        permutations: The number of permutations for each pair, which is at least 10,000 by default. For a pair with
            fewer possible splits, all of them are enumerated.
        maximize: False where lower scores are better. By default as rlcompare's own scores.csv says, or else true.
        seed: The seed from which the permutations are sampled.
        intervals: False skips the confidence intervals of the discoveries, which take most of the time.
    """
    if not isinstance(scores, Mapping) or not scores or not all(isinstance(each, Mapping) for each in scores.values()):
        raise InputError("fdr takes scores by env and then by agent, as in {'Hopper-v5': {'sac': [...], ...}, ...}.")
    options: dict[str, Any] = {"alpha": alpha, "delta": delta, "baseline": baseline, "permutations": permutations}
    if maximize is not None:
        options["maximize"] = maximize
    request = Request(Choice({"name": FalseDiscoveryRate.name}), options, whole("seed", seed, 0))
    findings = judge(
        [_from_columns(env, each, agent_names(each)) for env, each in scores.items()], request, intervals=intervals
    )
    _warn(caveat for finding in findings if finding.evidence.collector for caveat in finding.caveats)
    return {finding.env: finding.result for finding in findings}
