"""The notes under a paper's main table. They say what a caveat means to a reader, and give no advice on keys."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Finding
from rlcompare.report import caveats, requirement, sentences
from rlcompare.report.numbers import count, listed
from rlcompare.report.paper.settings import without_absolute_paths
from rlcompare.report.paper.subject import Subject
from rlcompare.report.searching import shown

MOST_PLACES = 3
MOST_DEFINITIONS = 3
RECORDED = "The runs of {agents} were recorded elsewhere, and their env, budget and evaluation may differ."
NOT_INDEPENDENT = "so those runs may not be independent, as the test assumes."
FOR_READERS = {
    Kind.DEMO: "This is a demo budget, which covers only the first steps of learning.",
    Kind.REANALYSIS: "This is a re-analysis of runs that were already tested, so its error rate may exceed α.",
    Kind.INCOMPLETE: "The study that collected these runs is unfinished, so the test may not be valid.",
    Kind.FAILED_RUNS: "For {agents}, {counted_runs} failed, and each counts as a score of {score:g}.",
    Kind.KEPT_RUNS: "Some runs were trained by an earlier version of the code.",
    Kind.RUN_WARNING: caveats.SENTENCES[Kind.RUN_WARNING],
    Kind.WRAPPED_SCORES: "{runs:.0f} of the {of:.0f} runs were scored through wrappers that may change their rewards.",
    Kind.SHARED_COPIES: "The evaluation used several copies of the env at once, and assumes that they share no state.",
    Kind.UNSEEN_ENV: "It could not be confirmed that {agents} used the env's arguments and wrappers.",
    Kind.ASSUMED_METRIC: "The number that {agents} reported was assumed to measure {first}.",
    Kind.UNLIKE_CURVES: "The curves of {agents} were measured at different rates, which affects this score.",
    Kind.UNLIKE_POINTS: "The agents' curves may be unequally noisy, and this score favours a noisier curve.",
    Kind.THINNED_OWN_CURVES: "The curves of {agents} were thinned to {points:.0f} points before they were scored.",
    Kind.NEAR_GRID: "The agents' curves were read at steps that differ by up to {offset:,.0f}.",
    Kind.SHARED_BUDGET: "The agents' curves differ in length, and were all read up to step {end:,.0f}.",
    Kind.CURVE_SPACING: caveats.SENTENCES[Kind.CURVE_SPACING],
    Kind.UNKNOWN_DIRECTION: "Higher scores were assumed to be better.",
    Kind.MISSING_SCORES: caveats.SENTENCES[Kind.MISSING_SCORES],
    Kind.LOST_RUNS: "{counted_runs} without a usable score had to be left out, which may favour an agent that fails.",
    Kind.SHORT_RUNS: "{counted_runs} of {agents} stopped early, and their last scores were used.",
    Kind.UNEQUAL_STEPS: "The runs stopped at different steps, from {least:,.0f} to {most:,.0f}.",
    Kind.UNEQUAL_SPREADS: "Some agents' spreads differ more than {ratio:g}-fold. If their means are equal, the error "
    "rate can exceed α.",
    Kind.REPEATED_SEEDS: f"Seeds repeat within {{agents}}, {NOT_INDEPENDENT}",
    Kind.REPEATED_SCORES: f"Scores repeat within {{agents}}, {NOT_INDEPENDENT}",
    Kind.SHARED_SCORES: caveats.SENTENCES[Kind.SHARED_SCORES],
    Kind.RECORDED: RECORDED,
    Kind.RECORDED_IN_ORDER: RECORDED,
    Kind.RECORDED_ENV: caveats.SENTENCES[Kind.RECORDED_ENV],
    Kind.RECORDED_STEPS: caveats.SENTENCES[Kind.RECORDED_STEPS],
    Kind.EXTENSION: caveats.SENTENCES[Kind.EXTENSION],
    Kind.UNTUNED: caveats.SENTENCES[Kind.UNTUNED],
    Kind.FAILED_TRIALS: "{runs:.0f} of the {of:.0f} tuning runs of {agents} failed, so it may be poorly tuned.",
    Kind.CHOSEN_ON_THESE_RUNS: "Variants of {agents} were compared on these same runs before, so the error rate may "
    "far exceed α.",
    Kind.REPEATED_BLOCKS: "The episodes of {agents} repeat in blocks of {size:.0f}, and may not be independent.",
    Kind.DOUBTED_POLICY: "For {agents}: {first}",
    Kind.ROWS_IN_GROUPS: "The episodes came in groups by {first}, and the verdict may cover only the first groups.",
    Kind.WORDED: "{first}",
}


def without_advice(text: str) -> str:
    """Drop the sentences that tell a user which key to set or what to do. The first sentence states the fact."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join([first, *(each for each in others if not re.search(r"\w=\S|^(Give|Make|Add|Raise|Set) ", each))])


