"""An agent that is a program, in any language. It is started from an argument list, never through a shell."""

import functools
import glob
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlcompare.agents import blame, named_files
from rlcompare.agents.command_output import SCORE_LINE, Output, follow
from rlcompare.agents.observing import Observations
from rlcompare.agents.outcome import storable
from rlcompare.agents.pausing import Dropped, Paused
from rlcompare.agents.run import Run
from rlcompare.agents.score_log import ScoreLog, alone_with
from rlcompare.agents.signals import die_with_parent
from rlcompare.agents.trainer import Checked, Circumstances, Session, Trainer
from rlcompare.analysis.scoring import MOST_SHOWN_POINTS, about_another_env
from rlcompare.errors import InputError, suggestion
from rlcompare.spec.curve import Curve
from rlcompare.spec.design import Agent, EnvDesign
from rlcompare.spec.measurements import UNNAMED, Outcome, ReportedCurve
from rlcompare.spec.score import FINAL, RETURN, Rule, parse_rule
from rlcompare.spec.settings import CheckedAgent

PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([A-Za-z_]\w*)\}")
OWN_KEYS = ("command", "score_file", "score_pattern", "score_rule", "score_log", "score_metric")
LARGEST_SOURCE = 50_000_000


class OwnRule(NamedTuple):
    """A command's `score_rule`: how the many values that it prints or logs become one number."""

    rule: Rule
    maximize: bool = True

    def apply(self, curve: Curve) -> float:
        """Reduce the curve to one number.

        The rule is applied to the single values, even where `analyze` would average a hundred episodes in a row.
        """
        if self.rule.kind == "mean":
            return float(curve.values.mean())
        reduced = Curve(curve.steps, curve.values).reduce(self.rule, self.maximize)
        if reduced is None:
            raise InputError(f"the command gave {len(curve.values)} values, which do not reach score_rule={self.rule}")
        return reduced[0]


# `score_rule` accepts these words in addition to those of `score`.
OWN_WORDS = {"last": OwnRule(FINAL), "mean": OwnRule(Rule("mean")), "least": OwnRule(Rule("best"), maximize=False)}


def _own_rule(settings: Mapping[str, Any]) -> OwnRule:
    text = settings.get("score_rule") or "last"
    if isinstance(text, str) and text in OWN_WORDS:
        return OWN_WORDS[text]
    rule = parse_rule("score_rule", text, "last, last:K, best, mean, area or at:STEP")
    if rule.kind == "reach":
        raise InputError(f"{rule} must be the same for every agent. Give it as the study's score, not as score_rule.")
    return OwnRule(rule)


def _values(run: Run, episodes: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in settings.items() if key not in OWN_KEYS}
    known = {"seed": run.seed, "env": run.env_id, "steps": run.steps, "folder": run.folder, "episodes": episodes}
    defaults = _for_resuming(run, settings) | {"env_kwargs": json.dumps(run._env.kwargs)}
    return defaults | given | known | {"python": sys.executable}


def _placeholders(settings: Mapping[str, Any]) -> set[str]:
    texts = [settings.get(key) for key in ("command", "score_file", "score_log")]
    return {match[1] for match in PLACEHOLDER.finditer(str(texts))}


def _uses(settings: Mapping[str, Any], placeholder: str) -> bool:
    """Tell whether the command has this placeholder, and the agent has no setting that overrides it."""
    return placeholder in _placeholders(settings) and placeholder not in settings


def _for_resuming(run: Run, settings: Mapping[str, Any]) -> dict[str, Any]:
    values = {"stop_file": run._checkpoints.attempt.stop_file if run._checkpoints else run.folder / "stop"}
    return values | ({"checkpoint_folder": run.checkpoint_folder} if _uses(settings, "checkpoint_folder") else {})


def _substitute(text: Any, values: Mapping[str, Any]) -> str:
    def replace(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0][0]
        if match[1] not in values:
            raise InputError(f"the command has an unknown placeholder {match[0]}.{suggestion(match[1], values)}")
        return str(values[match[1]])

    return PLACEHOLDER.sub(replace, str(text))


def arguments_of(run: Run, episodes: int, settings: Mapping[str, Any]) -> list[str]:
    values = _values(run, episodes, settings)
    return [_substitute(part, values) for part in settings["command"]]


