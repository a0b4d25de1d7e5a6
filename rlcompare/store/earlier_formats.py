"""All knowledge of stored formats 1 and 2. Their files are translated as they are read, and never rewritten.

In both formats the evaluation settings were part of a run's identity, and a run kept one score and no policy. SB3's
models were evaluated on up to 25 copies of any env, which were kept from one curve point to the next.

Format 1 differs further. It hashed the agents' logging settings too, recorded only the file of an agent's entry
point, counted rewards above the study's wrappers, stored caveats as sentences, and kept no list of the files it wrote.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.base import Family
from rlcompare.controllers.registry import Choice
from rlcompare.controllers.result import FreeForm, Result
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.decisions_json import PAIR_COLUMNS
from rlcompare.evidence.findings import Evidence, Finding, Provenance, Worded, collector_named, collector_of
from rlcompare.evidence.runs import Points
from rlcompare.spec.curve import Curve
from rlcompare.spec.design import Agent, Design, EnvDesign, Method, Recipe, design_fields
from rlcompare.spec.encoding import Damaged, convert, digest, plain, read_if_sound
from rlcompare.spec.env import MOST_COPIES, Env
from rlcompare.spec.measurements import Checkpoint, Measurement, Plan, Question, columns_for, measurement_name
from rlcompare.spec.records import RunRecord, Source
from rlcompare.spec.score import RETURN
from rlcompare.store.edits import Edit, Edits
from rlcompare.store.runs import StoredRun

LAST_EARLIER_FORMAT = 2
RECIPE_KEYS = ("env", "steps", "episodes", "evaluation", "seed", "agent", "settings")
DESIGN_KEYS = ("env", "steps", "episodes", "evaluation", "seed", "agents", "controller")


def is_earlier(fields: FreeForm) -> bool:
    return fields["format"] <= LAST_EARLIER_FORMAT


# Designs and settings.


def _as_hashed(config: FreeForm, keys: Sequence[str]) -> FreeForm:
    """Return the fields of a design or a recipe that went into its hash."""
    hashed = {key: config[key] for key in keys}
    for group in ("env", "evaluation"):
        hashed[group] = {key: value for key, value in config[group].items() if value is not None}
    return hashed


def _question(config: FreeForm) -> FreeForm:
    """Translate the `evaluation` of a design or a recipe into today's `evaluation` and `score`."""
    given = {key: value for key, value in config["evaluation"].items() if value is not None}
    score = {"rule": given.pop("checkpoint", "final"), "metric": given.pop("metric", RETURN)}
    if config["steps"] is not None:
        # Where the env's copies are independent, the earlier evaluation gives the same numbers as today's.
        is_uniform = convert(config["env"], Env, "An env").has_independent_copies
        given |= {"n_envs": MOST_COPIES, "is_uniform": is_uniform}
    return {"steps": config["steps"], "episodes": config["episodes"], "evaluation": given, "score": score}


def _agent(settings: FreeForm, episodes: int | None) -> FreeForm:
    """Add the number of episodes to a command that receives it. It used to be part of every run's identity."""
    texts = [settings.get(key) for key in ("command", "score_file", "score_log")]
    is_given_episodes = "command" in settings and "{episodes}" in str(texts).replace("{{", "")
    return settings | {"_episodes_": episodes} if is_given_episodes else settings


def _env_config(config: FreeForm) -> FreeForm:
    agents = {name: _agent(settings, config["episodes"]) for name, settings in config["agents"].items()}
    return config | _question(config) | {"agents": agents}


def design(config: FreeForm) -> FreeForm:
    """Translate a design.json into the fields of a `Design`, which keeps the key that it had."""

    def hashed(own: FreeForm) -> FreeForm:
        return _as_hashed(own, DESIGN_KEYS) | {"order": list(own["agents"])}

    if config.get("envs") is None:
        return design_fields(_env_config(config)) | {"stored_key": digest(hashed(config))}
    key = digest({"envs": {name: hashed(own) for name, own in config["envs"].items()}})
    envs = {name: _env_config(own) for name, own in config["envs"].items()}
    return design_fields({"envs": envs}) | {"stored_key": key}


