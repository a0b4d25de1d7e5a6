"""Put caveats into words, and state the limits of what a finding can show."""

from collections.abc import Sequence

from rlcompare.analysis import checks
from rlcompare.analysis.reaching import NEVER_REACHED, TOO_NEAR_THE_BUDGET
from rlcompare.controllers.base import WORST
from rlcompare.controllers.result import Verdict
from rlcompare.controllers.words import Words, of_episodes, of_runs
from rlcompare.evidence.caveats import Caveat, Kind, over_scores
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.searches import Tuning
from rlcompare.report.numbers import count, listed

MOST_NAMED = 4
TOO_FEW_TO_BOUND = "Where a dash replaces an interval, the runs are too few to bound the difference at that level."
RANKED_LAST = "Failed runs rank below every real run: {runs:.0f} of {agents}."
OTHERS_PROTOCOL = (
    "The {runs:.0f} runs of {agents} are recorded in {first}. They were measured by someone else's protocol, whose "
    "env, budget and evaluation may differ from this study's."
)
ONE_GRID = "The agents' curves have different steps, so score={first} reads them at the {points:,.0f} steps"
# The template of each kind of caveat. {agents}, {pairs} and {subjects} are lists, {first} is the first subject, and
# {rest} lists the other subjects. Most other fields are the caveat's figures; see `worded`.
SENTENCES = {
    Kind.DEMO: "This is a demo budget: it compares only the first steps of learning, and says nothing of final "
    "performance.",
    Kind.REANALYSIS: "This is a re-analysis: a pair was already tested on these runs under another design "
    "({subjects}). Trying several designs inflates the error; a study with a fresh seed gives a clean answer.",
    Kind.INCOMPLETE: "The study that collected these runs is unfinished: it has {runs:,.0f}{of_planned} runs. The test "
    "holds only for a number of runs that was set beforehand, so finish the study before you rely on it.",
    Kind.FAILED_RUNS: "Failed runs count as a score of {score:g}: {runs:.0f} of {agents}.",
    Kind.REUSED_RUNS: "{runs:.0f} of the {of:.0f} runs were reused from other studies under the same root.",
    Kind.KEPT_RUNS: "Runs were kept, by keep_runs=true, although their code has since changed ({subjects}).",
    Kind.MIXED_VERSIONS: "The runs were trained with different versions of {first}: {rest}.",
    Kind.LOST_ATTEMPTS: "Some attempts gave no score ({counts}); attempts.csv lists them. Retries use the same seed.",
    Kind.RUN_WARNING: "In {runs:.0f} of the runs, {first}.",
    Kind.DAMAGED_FILES: "Damaged files under the root were skipped ({subjects}). They change no verdict, but a "
    "learning curve or a re-analysis label may be missing.",
    Kind.WRAPPED_SCORES: "{runs:.0f} of the {of:.0f} runs were scored by an earlier rlcompare, through env.wrappers, "
    "which may have changed their rewards or cut their episodes. Any others count the env's own reward, so the two "
    "kinds may not be comparable. To train all afresh, add env.version=2.",
    Kind.ZOO_ENTRY: "The settings of {agents} are RL Zoo's for {first}, the nearest version that it has.",
    Kind.ZOO_STEPS: "The settings of {agents} were tuned for {steps:,.0f} steps, and this study trains every agent for "
    "{budget:,.0f}.",
    Kind.ZOO_SAMPLES: "RL Zoo evaluates its agents on this env with sampled actions, and this study takes the "
    "likeliest ones, with which {agents} may score far lower. To match the Zoo, add evaluation.deterministic=false.",
    Kind.SHARED_COPIES: "An earlier rlcompare began this study, so its SB3 models are evaluated on up to {copies:.0f} "
    "copies of the env at once, and other policies on one. If the copies share state, or the env's episodes depend on "
    "those before them, these scores are wrong. A new study, in another out=FOLDER with evaluation.n_envs=1, is safe.",
    Kind.UNSEEN_ENV: "The study's env has arguments or wrappers, and rlcompare could not see that {agents} used them. "
    "If not, the agents had different tasks and the verdict is wrong. A Python script can call rlcompare.make_env(). "
    "If the command applies them by itself, list it in env.handled_by.",
    Kind.ASSUMED_METRIC: "rlcompare cannot tell what the number from {agents} measures, and used it for "
    "metric={first}. If it is something else, such as the return, the verdict is wrong. A function can return its "
    "policy instead, and a command can name a score_log that has this metric.",
    Kind.UNLIKE_CURVES: "score={first} depends on how often a learning curve is measured, and the curves of {agents} "
    "have about {least:,.0f} and {most:,.0f} points. Measure them at the same steps for a fair comparison.",
    Kind.RECORDED: f"{OTHERS_PROTOCOL} They are taken in an order drawn from the study's seed. That is valid only if "
    "their scores decided neither how many runs were published nor which. For example, the best five of ten runs "
    "would not be valid.",
    Kind.RECORDED_IN_ORDER: f"{OTHERS_PROTOCOL} A sequential study collected them, so they keep their order.",
    Kind.RECORDED_ENV: "The recorded runs of {agents} are on {first}, and this study is on {rest}.",
    Kind.RECORDED_STEPS: "The recorded runs of {agents} were scored after {steps:,.0f} steps, and this study's after "
    "{budget:,.0f}.",
    Kind.EXTENSION: "This study extends an earlier one. Counting the first study and every extension of it, even "
    "abandoned ones, {studies:.0f} tests were made. The probability of any false verdict among them is at most "
    "{total:g}.",
    Kind.COMPUTE_CAP: "The study has stopped at max_cpu_hours={cap:g}, after {spent:.3g} CPU-hours. Its next interim "
    "would bring that to about {after_next:.3g}, and finishing it to at most about {at_most:.3g}. Raise max_cpu_hours "
    "to go on.",
    Kind.TUNED: "The settings of {agents} were tuned on other seeds than these, on a budget of {budget:g} runs. "
    "The verdict is about these tuned settings, and not about what another search would find.",
    Kind.UNTUNED: "The settings of {agents} were not tuned, and those of the other agents were.",
    Kind.UNCUT: "No run of {agents} was dropped early, since the search got no learning curve of the metric from it. "
    "With a curve, the same budget tries more settings.",
    Kind.FAILED_TRIALS: "{runs:.0f} of the {of:.0f} runs in the search for {agents} failed, so it may be poorly tuned. "
    "trials.csv shows their settings, and their logs are under ROOT/runs/ENV/search. Narrow the space to what works.",
    Kind.AT_THE_EDGE: "The winning settings of {agents} lie at the edge of the space in {subjects}. A wider space "
    "might hold better ones.",
    Kind.CHOSEN_ON_THESE_RUNS: "You have compared variants of {agents} on these same runs (see {subjects}). If you "
    "chose this variant by those scores, its luck counts again here, and the error rate can far exceed α. Give the "
    "key seed a new value, to test it on fresh runs.",
    Kind.REPEATED_BLOCKS: "Every block of {size:.0f} episodes gave {agents} the same scores. If the env or the policy "
    "has a generator with a fixed seed of its own, these are only {size:.0f} episodes, and the verdict is wrong.",
    Kind.DOUBTED_POLICY: "For {agents}: {first}",
    Kind.ROWS_IN_GROUPS: "The rows come in groups with the same {first}, and the test takes them in order. An early "
    "verdict is therefore about the first groups alone. If those are different tasks, add env_column={first}.",
    Kind.PAIRED_BY_START: "The episodes are paired by {first}.",
    Kind.PAIRED_IN_ORDER: "No start is named for more than one policy, so the episodes are paired in order.",
    Kind.INTERLEAVED: "The episodes belong to {groups:.0f} {first}. The test takes one episode from each in turn, so "
    "that an early verdict is not about the first of them alone.",
    Kind.SHARED_GRID: f"{ONE_GRID} that they all have, from {{start:,.0f}} to {{end:,.0f}}.",
    Kind.NEAR_GRID: f"{ONE_GRID} of the sparsest curve, from {{start:,.0f}} to {{end:,.0f}}. The nearest point of "
    "another curve is up to {offset:,.0f} steps away, so do not trust a difference that this offset could explain.",
    Kind.SHARED_BUDGET: "Some agents' curves are longer than others', so score={first} reads them all up to step "
    "{end:,.0f}.",
    Kind.UNLIKE_POINTS: "A curve with noisier points does better under score={first}, and the agents' points may be "
    "means over different numbers of episodes: {rest}.",
    Kind.CURVE_SPACING: "The steps to reach the value are read off curves with {points:,.0f} points, about "
    "{spacing:,.0f} steps apart, so smaller differences are not resolved.",
    Kind.REACHED_AT_ONCE: "Every run had reached the value at the first point of its curve. Check the value, and that "
    "`maximize` says which way the metric goes: the steps themselves always count as better when lower.",
    Kind.THINNED_OWN_CURVES: "The curves of {agents} were thinned to {points:.0f} points when they were stored with "
    "the tables, and are scored as they are. To use every point, add score={first} to the command that made them.",
    Kind.UNKNOWN_DIRECTION: "{first} is from an earlier rlcompare, and does not say which way is better. Higher was "
    "taken to be better. If the study had controller.maximize=false, add that.",
    Kind.GUESSED_ENCODING: "{first} is not UTF-8, and was read as Windows-1252: check the names in it.",
    Kind.THINNED_CURVES: "TensorBoard thins its exports to {points:,.0f} points; its event files hold every point.",
    Kind.MERGED_NAMES: "{first} was taken to be the agent {agents}.",
    Kind.MERGED_SPELLINGS: "{first} was taken to be {rest}, spelled in another way.",
    Kind.MAY_BE_A_MEAN: "{first} equals the mean of the rows above it, and was counted as a run. If it is their mean, "
    "remove it.",
    Kind.MISSING_SCORES: "Missing scores of {agents} count as {score:g}.",
    Kind.LOST_RUNS: "{counted_runs} without a usable score had to be left out. If such a run failed through its "
    "agent's own fault, that agent looks better than it is.",
    Kind.SHORT_RUNS: "{runs:.0f} of the runs of {agents} stopped well before the others, as killed runs do, and count "
    "with the score that they had then ({subjects}).",
    Kind.POOLED_FILES: "The runs in {subjects} were pooled, as their scores are alike. Name their env with env=NAME; "
    "if they are different envs, set layout=PATTERN.",
    Kind.ENVS_BY_SCALE: "Only the scale of the scores says that {subjects} are envs, and not agents.",
    Kind.OTHER_READING: "If those are not envs, put this rule in a file and add reading=FILE: {first}",
    Kind.ONE_LOOK: "This is one look, as for a finished benchmark: nothing says that the scores decided how many runs "
    "there are. If you mean to add runs until there is a verdict, that is invalid: use the sequential test from the "
    "start, with controller.interims={interims:.0f}.",
    Kind.REPLAYED_AS_COLLECTED: "This is a sequential replay, in the runs' order: controller={first} chose when to "
    "stop by looking at these scores, so one look at all of them would be invalid.",
    Kind.REPLAYED_ON_REQUEST: "This is a sequential replay, in the runs' order, since the design has interims or a "
    "group_size. For one look at a finished benchmark, set controller.interims=1.",
    Kind.REPLAYED_FOR_TOO_FEW: "This is a sequential replay, in the runs' order: one look needs 2 runs of each agent "
    "on each of its envs, and {agents} has fewer on {first}. As you add runs, keep the test sequential with "
    "controller.interims={interims:.0f}.",
    Kind.REPEATED_SEEDS: "Seeds repeat within {agents}. Runs with one seed are not independent, as the test assumes.",
    Kind.REPEATED_SCORES: "Scores repeat within {agents}. If runs were counted twice, the test is overconfident.",
    Kind.SHARED_SCORES: "{pairs} share identical scores, so their runs are not independent.",
    Kind.UNEQUAL_STEPS: "The runs stopped at different steps, from {least:,.0f} to {most:,.0f}. If they have learning "
    "curves, analyze with score=at:STEP compares them at the same step.",
    Kind.UNUSED_RUNS: "There are up to {runs:,.0f} runs of an agent, and this design takes at most {taken:,.0f}. "
    "{one_look} would use them all, but is valid only if their number was set before anyone looked.",
    Kind.UNEQUAL_SPREADS: "Spreads differ more than {ratio:g}-fold ({pairs}). The test is exact for equal "
    "distributions; for equal means with unequal spreads its error can exceed α. For agents that sometimes collapse, "
    "choose controller=suite, which also takes one env: it asks which agent's run is more likely to win.",
    Kind.OUTLIERS: "Some runs lie far from the rest ({agents}), so the means depend heavily on a few runs.",
    Kind.CONSTANT_SCORES: "Every run of {agents} has the same score. That is fine at a task's ceiling. Otherwise "
    "check its seeding.",
    Kind.WORDED: "{first}",
}
# The templates for evaluations of policies, where replacing "run" by "episode" and "agent" by "policy" is not enough.
FOR_EPISODES = {
    Kind.REUSED_RUNS: "{runs:.0f} of the {of:.0f} episodes were reused from other evaluations under the same root.",
    Kind.REANALYSIS: "This is a re-analysis: a pair was already tested on these episodes under another design "
    "({subjects}). Trying several designs inflates the error; fresh starts, from another seed, give a clean answer.",
    Kind.MIXED_VERSIONS: "The episodes were played with different versions of {first}: {rest}.",
    Kind.RUN_WARNING: "In {runs:.0f} of the blocks of episodes, {first}.",
    Kind.UNUSED_RUNS: "There are up to {runs:,.0f} episodes of a policy, and max_episodes is {taken:,.0f}. Raising it "
    "is valid only if you had chosen the larger number before you saw any outcome.",
    Kind.CONSTANT_SCORES: "Every episode of {agents} has the same score. That is fine at a task's ceiling. Otherwise "
    "check that the env's start depends on its seed.",
}
# These caveats change what a verdict means, so they are shown wherever the verdict is, even in a table's caption.
GRAVE = {
    *(Kind.WRAPPED_SCORES, Kind.SHARED_COPIES, Kind.ASSUMED_METRIC, Kind.UNLIKE_CURVES, Kind.THINNED_OWN_CURVES),
    *(Kind.DEMO, Kind.REANALYSIS, Kind.INCOMPLETE, Kind.FAILED_RUNS, Kind.KEPT_RUNS, Kind.UNKNOWN_DIRECTION),
    *(Kind.MISSING_SCORES, Kind.LOST_RUNS, Kind.SHORT_RUNS, Kind.REPEATED_SEEDS, Kind.REPEATED_SCORES, Kind.WORDED),
    *(Kind.RECORDED, Kind.RECORDED_IN_ORDER, Kind.RECORDED_ENV, Kind.RECORDED_STEPS, Kind.EXTENSION),
    *(Kind.NEAR_GRID, Kind.SHARED_BUDGET, Kind.UNLIKE_POINTS, Kind.UNTUNED, Kind.CHOSEN_ON_THESE_RUNS),
    *(Kind.FAILED_TRIALS, Kind.REPEATED_BLOCKS, Kind.DOUBTED_POLICY, Kind.ROWS_IN_GROUPS),
}


