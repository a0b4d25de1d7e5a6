"""Describe a hyperparameter search in tables and sentences, and write its winners as agents' config files."""

import json
import re
import statistics
from collections.abc import Callable
from typing import Any

import yaml

from rlcompare.controllers.result import series_label
from rlcompare.controllers.space import Choices, Dimension
from rlcompare.evidence.scores_csv import to_csv
from rlcompare.evidence.searches import AgentSearch, Tuning
from rlcompare.report.numbers import count, figure, listed
from rlcompare.report.tables import Table
from rlcompare.spec.design import Agent
from rlcompare.spec.encoding import digest
from rlcompare.spec.search import TUNED_MARK, SearchDesign, with_settings

COLUMNS = ("agent", "env", "seed", "steps", "score")
MOST_CHOICES_SHOWN = 8
ADDED_BY_RLCOMPARE = ("recipe", "_episodes_")


def shown(value: Any) -> str:
    """Format the value of a hyperparameter for display."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def name_of(search: AgentSearch, tuning: Tuning) -> str:
    """Name a search by its agent, and also by its env if the agent has a separate search on each env."""
    has_several = len({each.envs for each in tuning.searches}) > 1
    return series_label(search.envs[0] if has_several else "", search.agent)


def in_words(dimension: Dimension) -> str:
    if not isinstance(dimension, Choices):
        return f"{dimension.low:g} to {dimension.high:g}{', on a log scale' if dimension.log else ''}"
    values = list(map(shown, dimension.values))
    return ", ".join(values if len(values) <= MOST_CHOICES_SHOWN else [*values[:3], "…", values[-1]])


def settings_table(tuning: Tuning) -> Table:
    rows = []
    for search in tuning.searches:
        for key, dimension in tuning.space_of(search).dimensions.items():
            values = (shown(own[key]) if key in own else "the agent's own" for own in (search.settings[0], search.best))
            rows.append([name_of(search, tuning), key, in_words(dimension), *values])
    return Table("Tuned settings", ["Agent", "Setting", "Space", "Before", "Winner"], "lllrr", rows)


def budget_table(tuning: Tuning) -> Table:
    rows = []
    for search in tuning.searches:
        outcomes: list[str] = [run.outcome for run in search.runs]
        tried = len({run.number for run in search.runs})
        counts = [tried, *map(outcomes.count, ("finished", "cut", "failed"))]
        winner = "not yet known" if search.winner is None else f"trial {search.winner}"
        spent = f"{search.spent:.1f} of {tuning.request.budget:g}"
        rows.append([name_of(search, tuning), spent, *map(str, counts), winner])
    header = ["Agent", "Budget spent", "Settings tried", "Full runs", "Cut runs", "Failed runs", "Winner"]
    return Table("The search's budget, in full runs", header, "lrrrrrl", rows)


def fresh_table(tuning: Tuning) -> Table:
    """Tabulate the winners' scores on fresh seeds. No mean is given where that would leave a failed run out."""
    rows = []
    for search in tuning.searches:
        for env, scores in search.fresh.items():
            real = [score for score in scores if score is not None]
            summary = [statistics.fmean(real), statistics.stdev(real)] if len(real) == len(scores) else [None, None]
            each = "; ".join("failed" if score is None else figure(score) for score in scores)
            rows.append([search.agent, env, str(len(scores)), *map(figure, summary), each])
    direction = "higher" if tuning.maximize else "lower"
    title = f"The winners' scores on seeds that the search never used ({direction} is better)"
    return Table(title, ["Agent", "Env", "Runs", "Mean", "SD", "Scores"], "llrrrl", rows)


def tables_of(tuning: Tuning) -> list[Table]:
    if not tuning.is_finished:
        return [budget_table(tuning)]
    return [budget_table(tuning), settings_table(tuning), *([fresh_table(tuning)] if tuning.request.is_alone else [])]