def as_it_began(stored: Design, resolved: Design, requested: Design) -> Design:
    """Return the resolved design with the choices that the release which stored this study made in its place.

    `requested` is the design as the user gave it, before its defaults were written out. What the user set stays.
    """
    if not stored.stored_key:
        return resolved
    envs = []
    for part, asked in zip(resolved.envs, requested.envs, strict=True):
        began = stored.parts.get(part.name, part)
        if asked.evaluation.n_envs is None:
            copies = {"n_envs": began.evaluation.n_envs, "is_uniform": began.evaluation.is_uniform}
            part = replace(part, evaluation=replace(part.evaluation, **copies))
        agents = dict(part.agents)
        for name, agent in asked.agents.items():  # Format 1 did not write out the policy and the preprocessing.
            as_stored = Agent({"tuning" if key == "engine" else key: value for key, value in agent.config.items()})
            if name in began.agents and began.agents[name].without_logging() == as_stored.without_logging():
                agents[name] = as_stored
        envs.append(replace(part, agents=agents, score=replace(part.score, lowest_is_best=False)))
    return replace(resolved, envs=envs)


def settings(fields: FreeForm) -> FreeForm:
    """Translate a settings.json, in which each fact about the agents had a mapping of its own."""
    if not is_earlier(fields):
        return fields
    checked: dict[str, dict[str, FreeForm]] = {}
    engines, restarts = fields.get("engines", {}), fields.get("restarts", {})
    for env, sources in (fields.get("env_sources") or {"": fields.get("sources", {})}).items():
        checked[env] = {}
        for agent, source in sources.items():
            checked[env][agent] = {
                "source": source,
                "engine": engines.get(env, {}).get(agent),
                "restart": restarts.get(env, {}).get(agent),
                "logging": fields.get("logging", {}).get(agent, {}),
            }
    preload = [module for module in fields.get("preload", []) if not module.startswith("rlcompare.")]
    return fields | {"checked": checked, "preload": preload}


def edits_since(edits: Edits, source: Source | None, present: Source | None, last_start: Source | None) -> list[Edit]:
    """List the edits since a run that recorded only its entry point.

    For the other files, the hashes from the study's last start are used.
    """
    if last_start is not None and (found := edits.among(last_start.loaded or ())):
        return found
    if source is None or present is None or present.hash in (source.hash, last_start and last_start.hash):
        return []
    return [Edit(", ".join(Path(file).name for file in present.files), source.hash, present.hash)]


# Runs.


class EarlierSeries(Struct, frozen=True):
    """A folder of runs, with the one question that they were trained for.

    `is_for_this_study` says whether that is the question of the study that found the folder. Only then does the study
    go on with the folder's unfinished runs.
    """

    folder: Path
    recipe: Recipe
    question: Question
    is_for_this_study: bool = False


def _as_series(config: FreeForm) -> FreeForm:
    if not is_earlier(config):
        return {}
    recipe = config | {"settings": _agent(config["settings"], config["episodes"])}
    return {"folder": "", "recipe": recipe, "question": _question(config)}


def series_like(home: Path, recipe: Recipe, question: Question) -> list[EarlierSeries]:
    """Find the folders beside `home` whose runs were trained by this recipe. Those for this question come first."""
    found = []
    for path in sorted(home.parent.glob(f"{home.name.rpartition('-')[0]}-*/recipe.json")):
        series = read_if_sound(path, EarlierSeries, _as_series)
        if series is not None and series.recipe.key() == recipe.key():
            copies = {"n_envs": question.evaluation.n_envs, "is_uniform": question.evaluation.is_uniform}
            but_for_copies = replace(series.question, evaluation=replace(series.question.evaluation, **copies))
            found.append(replace(series, folder=path.parent, is_for_this_study=but_for_copies == question))
    return sorted(found, key=lambda series: not series.is_for_this_study)