# These caveats only explain how the scores were judged, so they are not shown as warnings.
EXPLANATIONS = (
    *(Kind.ONE_LOOK, Kind.REPLAYED_AS_COLLECTED, Kind.REPLAYED_ON_REQUEST, Kind.REPLAYED_FOR_TOO_FEW),
    *(Kind.SHARED_GRID, Kind.CURVE_SPACING, Kind.TUNED),
    *(Kind.PAIRED_BY_START, Kind.PAIRED_IN_ORDER, Kind.INTERLEAVED),
)


def _some(names: Sequence[str], joint: str = "; ") -> str:
    """Join the first few names, and count the others."""
    rest = len(names) - MOST_NAMED
    return joint.join(names[:MOST_NAMED]) + (f"{joint}and {rest} more" if rest > 0 else "")


def _template(kind: Kind, words: Words) -> str:
    return FOR_EPISODES[kind] if words is of_episodes and kind in FOR_EPISODES else words(SENTENCES[kind])


def worded(caveat: Caveat, words: Words = of_runs, template: str = "") -> str:
    """Put a caveat into words, with `template` if one is given and otherwise with the template of its kind."""
    agents, subjects, figures = caveat.agents, caveat.subjects, caveat.figures
    fields = {
        "counted_runs": count(figures.get("runs", 0), "run"),
        "agents": listed(agents) if len(agents) <= MOST_NAMED else _some(agents, ", "),
        "pairs": _some([f"{a} and {b}" for a, b in zip(agents[::2], agents[1::2], strict=False)]),
        "subjects": _some(subjects, ", "),
        "first": "".join(subjects[:1]),
        "rest": listed(subjects[1:]),
        "counts": ", ".join(f"{number:.0f} {name}" for name, number in figures.items()),
        "one_look": "controller.interims=1" if "envs" in figures else "controller=fixed",
        "of_planned": f" of its {figures['planned']:,.0f}" if "planned" in figures else "",
    }
    place = f"On {_some(caveat.envs, ', ')}: " if caveat.envs else ""
    place += f"For {listed(caveat.scores)}: " if caveat.scores else ""
    try:
        is_by_rank = caveat.kind is Kind.FAILED_RUNS and abs(figures["score"]) == WORST
        if is_by_rank:
            template = RANKED_LAST
        elif not template:
            template = _template(caveat.kind, words)
        return place + template.format(**figures | fields)
    except KeyError:  # The caveat comes from a file that someone has edited.
        return f"A caveat has lost its figures ({caveat.kind})."


