"""appendix.tex: all that a reader needs to check the results and to reproduce them."""

import re
from collections.abc import Iterable, Iterator

from rlcompare.report import across_envs, searching, sentences
from rlcompare.report.latex import latex_text
from rlcompare.report.numbers import count, duration, listed
from rlcompare.report.paper import notes, results, settings
from rlcompare.report.paper.layout import Column, Grid, breakable, floats, text
from rlcompare.report.paper.subject import Subject
from rlcompare.report.works import WORKS
from rlcompare.version import VERSION

MOST_PAIRS = 120
COMMAND_WIDTH = 44
CITATION = re.compile(f"({'|'.join(map(re.escape, WORKS))})")


def _prose(texts: Iterable[str]) -> str:
    """Escape each distinct sentence, and turn the works that it names into citations."""
    written = []
    for piece in CITATION.split(" ".join(dict.fromkeys(filter(None, texts)))):
        before, after = (" " if each == " " else "" for each in (piece[:1], piece[-1:]))
        written.append(rf"\citealp{{{WORKS[piece].key}}}" if piece in WORKS else f"{before}{breakable(piece)}{after}")
    return "".join(written)


def _about_the_test(subject: Subject) -> Iterator[str]:
    for finding in subject.findings:
        design = finding.statement.design
        if baseline := finding.method.controller.baseline:
            design = design.replace(f"against {baseline}", f"against {subject.style.label(baseline)}")
        alike = [each.env for each in subject.findings if each.statement.design == finding.statement.design]
        where = "" if len(alike) == len(subject.findings) else f" on {subject.names(alike)}"
        yield f"We compared the {finding.words('agents')}{where} using rlcompare, with {design}."
        yield finding.statement.method
    yield from subject.by_env(lambda finding: notes.without_advice(finding.result.guarantee))
    yield notes.without_advice(across_envs.guarantee(subject.overview))
    yield from (notes.without_advice(limit) for finding in subject.findings for limit in finding.statement.limits)


def _about_the_agents(subject: Subject) -> Iterator[str]:
    designs = [design for part in subject.first_parts.values() if (design := part.evidence.design)]
    if not designs:
        yield subject.words("The runs were recorded outside rlcompare, so it does not know their hyperparameters.")
    built_in = {name for each in designs for name, agent in each.envs[0].agents.items() if "sb3" in agent.config}
    if built_in:
        names = subject.names(agent for agent in subject.agents if agent in built_in)
        yield f"We trained {names} with Stable-Baselines3 (Raffin et al., 2021). Settings that are not listed, such "
        yield "as the network, have that library's defaults."
        if any(
            each.envs[0].agents[name].config.get("tuning") for each in designs for name in built_in & set(each.agents)
        ):
            yield "The fast engine is rlcompare's implementation of the same updates, which it uses where it can."
    yield from notes.about_changed_envs(subject)
    if renamed := [f"{subject.style.label(a)} is called {a}" for a in subject.agents if subject.style.label(a) != a]:
        yield f"In the command below, {listed(renamed)}."


def _about_tuning(subject: Subject) -> list[str]:
    tunings = [tuning for finding in subject.findings if (tuning := finding.evidence.tuning)]
    if tunings:
        return [searching.protocol(tuning, subject.style.label) for tuning in tunings]
    return ["No hyperparameter search was part of this study."] if subject.findings[0].evidence.design else []


def _spaces(subject: Subject) -> Grid | None:
    tunings = [tuning for finding in subject.findings if (tuning := finding.evidence.tuning)]
    rows = dict.fromkeys(
        (subject.style.label(search.agent), key, searching.in_words(dimension))
        for tuning in tunings
        for search in tuning.searches
        for key, dimension in tuning.space_of(search).dimensions.items()
    )
    if not rows:
        return None
    titles = "Agent", "Setting", "Values searched"
    agents, *others = (Column(text(title), [text(row[i]) for row in rows]) for i, title in enumerate(titles))
    caption = rf"The search spaces. Table~\ref{{{subject.label('tab', 'hyperparameters')}}} has the chosen values."
    return Grid(subject.label("tab", "spaces"), caption, [agents], others)


