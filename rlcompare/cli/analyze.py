"""rlcompare analyze PATH... [key=value...]

Test the scores in files and folders, or say how many more runs the test needs. To continue, add the new files and
run it again. It reads tables, arrays, JSON and the logs of most trainers; docs/existing-scores.md lists them.

  controller          adastop, adastop_paper, fixed, pac, safety, fdr or your own, with keys such as controller.alpha.
                      suite gives one verdict over all envs. It tests once, or sequentially with controller.interims.
                      The default is the one that rlcompare's own scores.csv names, and otherwise adastop
  agents, env         which agents to compare, and on which env; env also names the env of scores that have none
  envs                a subset of the envs. They get one verdict together, unless you name another controller
  agent_column, env_column, seed_column, score_column, step_column
                      the columns of a table that hold these values
  metric              which logged value to score, such as eval/mean_reward or monitor
  score               how a curve becomes a score: final, last:K, best, area, at:STEP or reach:VALUE; or several, as
                      in the main job
  score_name          one of the several scores in rlcompare's own scores.csv
  require             better or no_worse, against controller.baseline: the exit status is 3 if that is not shown
  reading             a file of rules that says how to read the files; every analysis writes its own as reading.yaml
  exclude             files or folders to leave out, as in 'exclude=[old,*_merged.csv]'
  layout              how a path names a run, as in {env}/{agent}/{seed}
  unit                episode, if each score is an episode of a trained policy; docs/policies.md has the layouts
  max_episodes        with unit=episode, the most episodes of each policy (200). Choose it before you see any
  rows                runs or steps: what the rows of a list or a table are, if its values do not show that
  decimal             point or comma: the decimal separator, if a file is ambiguous
  failed_score        what a missing score counts as
  seed, root, out, report, style.*     as in the main job
"""

import dataclasses
import functools
import shlex
from typing import Any

from msgspec.structs import replace

from rlcompare.analysis.judge import Request, comparable, grouped, judge, of_first_score
from rlcompare.analysis.overview import Overview
from rlcompare.cli import keys
from rlcompare.cli.controllers import import_paths, request_of
from rlcompare.cli.outputs import output_folder, publish_overview, style_of
from rlcompare.controllers.base import Controller
from rlcompare.controllers.registry import DEFAULT_OVER_ENVS, Choice, importing_from
from rlcompare.controllers.result import series_label
from rlcompare.controllers.suite_layout import env_names
from rlcompare.errors import InputError, flag, one_of
from rlcompare.evidence.findings import Evidence
from rlcompare.readers.options import OPTIONS, Options
from rlcompare.readers.scores import Unread, read, without_collection
from rlcompare.readers.several_scores import read_every_score
from rlcompare.report import publish, reading_files
from rlcompare.report.scores_read import show_reading
from rlcompare.report.terminal import new_console, say, short_path, show_finding, show_overview
from rlcompare.running.gate import enforce
from rlcompare.running.publishing import would_lose_runs
from rlcompare.spec.encoding import digest
from rlcompare.store.files import slug

MOST_SHOWN_IN_FULL = 3
OWN_KEYS = ("controller", "envs", "max_episodes", "require", "seed", "root", "out", "report", "style")


def _default_folder(arguments: keys.Arguments, evidence: list[Evidence], request: Request, options: Options) -> str:
    """Return the default output folder, which the same command finds again after more runs have been added."""
    parts = [part for each in evidence for part in each.split() if part.runs]
    first, agents = arguments.paths[0].resolve(), {part.env: part.agents for part in parts}
    key = digest(
        [str(first), agents, request.choice(parts[0]).completed().config, request.seed or 0, options.as_keys()]
    )
    return f"{arguments.keys.get('root') or 'results'}/analysis_{slug(first.stem)}_{key[:8]}"


def _of_envs(evidence: list[Evidence], names: Any) -> list[Evidence]:
    """Return the evidence on the envs that the key `envs` names. A name may omit the version, such as -v5."""
    by_name = {each.env: each for each in evidence}
    chosen = []
    for name in env_names(names):
        fitting = [env for env in by_name if env.rpartition("-v")[0] == name]
        if len(fitting) == 1 and name not in by_name:
            chosen.append(fitting[0])
        else:
            chosen.append(one_of("An env of envs", name, by_name))
    keys = evidence[0].provenance.keys | {"envs": list(env_names(chosen))}
    kept = (each for env in chosen for each in evidence if each.env == env)
    return [replace(each, provenance=replace(each.provenance, keys=keys)) for each in kept]