def _check_scoring(settings: Mapping[str, Any]) -> None:
    try:
        pattern = re.compile(settings.get("score_pattern") or SCORE_LINE)
    except (re.error, TypeError) as error:
        raise InputError(f"score_pattern is not a regular expression: {error}.") from None
    if pattern.groups != 1 and "score" not in pattern.groupindex:
        raise InputError(
            "score_pattern needs exactly one group in parentheses, around the score; or one named (?P<score>...)."
        )
    is_last = _own_rule(settings).rule == FINAL
    given = [key for key in ("score_log", "score_file", "score_pattern") if settings.get(key)]
    if "score_log" in given and given[1:]:
        raise InputError(f"score_log and {given[1]} both say where the score is. Keep one.")
    log, words = str(settings.get("score_log") or "{seed}"), " ".join(map(str, settings["command"]))
    if "{seed}" not in log and "{folder}" not in words:
        raise InputError(
            "every run would write the same score_log. Put {seed} in it, or give the command its {folder}."
        )
    if "score_file" in given and not is_last:
        raise InputError("score_file holds one number, so score_rule has nothing to choose from. Use score_log.")
    if _uses(settings, "checkpoint_folder") and not is_last:
        raise InputError("with {checkpoint_folder}, score_rule must be last: another would miss earlier attempts.")
    if settings.get("score_metric") and "score_log" not in given:
        raise InputError("score_metric has no effect without score_log.")


def check(run: Run, episodes: int, settings: Mapping[str, Any]) -> list[str]:
    """Raise an InputError if the command cannot work. Return those of its arguments that are paths of files."""
    command = settings["command"]
    if not isinstance(command, list) or not command or any(isinstance(part, dict | list) for part in command):
        raise InputError(
            'command must be a list of arguments with its placeholders quoted, such as [python, train.py, "{seed}"].'
        )
    arguments = arguments_of(run, episodes, settings)
    paths = [settings.get("score_file"), settings.get("score_log")]
    for path in paths:
        _substitute(path, _values(run, episodes, settings))
    if not any("{seed}" in str(part) for part in [*command, settings.get("score_file")]):
        raise InputError("the command has no {seed}, so its runs would not be independent repeats.")
    if unused := settings.keys() - _placeholders(settings) - set(OWN_KEYS):
        raise InputError(f"the setting {min(unused)!r} has no effect: the command has no {{{min(unused)}}}.")
    if shutil.which(arguments[0]) is None:
        raise InputError(f"the program {arguments[0]!r} was not found, or is not executable.")
    for argument in arguments[1:2]:
        if argument.endswith((".py", ".sh", ".jl", ".R")) and not os.path.exists(argument):
            raise InputError(f"the script {argument!r} is not in {Path.cwd()}, where the command starts.")
    _check_scoring(settings)
    files = [os.path.abspath(part) for part in arguments if part != sys.executable and os.path.isfile(part)]
    return [file for file in files if os.path.getsize(file) < LARGEST_SOURCE]


def train(run: Run, episodes: int, settings: Mapping[str, Any], metric: str = RETURN) -> dict[str, float]:
    """Run the command, and return its numbers by metric. Its curves are left in `run`."""
    given = str(settings.get("score_log") or "")
    if not given:
        return _from_output(run, _execute(run, episodes, settings), _own_rule(settings))
    escaped = {key: glob.escape(str(value)) for key, value in _values(run, episodes, settings).items()}
    is_shared = "{seed}" in given and not given.startswith(("{folder}", "{checkpoint_folder}"))
    with alone_with(run.seed) if is_shared else nullcontext():
        log = ScoreLog(_substitute(given, escaped), run.folder, "{seed}" in given)
        _execute(run, episodes, settings)
        curves = log.read(settings.get("score_metric"), metric)
    run._curves.clear()  # The log gives the score, so the lines that the command printed cannot be its curve.
    numbers = {}
    for name, curve in curves.items():
        _keep_curve(run, name, curve, has_steps=True)
        try:
            numbers[name] = _own_rule(settings).apply(curve)
        except InputError:
            if name == UNNAMED:
                raise
    return numbers