def _about_compute(subject: Subject) -> Iterator[str]:
    parts = subject.first_parts.values()
    used = [run for part in parts for run in part.evidence.runs if part.uses(run)]
    timed = [run.cpu_seconds for run in used if run.cpu_seconds is not None]
    yield subject.words(f"The results rest on {count(len(used), 'run')}.")
    if timed:
        who = "They" if len(timed) == len(used) else f"The {len(timed):,} with a known time"
        yield f"{who} took {duration(sum(timed))} of CPU time."
    spare = sum(run.cpu_seconds or 0 for part in parts for run in part.evidence.runs if not part.uses(run))
    if (spare := spare + sum(part.evidence.provenance.extra_cpu_seconds for part in parts)) >= 1:
        yield subject.words(f"Another {duration(spare)} went to runs that the test did not use.")
    searches = [search for finding in subject.findings if (t := finding.evidence.tuning) for search in t.searches]
    if searches:
        yield f"Tuning took as many steps as {count(sum(search.spent for search in searches), 'full run')}."
    machines = dict.fromkeys(each for part in parts for each in part.evidence.provenance.hardware or ())
    yield f"The hardware was {listed(list(machines))}." if machines else "The hardware was not recorded."
    versions: dict[str, set[str]] = {}
    for part in parts:
        for name, seen in part.evidence.provenance.versions.items():
            if all("." in version for version in seen):  # The others are hashes of the user's files.
                versions.setdefault(name, set()).update(seen)
    named = [f"{name} {' and '.join(sorted(seen))}" for name, seen in ({"rlcompare": {VERSION}} | versions).items()]
    yield f"The installed software was {listed(named)}."
    sources = (source for part in parts for source in part.evidence.provenance.sources.values())
    if commits := list(dict.fromkeys(source.commit for source in sources if source.commit)):
        yield f"Our code was at commit {listed(commits)}."


def _typed(line: str) -> str:
    """Write a line in a typewriter font, with its own quotes and dashes, so that it can be copied into a shell."""

    def character(each: str) -> str:
        if each == "'":
            return r"\char13{}"
        if each == " ":
            return "~"
        is_special = each.isascii() and each.isprintable() and not each.isalnum() and each not in ".,/=:+()@"
        return rf"\char{ord(each)}{{}}" if is_special else latex_text(each)

    return (r"\allowbreak{}" if len(line) > COMMAND_WIDTH else "").join(map(character, line))


def _command(command: str) -> str:
    words, lines = settings.command_words(command), [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + len(word) > COMMAND_WIDTH - 3:
            lines[-1] += " \\"
            lines.append(" ")
        lines[-1] += f" {word}" if lines[-1] else word
    as_a_comment = "".join(each if each.isprintable() and each != "^" else "?" for each in " ".join(words))
    typed = "\\newline\n".join(rf"\mbox{{}}{_typed(line)}" for line in lines)
    opening = r"\begin{flushleft}\fontencoding{OT1}\fontfamily{cmtt}\small"
    return "\n".join([f"% {as_a_comment}", opening, typed, r"\end{flushleft}"])


def _every_pair(subject: Subject) -> Grid | None:
    """Tabulate the verdicts, unless results.tex has them all or they are too many."""
    rows = sum(len(finding.each_score[0].result.pairs) for finding in subject.findings)
    have_verdicts = all(finding.statement.tests_pairs for finding in subject.findings)
    if subject.baseline or subject.findings[0].is_suite or not have_verdicts or not 0 < rows <= MOST_PAIRS:
        return None
    caption = (
        "The verdict on each pair, with the difference of its means and the test's confidence interval, over the runs "
        "up to that verdict. Undecided does not mean equal."
    )
    return results.pairs_table(subject, subject.label("tab", "pairs"), caption, results.about_differences(subject))


def sections(subject: Subject) -> list[str]:
    """Write the appendix as a list of paragraphs and floats."""
    pairs, spaces, values = _every_pair(subject), _spaces(subject), settings.hyperparameters(subject)

    def pointer(grid: Grid | None, what: str) -> str:
        return "" if grid is None else rf" Table~\ref{{{grid.label}}} lists {what}."

    paragraphs = {
        "Scores": _prose(subject.by_env(sentences.about_score)),
        "The test and its guarantee": _prose(_about_the_test(subject)) + pointer(pairs, "every verdict"),
        "Hyperparameters": pointer(values, "the hyperparameters") + " " + _prose(_about_the_agents(subject)),
        "Tuning": _prose(_about_tuning(subject)) + pointer(spaces, "the search spaces"),
        "Compute": _prose(_about_compute(subject)),
    }
    commands = dict.fromkeys(filter(None, (finding.evidence.provenance.command for finding in subject.findings)))
    if commands:
        opening = "This command reproduces" if len(commands) == 1 else "These commands reproduce"
        lines = [f"{opening} the study:", *map(_command, commands)]
        if any(design.extends for finding in subject.findings if (design := finding.evidence.design)):
            lines.append(r"It needs the earlier study in the folder that \texttt{extends} names, so run that first.")
        paragraphs["Reproducing the results"] = "\n".join(lines)
    written = [f"\\paragraph{{{title}.}}\n{body.strip()}" for title, body in paragraphs.items() if body.strip()]
    heading = rf"\section{{Experimental details}}\label{{{subject.label('sec', 'details')}}}"
    tables = [each for grid in (pairs, values, spaces) if grid for each in floats(grid)]
    return [heading, r"\suppressfloats[t]\begingroup\sloppy", *written, r"\par\endgroup", *tables]