def _leave_a_draft(error: Unread, arguments: keys.Arguments) -> str:
    """Write a draft of reading.yaml for files that could not be read, and return a line that says where it is.

    Returns an empty string if no draft was written, as when the user has edited an earlier one.
    """
    first, given = arguments.paths[0].resolve(), arguments.keys
    folder = (
        given.get("out") or f"{given.get('root') or 'results'}/analysis_{slug(first.stem)}_{digest(str(first))[:8]}"
    )
    try:
        out = output_folder(folder, arguments.paths)
        # If the folder already holds results, keep the reading.yaml that produced them.
        if not error.draft or (out / "decisions.json").exists():
            return ""
        publish.put(out, {reading_files.READING: reading_files.draft(error)})
    except (InputError, OSError):
        return ""
    file = shlex.quote(f"reading={short_path(out / reading_files.READING)}")
    return f"\nTo state how the files are to be read, complete the draft that rlcompare has written, and add {file}"


def _analyze(arguments: keys.Arguments, command: str) -> None:
    given, console = arguments.keys, new_console()
    options = Options(**{key: value for key, value in given.items() if key in OPTIONS})
    if "max_episodes" in given:
        arguments.controller["max_episodes"] = given["max_episodes"]
    request, pages = request_of(arguments), flag("report", given.get("report", True))
    try:
        reading = read_every_score(functools.partial(read, arguments.paths), options, request.choice().maximize)
    except Unread as error:
        raise InputError(f"{error}{_leave_a_draft(error, arguments)}") from None
    show_reading(console, reading)
    evidence = reading.evidence
    if given.get("envs") is not None:
        evidence = _of_envs(evidence, given["envs"])
        request = dataclasses.replace(request, controller=request.controller or Choice({"name": DEFAULT_OVER_ENVS}))
    evidence = [replace(each, provenance=replace(each.provenance, command=command)) for each in evidence]
    agents = dict.fromkeys(agent for each in evidence for agent in each.agents)
    untested = [series_label(each.env, a) for each in of_first_score(evidence) for a in agents if a not in each.agents]
    evidence = comparable(grouped(evidence, request))
    groups = of_first_score(evidence)
    folder = given.get("out") or _default_folder(arguments, groups, request, options)
    out = output_folder(folder, [*arguments.paths, *reading.files])
    style = style_of(arguments.style, groups, (each.score_name for each in evidence))
    publish.check(groups, out, pages)
    about_the_reading = reading_files.documents(reading, options.reading, out)
    try:
        publish.refuse_clashes(out, list(about_the_reading))
    except InputError as error:
        edited = short_path(out / reading_files.READING)
        raise InputError(f"{error} To use a reading that you have edited, add reading={edited}.") from None
    if would_lose_runs(groups, out, options.agents, options.env is not None):
        raise InputError(
            f"{out} holds results that include runs which the input no longer has. Results are never swapped "
            "for fewer: choose another out=FOLDER, or delete that folder."
        )

    in_full = len(groups) <= MOST_SHOWN_IN_FULL
    replayed: dict[str, Controller] = {}
    findings = judge(evidence, request, intervals=in_full, replayed=replayed)
    if in_full:
        for finding in findings:
            show_finding(console, finding)
    if len(findings) > 1:
        show_overview(console, Overview(findings))
    if not in_full:  # The verdicts were shown without waiting for the intervals, which the files still need.
        findings = judge(evidence, request, replayed=replayed)
    publish_overview(console, Overview(findings), out, style, pages=pages)
    publish.put(out, about_the_reading)
    if about_the_reading:
        say(console, f"How the files were read: {' and '.join(short_path(out / name) for name in about_the_reading)}")
    enforce(findings, request.require, functools.partial(say, console), untested)


def main(words: list[str]) -> None:
    arguments = keys.parse("analyze", words, [*OPTIONS, *OWN_KEYS])
    if not arguments.paths:
        raise InputError("Usage: rlcompare analyze PATH... [key=value...]. See rlcompare analyze --help.")
    with importing_from(import_paths(arguments)), without_collection():
        _analyze(arguments, shlex.join(["rlcompare", "analyze", *words]))
