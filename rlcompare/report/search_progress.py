"""Show a hyperparameter search while it runs, and its results when it has ended."""

from rich.console import Console

from rlcompare.analysis.search_summary import summary_of
from rlcompare.analysis.searching import StoredSearch
from rlcompare.evidence.searches import AgentSearch, TriedRun, Tuning
from rlcompare.report import caveats, searching
from rlcompare.report.numbers import count, figure, listed
from rlcompare.report.terminal import say, short_path, show_table


class SearchProgress:
    """Announces a search, and then reports each of its runs as it ends."""

    def __init__(self, console: Console, search: StoredSearch, where: str) -> None:
        self._console, request = console, search.search.request
        tuning = summary_of(search)
        self._reported = {(each.agent, run.env, run.number, run.index) for each in tuning.searches for run in each.runs}
        envs = [part.label for part in search.design.envs]
        say(console, f"Tuning {listed(list(request.spaces))} on {listed(envs)}", "bold")
        each_env = " on each env" if len(envs) > 1 else ""
        say(console, f"Budget: the steps of {count(request.budget, 'full run')} for each agent{each_env}, {where}")
        if any(lane.tuner.cut for lane in search.lanes):
            say(console, f"Cut:    poor settings are dropped after {request.cut:.0%} of a run's steps")
        for agent, space in request.spaces.items():
            say(console, f"Space:  {listed(list(space))} for {agent}")
        say(console, f"Folder: {short_path(search.out)}")
        if self._reported:
            say(console, f"Stored: {count(len(self._reported), 'run')}, which will not be trained again")
        if search.settings.max_cpu_hours is not None:
            say(console, "max_cpu_hours limits only the comparison. The search has its own budget.", "yellow")
        say(console)

    def update(self, tuning: Tuning) -> None:
        for search in tuning.searches:
            for run in search.runs:
                if (key := (search.agent, run.env, run.number, run.index)) not in self._reported:
                    self._reported.add(key)
                    say(self._console, _line(search, run, tuning))


def _line(search: AgentSearch, run: TriedRun, tuning: Tuning) -> str:
    place = f" on {run.env}" if len({env for each in tuning.searches for env in each.envs}) > 1 else ""
    what = {"failed": "failed", "cut": f"cut at {figure(run.score)}", "finished": figure(run.score)}[run.outcome]
    seed = f", seed number {run.index}" if run.index else ""
    spent = f"{search.spent:.1f} of {tuning.request.budget:g} spent"
    return f"  {search.agent}{place} trial {run.number}{seed}: {what} ({spent})"


def show_search(console: Console, tuning: Tuning) -> None:
    """Show a search's tables, and its warnings if no comparison follows. Otherwise those come with the verdict."""
    for table in searching.tables_of(tuning):
        show_table(console, table)
    say(console)
    if tuning.request.is_alone and tuning.is_finished:
        for warning in caveats.of_a_search(tuning):
            say(console, f"Warning: {warning}", "yellow")


def name_files(console: Console, search: StoredSearch) -> None:
    folder = short_path(search.out)
    agents = "envs/ENV/agents" if searching.has_files_for_each_env(search.search) else "agents"
    say(console, f"Search: {folder}/trials.csv, and each winner in {folder}/{agents}")
    if search.search.request.is_alone and (search.out / "report.html").exists():
        say(console, f"Report: {folder}/report.html")
    elif not search.search.request.is_alone:
        say(console)