def _execute(run: Run, episodes: int, settings: Mapping[str, Any]) -> Output:
    arguments, score_file = arguments_of(run, episodes, settings), settings.get("score_file")
    path = run.folder / _substitute(score_file, _values(run, episodes, settings)) if score_file else None
    output = Output(run, settings.get("score_pattern") or None, path)
    output.keeps_a_checkpoint, listens = _uses(settings, "checkpoint_folder"), _uses(settings, "stop_file")
    if listens and run.stop_requested:
        raise Paused
    bind = functools.partial(die_with_parent, os.getpid())
    try:
        process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=bind)
    except OSError as error:
        raise blame.no_score(f"{arguments[0]} could not be started: {error.strerror}") from None
    with process:
        try:
            follow(process, output)
        except Dropped:
            process.kill()  # The executor ends whatever the command has started.
            raise
    run._on_report = lambda step, values: None  # A curve that is read from here on comes too late for a cut.
    if listens and run._checkpoints and run._checkpoints.attempt.stop_file.exists():
        raise Paused  # It may have cut its training short.
    if process.returncode:
        raise blame.Blamed(blame.for_command(arguments[0], process.returncode, output.tail))
    run._keep_reported_points()
    return output


def _from_output(run: Run, output: Output, own: OwnRule) -> dict[str, float]:
    last = output.score()
    if last is None:
        raise blame.no_score(output.why_no_score())
    if own.rule == FINAL:
        with suppress(InputError):  # Earlier matches need not even be numbers.
            _keep_curve(run, UNNAMED, *output.matched())
        return {UNNAMED: last}
    curve, has_steps = output.matched()
    if not len(curve.values):
        raise blame.no_score(output.why_no_score())
    _keep_curve(run, UNNAMED, curve, has_steps)
    return {UNNAMED: own.apply(curve)}


def _keep_curve(run: Run, metric: str, curve: Curve, has_steps: bool) -> None:
    """Store a curve from a command's output or log, unless the command has reported its own line by line."""
    if not len(curve.values) or any(each.metric == metric for each in run._curves):
        return
    run._curves[ReportedCurve(metric, curve.window, has_steps, is_dense=True)] = curve
    if metric == UNNAMED and has_steps:
        thinned = curve.thinned(MOST_SHOWN_POINTS)
        for step, value in zip(thinned.steps, thinned.values, strict=True):
            run.report(step, value)


def _ends_early(steps: Sequence[int], budget: int) -> bool:
    """Tell whether a curve stops short of the budget by more than twice the widest gap between its points."""
    return bool(steps) and max(steps) + 2 * int(np.diff([0, *sorted(steps)]).max()) < budget


class CommandTrainer(Trainer):
    runs_in_the_worker = False

    def complete(self, agent: Agent, part: EnvDesign, maximize: bool) -> Agent:
        config = dict(agent.config)
        if agent.score_rule == "best" and not maximize:
            config["score_rule"] = "least"
        if "episodes" in _placeholders(config):
            config["_episodes_"] = part.episodes
        return Agent(config)

    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        entry = check(run, agent.config.get("_episodes_", 0), agent.arguments)
        reads_a_whole_log = bool(agent.config.get("score_log")) and not agent.config.get("score_metric")
        return Checked(agent, entry, CheckedAgent(makes_its_own_env=True), may_give_metric=lambda _: reads_a_whole_log)

    def named_files(self, agent: Agent, run: Run) -> dict[str, str]:
        return named_files.in_command(arguments_of(run, agent.config.get("_episodes_", 0), agent.arguments))

    def train(self, session: Session) -> Outcome:
        agent, run = session.job.recipe.settings, session.run
        metric = session.job.plan.question.score.metric
        job, named = session.job, self.named_files(agent, run)
        seen = Observations(session.attempt.observations, run, job.import_paths, job.checks_the_env)
        os.environ.update(seen.environ)  # This worker runs nothing but the command.
        try:
            numbers = train(run, agent.config.get("_episodes_", 0), agent.arguments, metric)
        finally:
            seen.add_code_to(session.loaded, named)
            if job.checks_the_env and seen.differences():
                raise blame.no_score(about_another_env(job.recipe.agent, seen.differences()))
        # A shell or a pipe can hide that the trainer behind it was killed.
        if _uses(agent.arguments, "steps") and _ends_early([step for step, _ in run._curve], run.steps):
            session.facts.warn("its curve ends well short of the budget, so its training may have been cut short")
        reported = {name: storable(number) for name, number in numbers.items()}
        return Outcome(
            reported,
            curves=list(run._curves),
            own_rule=agent.score_rule,
            saw_the_env=seen.saw_the_studys_env(),
            env_differences=seen.differences(),
        )
