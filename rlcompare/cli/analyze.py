"""rlcompare analyze PATH... [key=value...]

Test the scores in files and folders, or say how many more runs the test needs. Add the new files and run it again to
carry on. It reads tables, SB3, RL Zoo and TensorBoard logs, and W&B, rliable and marl-eval exports.

  controller          adastop, adastop_paper, fixed, pac, safety or fdr; with controller.alpha and the like
  agents, env         which to compare; env also names scores that have no env
  agent_column, env_column, seed_column, score_column, step_column
  metric              which logged value, such as eval/mean_reward or monitor
  score               how a curve becomes a score: final, last:K, best, area or at:STEP
  layout              how a path names a run, as in {env}/{agent}/{seed}
  decimal             point or comma, where a file leaves it open
  failed_score        what a missing score counts as
  seed, root, out, report     as in the main job
"""

import shlex

from rlcompare.analysis.notebook import OPTIONS
from rlcompare.analysis.verdicts import Analysis, curves
from rlcompare.cli import keys
from rlcompare.controllers import registry
from rlcompare.errors import InputError, flag, whole
from rlcompare.readers.records import Options
from rlcompare.readers.scores import read
from rlcompare.report import publish
from rlcompare.report.inputs import show_reading
from rlcompare.report.suite import Suite
from rlcompare.report.terminal import name_tables, new_console, say, show_suite, show_summary
from rlcompare.study.files import digest, slug

MOST_SHOWN_IN_FULL = 3


def main(words: list[str]) -> None:
    arguments = keys.parse("analyze", words, [*OPTIONS, "controller", "seed", "root", "out", "report"])
    if not arguments.paths:
        raise InputError("Usage: rlcompare analyze PATH... [key=value...]. See rlcompare analyze --help.")
    given, console = arguments.keys, new_console()
    options = Options(**{key: value for key, value in given.items() if key in OPTIONS})
    settings = registry.complete(arguments.controller)
    seed, report = whole("seed", given.get("seed", 0), 0), flag("report", given.get("report", True))
    reading = read(arguments.paths, options, flag("maximize", settings["maximize"]))
    show_reading(console, reading, options)
    analysis = Analysis(reading, options, arguments.controller, seed, shlex.join(["rlcompare", "analyze", *words]))
    first = arguments.paths[0].resolve()
    key = digest(
        [str(first), {env: list(agents) for env, agents in analysis.table.items()}, settings, seed, vars(options)]
    )
    default = f"{given.get('root') or 'results'}/analysis_{slug(first.stem)}_{key[:8]}"
    out = keys.output_folder(given.get("out") or default, [*arguments.paths, *reading.files])

    in_full = len(analysis.table) <= MOST_SHOWN_IN_FULL
    summaries = analysis.summaries(intervals=in_full)
    for summary in summaries if in_full else ():
        show_summary(console, summary)
    if len(summaries) > 1:
        show_suite(console, Suite(summaries))
    suite = Suite(summaries if in_full else analysis.summaries())  # The verdicts did not wait for many intervals.
    drawn = [curves(agents) for agents in analysis.table.values()]
    publish.write_analysis(suite, drawn, out)
    name_tables(console, out)
    if report:
        say(console, publish.pages(suite, drawn, out))
