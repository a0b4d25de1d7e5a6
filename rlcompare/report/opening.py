"""Print the summary that the user sees before a study's first run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console

from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.result import series_label
from rlcompare.evidence.caveats import Kind
from rlcompare.evidence.findings import Finding
from rlcompare.report import caveats
from rlcompare.report.numbers import count, listed
from rlcompare.report.score_definition import score_definition
from rlcompare.report.sentences import what_a_score_is
from rlcompare.report.terminal import say, short_path
from rlcompare.spec.design import ABOUT_RECORDED, PLACES, POLICY
from rlcompare.spec.settings import Launcher

FEW_RECORDED = 10
KNOWN_BEFOREHAND = (
    *(Kind.DEMO, Kind.REANALYSIS, Kind.DAMAGED_FILES, Kind.WRAPPED_SCORES, Kind.SHARED_COPIES),
    *(Kind.ZOO_ENTRY, Kind.ZOO_STEPS, Kind.ZOO_SAMPLES),
    *(Kind.RECORDED_ENV, Kind.RECORDED_STEPS, Kind.EXTENSION, Kind.CHOSEN_ON_THESE_RUNS),
)


def _agents_by(study: StoredStudy, fact: str) -> dict[Any, str]:
    """Group the agents' names by their value of `fact`, an attribute of `CheckedAgent`.

    An agent is named together with an env only if its value differs between the envs.
    """
    users: dict[object, dict[str, None]] = {}
    trained = [name for name, agent in study.design.envs[0].agents.items() if not agent.is_recorded]
    for agent in trained:
        by_env = {env: getattr(study.settings.of_agent(env, agent), fact) for env in study.parts}
        differs = len(set(by_env.values())) > 1
        for env, value in by_env.items():
            users.setdefault(value, {})[series_label(env if differs else "", agent)] = None
    return {value: listed(list(names)) for value, names in users.items()}


def _announce_engines(console: Console, study: StoredStudy) -> None:
    for engine, agents in _agents_by(study, "engine").items():
        if engine is None:
            continue
        what = f"the fast engine for {agents}" if engine.is_fast else f"the stock loop for {agents}: {engine.reason}"
        if engine.is_mismatch:
            say(console, f"Warning: {what}", "yellow")
        else:
            say(console, f"Engine: {what}")


def _about_resuming(study: StoredStudy) -> Iterator[str]:
    if isinstance(executor := study.settings.executor, Launcher):
        return
    for reason, agents in _agents_by(study, "restart").items():
        if reason is None:
            yield f"Resume: an interrupted run of {agents} starts again, unless the agent keeps a checkpoint"
        elif reason:
            yield f"Resume: an interrupted run of {agents} starts again from its seed: {reason}"
        else:
            yield f"Resume: from a snapshot for {agents}, taken every {executor.snapshot_min:g} min"


def _about_late_curves(study: StoredStudy) -> Iterator[str]:
    """Yield a note for each env whose learning curve is measured only after training, on one copy of the env."""
    for part in study.design.envs:
        has_built_in = any(agent.is_built_in for agent in part.agents.values())
        uses_one_copy = part.evaluation.n_envs == 1
        is_one_by_default = part.env.default_copies == 1
        if has_built_in and uses_one_copy and is_one_by_default and part.question.curve_steps():
            yield (
                f"Curves: on {part.label} they are measured after each training, with one copy of the env open at a "
                "time. If its copies are independent, evaluation.n_envs=25 is faster, and measures them during training"
            )


def _about_recorded_runs(study: StoredStudy) -> Iterator[str]:
    """Say how many runs each recorded agent has, and how many interims those runs allow."""
    choice, size = study.design.controller, study.design.controller.options.get("group_size")
    is_a_suite = choice.kind().over_envs
    recorded = [name for name, agent in study.design.envs[0].agents.items() if agent.is_recorded]
    for name in recorded:
        runs = min(part.agents[name].config[ABOUT_RECORDED]["runs"] for part in study.design.envs)
        text = f"Recorded: {name} has {count(runs, 'run')}{' on the env with the fewest' if is_a_suite else ''}"
        if not choice.is_adaptive:
            text += ", and the test takes them all"
        elif isinstance(size, int) and (interims := runs // size) < choice.options.get("interims", 0):
            text += (
                f". A comparison with it can take {count(interims, 'interim')}, which is {interims * size} runs each"
            )
            if runs < FEW_RECORDED:
                one_look = "controller.interims=1" if is_a_suite else "controller=fixed"
                text += f". So few can show only a large difference; {one_look} allows more runs of the others"
        else:
            text += ", which is enough for every interim"
        yield text


def _about_stored_runs(study: StoredStudy) -> Iterator[str]:
    if stored := sum(not study.parts[trial.env].agents[trial.agent].is_recorded for trial in study.scores):
        yield f"Stored: {count(stored, 'run')}, which will not be trained again"
    if not study.controller.finished:
        planned = {*study.controller.ask(), *study.controller.upcoming()}
        if unmeasured := sum(study.standing(trial).only_evaluates for trial in planned & {*study.stored_trials()}):
            yield f"Stored: {count(unmeasured, 'run')} that will only be evaluated for this question, and not trained"


def _announce_the_training(console: Console, study: StoredStudy, where: str) -> None:
    least, most = study.controller.run_limits()
    _announce_engines(console, study)
    for line in [*_about_resuming(study), *_about_late_curves(study)]:
        say(console, line)
    say(console, f"Runs:   {least if least == most else f'at least {least} and at most {most}'} in all, {where}")
    say(console, f"Folder: {short_path(study.out)}")
    for line in [*_about_recorded_runs(study), *_about_stored_runs(study)]:
        say(console, line)


def _announce_the_policies(console: Console, study: StoredStudy, where: str) -> None:
    (part,) = study.design.envs
    for name, agent in part.agents.items():
        places = study.settings.of_agent(part.name, name).logging.get(PLACES, {})
        files = [short_path(Path(places[role])) for role in ("run", "model", "vecnormalize") if role in places]
        say(console, f"Policy: {name} is {' with '.join(files) or agent.config[POLICY]['target']}")
    say(console, f"Blocks: of {part.episodes} episodes, {where}")
    say(console, f"Folder: {short_path(study.out)}")
    if study.scores:
        say(
            console,
            f"Stored: {len(study.scores) * (part.episodes or 1):,} episodes in all, which will not be played again",
        )


def announce(console: Console, study: StoredStudy, finding: Finding, where: str) -> None:
    controller, evidence = study.controller, finding.evidence
    say(console, f"Comparing {listed(controller.agents)} on {listed([part.env for part in evidence.split()])}", "bold")
    say(console, f"Test:   {controller.describe()}; seed {study.design.seed}")
    for name, own in finding.by_score.items():
        say(console, f"Score:  {name} is {what_a_score_is(own)}")
    if not finding.by_score:
        say(console, f"Score:  {'for each episode, ' if evidence.is_of_episodes else ''}{score_definition(evidence)}")
    if evidence.is_of_episodes:
        _announce_the_policies(console, study, where)
    else:
        _announce_the_training(console, study, where)
    for caveat in evidence.caveats:
        if caveat.kind in KNOWN_BEFOREHAND:
            say(console, caveats.worded(caveat, finding.words), "yellow")
    say(console)