def recipe_in(folder: Path) -> Recipe | None:
    """Read the recipe of a folder of runs, if it is of an earlier format."""
    series = read_if_sound(folder / "recipe.json", EarlierSeries, _as_series)
    return None if series is None else series.recipe


class NotStored(Exception):
    """The run cannot answer a question. The message says why."""


class _Scoring(Struct):
    beneath_wrappers: bool = False


@dataclass(frozen=True)
class EarlierRun(StoredRun):
    """A run in a folder of an earlier format. If this release finished it, its record is of the present format."""

    series: EarlierSeries

    def latest_plan(self) -> Plan | None:
        return super().latest_plan() or Plan(self.series.question, keeps_policies=False)

    def was_evaluated(self, record: RunRecord) -> bool:
        is_built_in = self.series.recipe.settings.is_built_in
        has_episodes = (self.folder / record.attempt / "returns.csv").exists()
        return record.evaluated or has_episodes or (is_built_in and record.score is not None)

    def used_several_copies(self, record: RunRecord) -> bool:
        """Tell whether its policy was an SB3 model. Only for those were the steps counted."""
        is_a_model = self.series.recipe.settings.is_built_in or record.steps_counted
        return is_a_model and self.was_evaluated(record)

    def points(self, record: RunRecord) -> Points:
        """Read its learning curve."""
        path = self.attempt_of(record).curve_file
        try:
            header, *lines = path.read_text("utf-8").splitlines()
            points = [(float(step), float(score)) for step, score in (line.split(",") for line in lines)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        except ValueError as error:
            raise Damaged(path, error) from None
        if header != "step,score":  # In format 1, an agent could write a file of this name here.
            raise Damaged(path, "it has other columns")
        return points

    def _require_same_episodes(self, record: RunRecord, asked: Question) -> None:
        began = self.series.question
        if (began.episodes, began.evaluation.deterministic) != (asked.episodes, asked.evaluation.deterministic):
            raise NotStored("an earlier release stored it, and kept no policy to evaluate again")
        if self.used_several_copies(record) and asked.evaluation.n_envs != MOST_COPIES:
            raise NotStored(
                f"an earlier release evaluated it on {MOST_COPIES} copies of the env at once, and kept no policy. If "
                f"the env's copies are independent, evaluation.n_envs={MOST_COPIES} reuses such runs"
            )

    def score(self, record: RunRecord, asked: Question) -> float:
        """Answer a question from the run's one score or from its learning curve, or raise `NotStored`."""
        began, agent, rule = self.series.question, self.series.recipe.settings, asked.score.parsed_rule
        stored = float(record.not_finite) if record.score is None else record.score
        if asked.grids or rule.kind == "reach":
            raise NotStored(f"an earlier release stored it, and kept too little for score={rule}")
        if asked.score.other_env:
            raise NotStored("an earlier release stored it, and kept no policy to evaluate on another env")
        if began.score.metric != asked.score.metric:
            raise NotStored(f"an earlier release stored it, and kept only its {began.score.metric}")
        if self.was_evaluated(record):
            self._require_same_episodes(record, asked)
        elif record.score is None:
            return stored  # The training failed, whatever is asked of it.
        curves = [(each.curve_points, each.curve_episodes) for each in (began.evaluation, asked.evaluation)]
        has_the_same_curve = not agent.is_built_in or curves[0] == curves[1]
        if began.score == asked.score and (has_the_same_curve or rule.kind == "final"):
            return stored
        # A command's curve was thinned, and a built-in agent's other rules need fresh episodes.
        can_use_points = rule.kind == "area" if agent.is_built_in else "command" not in agent.config
        if can_use_points and has_the_same_curve and began.score.rule == "final" and record.score is not None:
            points = self.points(record)
            curve = Curve.of_points(points) if len(points) > 1 else None
            if curve is not None and (reduced := curve.reduce(rule, not asked.score.lowest_is_best)):
                return reduced[0]
        raise NotStored(f"an earlier release stored it, and kept too little for score={rule}")


def caveats(part: EnvDesign, runs: Sequence[tuple[StoredRun, RunRecord]]) -> Iterator[Caveat]:
    """Warn of the ways in which an earlier release may have scored these runs wrongly."""
    earlier = [(run, record) for run, record in runs if isinstance(run, EarlierRun) and record.outcome is None]
    # TimeLimit is the only wrapper that gives the same score whether rewards are counted outside it or inside it.
    if not all(path.endswith(".TimeLimit") for path in part.env.wrapper_paths):
        evaluated = (run for run, record in earlier if run.was_evaluated(record))
        wrapped = sum(read_if_sound(run.record_file, _Scoring) == _Scoring(False) for run in evaluated)
        if wrapped:
            yield Caveat(Kind.WRAPPED_SCORES, figures={"runs": wrapped, "of": len(runs)})
    has_models = any(agent.is_built_in for agent in part.agents.values()) or any(r.steps_counted for _, r in runs)
    if has_models and not part.evaluation.is_uniform:
        yield Caveat(Kind.SHARED_COPIES, figures={"copies": MOST_COPIES})


# Snapshots.


def snapshot_recipe(run_folder: Path) -> FreeForm | None:
    """Return the recipe as it went into the identity of a snapshot of format 2, if the run may have one."""
    config = read_if_sound(run_folder.with_name("recipe.json"), dict)
    if config is None or not is_earlier(config):
        return None
    return _as_hashed(config, RECIPE_KEYS) | {"settings": plain(Agent(config["settings"]).without_logging())}


def snapshot_progress(state: Any, question: Question) -> FreeForm:
    """Translate what a snapshot holds beside the model. In format 2 that was a tuple, with scores but no checkpoints.

    If the snapshot had a best policy, its state is under `policies`, by the name of its checkpoint.
    """
    if isinstance(state, dict):
        return state
    calls, _, best, shares_scored, curve = state
    column = columns_for(question.score.metric)[0]
    checkpoints, measurements, policies = [], {}, {}
    due, shares = question.curve_steps(), list(shares_scored)
    for step, value in curve:
        checkpoint = Checkpoint(f"step-{step}", step, tuple(each for each in due if each <= step))
        due = due[len(checkpoint.due) :]
        checkpoints.append(checkpoint)
        for episodes in question.episodes_at(checkpoint):
            values = shares.pop(0) if episodes.stream == "score" else [value]
            finite = [each if np.isfinite(each) else None for each in values]
            measurements[measurement_name(checkpoint, episodes)] = Measurement({column: finite}, is_whole=False)
        if best is not None and value == best[0]:
            statistics = [{"mean": mean, "var": var, "count": count} for mean, var, count in best[2]]
            policies = {checkpoint.name: {"weights": best[1], "statistics": statistics}}
    taken = plain({"checkpoints": checkpoints, "measurements": measurements})
    return taken | {"calls": calls, "curve": curve, "policies": policies}


# Tables.


def decisions(fields: FreeForm) -> FreeForm:
    """Translate the designs in a decisions.json of format 2."""
    if is_earlier(fields) and fields.get("evidence"):
        evidence = fields["evidence"]
        for name, part in [("", evidence), *((part["env"], part) for part in evidence.get("parts", []))]:
            if config := part["provenance"].get("design"):
                part["provenance"]["design"] = design({"envs": {name: config}} if name else config)
    return fields


class WordedTables(Struct, frozen=True):
    """What a decisions.json of format 1 has in place of the evidence, the method and the statement."""

    env: str
    controller: Choice
    seed: int
    score: str
    collected_by: str
    warnings: list[str]
    extra_cpu_seconds: float
    command: str
    config: FreeForm
    versions: dict[str, list[str]]


def worded_finding(stored: WordedTables, result: Result, path: Path) -> Finding:
    """Rebuild a finding of format 1, without its runs. Its caveats and its score's definition stay sentences."""
    if stored.controller.target is not None:
        raise Damaged(path, "its statement is missing")
    method = Method(stored.controller, stored.seed, tuple(result.scores))
    if issubclass(stored.controller.kind(), Family):
        statement = stored.controller.build_family(method.seed).statement(result)
    else:
        statement = method.new_controller().statement()
    provenance = Provenance(stored.command, versions=stored.versions, extra_cpu_seconds=stored.extra_cpu_seconds)
    if isinstance(stored.config.get("env"), dict):
        try:
            study = convert(design(stored.config), Design, path)
        except (KeyError, TypeError, AttributeError) as error:
            raise Damaged(path, f"its config is not whole: {error}") from None
        sources = convert(stored.config.get("sources", {}), dict[str, Source], path)
        provenance = replace(provenance, design=study, sources=sources)
    else:
        keys = {key: value for key, value in stored.config.items() if key not in ("controller", "seed")}
        provenance = replace(provenance, keys=keys)
    found = [_as_caveat(sentence) for sentence in stored.warnings]
    # The rows' notes say which runs failed or were reused, so judging them again finds those caveats again.
    lasting = [each for each, text in zip(found, stored.warnings, strict=True) if not _is_in_the_rows(text)]
    evidence = Evidence(
        env=stored.env,
        task=provenance.design.envs[0].env.task if provenance.design else stored.env,
        agents=method.agents,
        score=Worded(stored.score),
        maximize=stored.controller.maximize,
        collector=collector_of(provenance.design) if provenance.design else collector_named(stored.collected_by),
        in_planned_order=bool(stored.collected_by),
        tested=method,
        caveats=lasting,
        provenance=provenance,
    )
    return Finding(evidence, method, statement, result, found)


def _as_caveat(sentence: str) -> Caveat:
    if sentence.startswith("This is a re-analysis"):
        return Caveat(Kind.REANALYSIS, subjects=(sentence.partition("(")[2].rpartition(")")[0],))
    return Caveat(Kind.WORDED, subjects=(sentence,))


def _is_in_the_rows(sentence: str) -> bool:
    return sentence.startswith("Failed runs count as") or "runs were reused from other studies" in sentence


# Tables that are on no list of rlcompare's files are copied here before they are replaced.
UNLISTED_TABLES = "earlier-tables"
PIXELS_PER_METRE = 6693  # This is the figures' resolution of 170 dpi.
SIGNATURES = {
    "scores.csv": rb"\Aenv,agent,run,seed,score,cpu_seconds,wall_seconds,steps,used,note,controller"
    rb"(,maximize,meaning)?\n",
    "decisions.csv": rb"\A" + ",".join(PAIR_COLUMNS).encode() + rb"\n",
    "attempts.csv": rb"\Aagent,run,outcome,detail,score,cpu_seconds,needed,log\n",
    "decisions.json": rb'\A\{\n "format": \d+,\n "finished": ',
    "curves.json": rb'\A\{\s*"format": ?\d+,\s*"curves":',
    "decisions.md": rb"\n\| (Env \| )?Agent A \| Agent B \| A is \| Runs \|",
    "decisions.tex": rb"\A% Use \\input in a paper(.|\n)*\\rlcompareend\n\Z",
    "report.html": rb"\A<!doctype html>(.|\n){0,400}<title>rlcompare: ",
    "rliable.json": rb'\A\{"[^\n]*\]\}\}\Z',
    "rliable.npz": rb"\APK\x03\x04(.|\n){6}\x00\x00!\x00",  # Its members have no date.
    "studies.csv": rb"\Astudy,state,env,agent_a,",
    "studies.md": rb"\A\*\*All studies of the sweep\*\*",
}


def has_our_signature(name: str, content: bytes) -> bool:
    """Recognise one of rlcompare's output files by its content, in a folder that has no list of them."""
    if name.endswith(".png"):
        resolution = b"pHYs" + struct.pack(">II", PIXELS_PER_METRE, PIXELS_PER_METRE)
        return b"Matplotlib" in content[:200] and resolution in content[:300]
    if name.endswith(".pdf"):
        return b"Matplotlib" in content and b"/CreationDate" not in content
    return name in SIGNATURES and re.search(SIGNATURES[name], content) is not None