def caveats_of(finding: Finding) -> list[Caveat]:
    """Return a finding's own caveats, followed by those from checking the scores that its test used."""
    of_scores = over_scores({own.score_name: list(checks.of_used_scores(own)) for own in finding.each_score})
    return [*finding.caveats, *of_scores]


def explanations(finding: Finding) -> list[str]:
    return [worded(caveat) for caveat in finding.caveats if caveat.kind in EXPLANATIONS]


def _sentences(caveats: Sequence[Caveat], words: Words = of_runs) -> list[str]:
    """Put caveats into words. If many envs have a caveat of one kind, only the first few are written out."""
    lines = []
    for caveat in caveats:
        alike = [each for each in caveats if each.kind is caveat.kind and each.envs]
        if caveat not in alike[MOST_NAMED:]:
            is_last_shown = len(alike) > MOST_NAMED and caveat == alike[MOST_NAMED - 1]
            others = {env for each in alike[MOST_NAMED:] for env in each.envs}
            where = f"in {count(len(alike) - MOST_NAMED, 'more case')}"
            if others.isdisjoint(env for each in alike[:MOST_NAMED] for env in each.envs):
                where = f"to {count(len(others), 'more env')}"
            more = f" The same warning applies {where}." if is_last_shown else ""
            lines.append(worded(caveat, words) + more)
    return lines