def _worded(caveat: Caveat, finding: Finding, subject: Subject) -> str:
    label = subject.style.label
    labelled = replace(
        caveat, agents=tuple(map(label, caveat.agents)), scores=tuple(map(label, caveat.scores)), envs=()
    )
    return without_advice(caveats.worded(labelled, finding.words, finding.words(FOR_READERS[caveat.kind])))


def _about_the_caveats(subject: Subject) -> Iterator[str]:
    """Put each caveat into words once, with the envs that have it.

    If one kind of caveat gives many different sentences, only the first few are shown, and the others are counted.
    """
    envs_by_sentence: dict[Kind | None, dict[str, list[str]]] = {}
    for finding in subject.findings:
        for caveat in (each for each in caveats.caveats_of(finding) if each.kind in FOR_READERS):
            own = envs_by_sentence.setdefault(caveat.kind, {}).setdefault(_worded(caveat, finding, subject), [])
            own += caveat.envs or [part.env for part in finding.parts]
        for note in finding.result.notes:
            own = envs_by_sentence.setdefault(None, {}).setdefault(without_advice(note), [])
            own += [part.env for part in finding.parts]
    for of_one_kind in envs_by_sentence.values():
        first = list(of_one_kind.items())[: 2 * MOST_PLACES]
        for sentence, envs in first:
            places = subject.names(dict.fromkeys(envs)) if len(envs) <= MOST_PLACES else count(len(set(envs)), "env")
            yield sentence if set(envs) >= set(subject.entries) else f"On {places}: {sentence}"
        if len(of_one_kind) > len(first):
            yield f"There are {len(of_one_kind) - len(first)} more such cases."


def about_the_margins(subject: Subject) -> list[str]:
    """State the margins, and the outcome of a gate."""

    def sentence(finding: Finding) -> str:
        margins = [
            f"{own.statement.margin:g}" + (f" for {subject.style.label(own.score_name)}" if own.score_name else "")
            for own in finding.each_score
            if own.statement.margin is not None
        ]
        if not margins:
            return ""
        text = f"The margin is {listed(margins)}{', in the probability of improvement' if finding.is_suite else ''}."
        if finding.method.controller.is_a_gate and finding.result.finished:
            was = "was" if requirement.is_met([finding], "no_worse") else "was not"
            text += finding.words(f" It {was} shown that every agent is no worse than the baseline by that much.")
        return text

    return subject.by_env(sentence)


def about_changed_envs(subject: Subject) -> Iterator[str]:
    """Say which envs were run with arguments or wrappers, and with which."""
    for finding in subject.first_parts.values():
        design = finding.evidence.design
        for part in design.envs if design else []:
            changes = [f"{key}={shown(value)}" for key, value in part.env.kwargs.items()]
            changes += [f"the wrapper {shown(each)}" for each in part.env.wrappers]
            if changes and part.steps is not None:  # Without steps, it is a swept app's config and not an env.
                yield without_absolute_paths(f"{subject.style.label(part.label)} was run with {listed(changes)}.")


def under_the_main_table(subject: Subject) -> list[str]:
    found = []
    if unfinished := [finding.env for finding in subject.findings if not finding.result.finished]:
        where = f" on {subject.names(unfinished)}" if len(subject.findings) > 1 else ""
        found.append(f"The study is unfinished{where}, and further verdicts may follow.")
    found += subject.by_env(lambda finding: finding.result.finding and f"Outcome: {finding.result.finding}.")
    found += about_the_margins(subject)
    changed = list(about_changed_envs(subject))
    found += changed if len(changed) <= MOST_PLACES else ["The envs were changed, as the appendix says."]
    if left_out := subject.overview.uncounted:
        found.append(
            f"These further studies on the same envs are not shown: {listed([each.env for each in left_out])}."
        )
    definitions = subject.by_env(sentences.about_score)
    found += definitions if len(definitions) <= MOST_DEFINITIONS else ["The appendix defines each env's score."]
    if subject.findings[0].evidence.is_of_episodes:
        found.append("The verdicts are about these policies, and not about the algorithms that trained them.")
    for agent, first, second in subject.overview.copies[:MOST_PLACES]:
        found.append(f"{subject.names([agent])} has the very same scores on {subject.names([first, second])}.")
    return [*found, *_about_the_caveats(subject)]