def protocol(tuning: Tuning, label: Callable[[str], str] = str) -> str:
    """Describe the search for a methods paragraph. `label` gives the name by which to call an agent."""
    request, first = tuning.request, tuning.searches[0]
    several_envs = len({env for search in tuning.searches for env in search.envs}) > 1
    on_score = f" for the score {request.score}" if request.score else ""
    sentences = [
        f"We tuned {listed(list(map(label, request.spaces)))}{on_score}, with a budget of "
        f"{count(request.budget, 'full run')} for "
        f"each agent{' on each env' if several_envs else ''}, counted in environment steps.",
        "The search tried the agent's initial settings first, and then others, on one seed each. Unless it could try "
        "them all, it chose them by a Gaussian process, among candidates from Optuna's samplers (Akiba et al., 2019) "
        "and near the leading settings.",
    ]
    if cut := list(dict.fromkeys(search.agent for search in tuning.searches if search.has_a_cut)):
        whose = "" if len(cut) == len(request.spaces) else f" of {listed(list(map(label, cut)))}"
        sentences.append(
            f"A run{whose} was stopped after {request.cut:.0%} of its steps unless it was in the best quarter so far."
        )
    sentences.append("The rest of the budget went to more seeds of the leading settings, by successive halving.")
    if len(first.envs) > 1:
        sentences.append("One setting was chosen for all envs, by its mean rank over them.")
    if tuning.untuned:
        sentences.append(f"We did not tune {listed(list(map(label, tuning.untuned)))}.")
    if request.is_alone:
        return " ".join([*sentences, "The winning settings were then scored on seeds that the search never used."])
    closing = "The test used seeds that the search never used, and its verdict is about these tuned settings."
    return " ".join([*sentences, closing])


def _file_names(names: list[str]) -> dict[str, str]:
    """Map each name to a safe and unique file name, which is also a valid key for Hydra."""
    stems = {name: re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:80] for name in names}
    lowered = [stem.lower() for stem in stems.values()]
    return {n: stem if lowered.count(stem.lower()) == 1 else f"{stem}-{digest(n)[:6]}" for n, stem in stems.items()}


def _literal(value: Any) -> Any:
    """Escape every string in a nested value, so that OmegaConf reads none of them as an interpolation."""
    if isinstance(value, dict):
        return {key: _literal(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return value.replace("${", r"\${") if isinstance(value, str) else value


class _Dumper(yaml.SafeDumper):
    """A YAML dumper that quotes text such as 1e-3, which PyYAML treats as text but Hydra would read as a number."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+.]?\d[\d_.]*[eE][-+]?\d+$"), list("-+.0123456789")
)


def _agents_file(stem: str, agent: Agent) -> str:
    config = {key: _literal(value) for key, value in agent.config.items() if key not in ADDED_BY_RLCOMPARE}
    if agent.is_built_in and config.get("tuning") is True:
        config["tuning"] = "${tuning}"  # As in the presets, it follows the study's key `engine`.
    text = yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    return f"# @package agents.{stem}\n{TUNED_MARK}\n{text}"


def has_files_for_each_env(design: SearchDesign) -> bool:
    """Tell whether the agents need a config file for each env.

    They do if each env has its own search, or if an agent's other settings differ between the envs.
    """
    first, *others = design.written.values()
    return len(design.groups_of_envs()) > 1 or any(agents != first for agents in others)


def agents_files(design: SearchDesign, tuning: Tuning | None) -> dict[str, str]:
    """Return a config file for every agent, by its path, so that the folder can serve as a --config-dir.

    The files hold the winning settings. Without `tuning`, they hold the agents' settings unchanged.
    """
    envs, winners = list(design.study.parts), tuning.winners(design.study) if tuning else {}
    folders = {env: f"envs/{name}/" for env, name in _file_names(envs).items()}
    files = {}
    if not has_files_for_each_env(design):
        folders = {envs[0]: ""}
    for env, folder in folders.items():
        for name, stem in _file_names(list(design.study.agents)).items():
            agent = with_settings(design.written[env][name], winners.get((env, name), {}))
            files[f"{folder}agents/{stem}.yaml"] = _agents_file(stem, agent)
    return files


def _cell(value: Any) -> Any:
    return json.dumps(value) if value is None or isinstance(value, bool | list | dict) else value


def trials_csv(tuning: Tuning) -> str:
    """Return trials.csv, which has a row for every run of the search.

    A setting's cell is empty where the setting does not apply, or where the agent's default was used.
    """
    keys = list(dict.fromkeys(key for space in tuning.request.spaces.values() for key in space))
    rows = []
    for search in tuning.searches:
        for run in search.runs:
            settings = search.settings[run.number]
            cells = (_cell(settings[key]) if key in settings else None for key in keys)
            rows.append([search.agent, run.env, run.seed, run.steps, run.score, *cells])
    return to_csv([*COLUMNS, *(f"settings.{key}" if key in COLUMNS else key for key in keys)], rows)


def documents(design: SearchDesign, tuning: Tuning) -> dict[str, str]:
    return {"trials.csv": trials_csv(tuning)} | (agents_files(design, tuning) if tuning.is_finished else {})