def warnings(finding: Finding) -> list[str]:
    return [
        *_sentences([each for each in caveats_of(finding) if each.kind not in EXPLANATIONS], finding.words),
        *finding.result.notes,
    ]


def of_a_search(tuning: Tuning) -> list[str]:
    """Return the warnings of a search that is not followed by a comparison."""
    return _sentences([each for each in tuning.caveats() if each.kind not in (Kind.TUNED, Kind.UNTUNED)])


def grave_warnings(finding: Finding) -> list[str]:
    return [
        *_sentences([caveat for caveat in finding.caveats if caveat.kind in GRAVE], finding.words),
        *finding.result.notes,
    ]


def _about_intervals(finding: Finding) -> list[str]:
    """Return notes on the confidence intervals: what they mean, and why one is missing or disagrees with a verdict."""
    pairs, statement = [pair for pair in finding.result.pairs if not pair.was_never_compared], finding.statement
    if not statement.about_intervals or all(pair.low is None for pair in pairs):
        return []
    notes = [statement.about_intervals]
    if not statement.bounds_every_pair or finding.method.controller.is_a_gate:
        return notes
    bounded = [pair for pair in pairs if (pair.low, pair.high) != (None, None)]
    if any(pair not in bounded and pair.reason not in (NEVER_REACHED, TOO_NEAR_THE_BUDGET) for pair in pairs):
        notes.append(finding.words(TOO_FEW_TO_BOUND))
    even = 0.5 if finding.is_suite else 0
    straddling = [
        f"{pair.agent_a} against {pair.agent_b}{f' on {pair.score_name}' if pair.score_name else ''}"
        for pair in bounded
        if pair.verdict in (Verdict.BETTER, Verdict.WORSE) and (pair.low or 0) <= even <= (pair.high or 0)
    ]
    if straddling:
        which = listed(straddling) if len(straddling) <= 2 else count(len(straddling), "pair")
        why = "the intervals divide α evenly among the pairs, which is stricter than the step-down test"
        if finding.is_suite:
            why = "the verdict is the permutation test's, and the approximate interval can be stricter"
        if finding.evidence.is_of_episodes:
            why = "the intervals are stricter than the test"
        middle = "one half" if finding.is_suite else "zero"
        notes.append(f"For {which}, the interval includes {middle} although the verdict is a difference: {why}.")
    return notes


def limits(finding: Finding) -> list[str]:
    """Return the notes on how to read the table of decisions, and on what it cannot show."""
    result, notes = finding.result, []
    if fewest := min((runs for part in finding.parts for runs in part.result.runs.values()), default=0):
        notes.append(
            finding.words(
                f"{count(fewest, 'run')} of an agent{' on an env' if finding.is_suite else ''} cannot rule out "
                f"rare failures: one that strikes up to {1 - 0.05 ** (1 / fewest):.0%} of its seeds could go unseen."
            )
        )
    if finding.statement.tests_pairs and any(pair.verdict is Verdict.UNDECIDED for pair in result.pairs):
        notes.append("Undecided does not mean equal.")
    return [*notes, *finding.statement.limits, *_about_intervals(finding)]
