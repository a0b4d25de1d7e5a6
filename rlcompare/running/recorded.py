"""Put the runs of recorded agents into the store, where they are treated like runs that another study has trained."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from msgspec.structs import replace

from rlcompare.analysis import checks
from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.registry import RECORDED, Choice
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind, distinct
from rlcompare.evidence.findings import Evaluated, Evidence, LoggedReach
from rlcompare.readers.recorded import RecordedFile
from rlcompare.readers.records import Record
from rlcompare.readers.several_scores import require_own_columns
from rlcompare.spec.curve import Curve
from rlcompare.spec.design import ABOUT_RECORDED, Agent, Design, EnvDesign, Recipe
from rlcompare.spec.encoding import digest, plain
from rlcompare.spec.measurements import Outcome, Plan, ReportedCurve
from rlcompare.spec.records import RunRecord
from rlcompare.spec.score import Score
from rlcompare.spec.score_list import would_win
from rlcompare.store.runs import StoredRun, write_reported

NO_STUDY = "recorded"
NEVER = 1e100  # The steps to reach a value, for a run that never reached it. This is beyond any budget.
# These caveats are about the design of the study that wrote the file, so they do not apply to this study.
NOT_CARRIED_OVER = (
    *(Kind.REANALYSIS, Kind.CURVE_SPACING, Kind.REACHED_AT_ONCE, Kind.EXTENSION, Kind.COMPUTE_CAP),
    *(Kind.TUNED, Kind.UNTUNED, Kind.UNCUT, Kind.AT_THE_EDGE),
)


@dataclass(frozen=True)
class RecordedRun:
    """A run's numbers, each under the label of its score, and its curves by metric."""

    numbers: dict[str, float]
    curves: dict[str, Curve]

    def content(self) -> object:
        return self.numbers, {
            name: [c.steps.tobytes().hex(), c.values.tobytes().hex()] for name, c in self.curves.items()
        }


Recordings = dict[tuple[str, str], list[RecordedRun]]  # By env and agent, in the order in which the study takes them.


def _as_run(scores: Sequence[Score], records: Sequence[Record]) -> RecordedRun:
    """Combine a run's records, one for each score, into a `RecordedRun`.

    Any curve is kept. The score's number is kept too, unless there is a curve and the rule reads all of it. The study
    then computes the number from the curve, on its own grid of steps.
    """
    run = RecordedRun({}, {})
    for score, record in zip(scores, records, strict=True):
        curve = None if record.is_missing else record.curve
        if curve is not None:
            run.curves[score.metric] = curve
        if curve is None or not score.parsed_rule.reads_the_whole_curve:
            run.numbers[score.label] = NEVER if record.is_unreached else record.score
    return run


def _caveats(name: str, agent: Agent, part: EnvDesign, evidence: Evidence, is_shuffled: bool) -> list[Caveat]:
    kind = Kind.RECORDED if is_shuffled else Kind.RECORDED_IN_ORDER
    found = [Caveat(kind, (name,), (agent.config["recorded"],), {"runs": len(evidence.runs)})]
    if evidence.env and evidence.env.rpartition(":")[2] != part.env.id.rpartition(":")[2]:
        found.append(Caveat(Kind.RECORDED_ENV, (name,), (evidence.env, part.env.id)))
    rule, steps = part.score.parsed_rule, [run.steps for run in evidence.runs if run.steps]
    theirs: float | None
    ours: float | None
    if isinstance(evidence.score, Evaluated):
        theirs, ours = evidence.score.budget, part.steps
    else:
        theirs = median(steps) if steps else None
        ours = rule.amount if rule.kind == "at" else part.steps
    if theirs and ours and not math.isclose(theirs, ours, rel_tol=checks.STEP_SLACK - 1):
        found.append(Caveat(Kind.RECORDED_STEPS, (name,), figures={"steps": theirs, "budget": ours}))
    of_the_file = list(evidence.caveats)
    if not evidence.in_planned_order:
        of_the_file += checks.dependence(evidence)
    kept = (each for each in of_the_file if each.kind not in NOT_CARRIED_OVER)
    return [*found, *distinct([replace(each, agents=(name,) * len(each.agents)) for each in kept])]


def _check_score(name: str, records: Sequence[Record], evidence: Evidence, part: EnvDesign, choice: Choice) -> None:
    """Refuse runs that stopped too soon to tell whether they reach a value, and a `failed_score` that would win."""
    rule, real = part.named_scores[name].parsed_rule, [record for record in records if not record.is_missing]
    if rule.kind == "reach":
        budget = evidence.score.budget if isinstance(evidence.score, Evaluated | LoggedReach) else math.inf
        if any(record.is_unreached for record in real) and budget * checks.STEP_SLACK < (part.steps or 0):
            raise InputError(
                f"its runs end by step {budget:,.0f}, and some have not reached {rule.amount:g} by then. Nobody knows "
                f"whether they would within steps={part.steps}, so give every agent that budget: steps={budget:.0f}."
            )
        return
    maximize, scores = choice.on_score(name).maximize, [record.score for record in real]
    for value in {record.score for record in records if record.is_missing}:
        if would_win(value, scores, maximize, is_one_of_several=bool(name)):
            raise InputError(f"its failed_score of {value:g} would make a failure its best run. Give a worse value.")


def _read(recipe: Recipe, part: EnvDesign, design: Design, is_one_of_several: bool) -> tuple[Agent, list[RecordedRun]]:
    """Read a recorded agent's runs on one env, and return the agent's settings and the runs.

    The settings gain a hash of the runs, so that a file with other scores makes another study.
    """
    file, scores = RecordedFile(recipe.agent, recipe.settings, part.env.id, is_one_of_several), part.named_scores
    readings = [file.read(score, name, score.metric == part.score.metric) for name, score in scores.items()]
    columns = [next(iter(reading.records.values()))[file.agent] for reading in readings]
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"its scores are of different numbers of runs: {', '.join(str(len(c)) for c in columns)}.")
    require_own_columns({name: (own.metric, each) for (name, own), each in zip(scores.items(), readings, strict=True)})
    for name, column, reading in zip(scores, columns, readings, strict=True):
        _check_score(name, column, reading.evidence[0], part, design.controller)
    runs = [_as_run(list(scores.values()), records) for records in zip(*columns, strict=True)]
    evidence = readings[0].evidence[0]
    was_sequential = evidence.collector is not None and evidence.collector.adaptive
    if was_sequential and not design.controller.is_adaptive:
        raise InputError(
            "a sequential test chose how many of these runs there are, by looking at their scores. A test of fixed "
            "size is not valid on them, so use a sequential one."
        )
    if not was_sequential:  # Shuffle the runs, because published files are often sorted.
        order = np.random.default_rng(recipe.run_seed(0, "order")).random(len(runs)).argsort()
        runs = [runs[position] for position in order]
    caveats = _caveats(recipe.agent, recipe.settings, part, evidence, not was_sequential)
    about = {"runs": len(runs), "hash": digest([run.content() for run in runs]), "caveats": plain(caveats)}
    return Agent(recipe.settings.config | {ABOUT_RECORDED: about}), runs


def _limited(design: Design, counts: Mapping[tuple[str, str], int]) -> Choice:
    """Return the design's controller, limited to the number of runs that are recorded.

    A test of fixed size takes all the recorded runs. Raises `InputError` if there are too few.
    """
    choice, given = design.controller, design.controller.options.get("group_size")
    fewest = {agent: min(n for (_, other), n in counts.items() if other == agent) for _, agent in counts}
    if not choice.tests_each_pair:
        statement = design.method().new_controller().statement()
        if (runs := min(fewest.values())) < (most := statement.most_each or statement.most_runs):
            raise InputError(
                f"controller={choice.name} may ask for {most} runs of an agent, and only {runs} are recorded. Lower "
                "its number of runs, or use controller=adastop, fixed or suite."
            )
        return choice
    if choice.is_adaptive:
        return choice.with_options({RECORDED: fewest})
    if (runs := min(fewest.values())) < 2:
        raise InputError(
            f"A test needs at least 2 runs of each agent, and {min(fewest, key=fewest.__getitem__)} has 1."
        )

    def size(env: str, agent: str) -> object:
        on_env = given.get(env, {}) if isinstance(given, dict) and env else given
        return counts.get((env, agent), on_env.get(agent) if isinstance(on_env, dict) else on_env)

    sizes = {env: {agent: size(env, agent) for agent in design.agents} for env in design.parts}
    return choice.with_options({"group_size": sizes.get("", sizes)})


def with_recorded_runs(design: Design, is_one_of_several: bool) -> tuple[Design, Recordings]:
    """Read the files of a design's recorded agents. Returns the design that takes those runs, and the runs."""
    envs, recordings = [], {}
    for env, part in design.parts.items():
        agents = dict(part.agents)
        for name in (name for name, agent in part.agents.items() if agent.is_recorded):
            try:
                agents[name], recordings[env, name] = _read(design.recipe(env, name), part, design, is_one_of_several)
            except InputError as error:
                file = part.agents[name].config["recorded"]
                reason = str(error).replace(" failed_score=", f" agents.{name}.failed_score=")
                raise InputError(f"agents.{name}.recorded={file} cannot be used: {reason}") from None
        envs.append(replace(part, agents=agents))
    if not recordings:
        return design, {}
    controller = _limited(design, {series: len(runs) for series, runs in recordings.items()})
    return replace(design, envs=envs, controller=controller), recordings


def store_runs(study: StoredStudy, recordings: Recordings) -> None:
    """Store each recorded run that is missing from the store or is damaged there."""
    for (env, agent), runs in recordings.items():
        series = study.series[env, agent]
        for index, recorded in enumerate(runs):
            run = StoredRun(series.home / str(index), series.seed(index))
            described = [ReportedCurve(name, curve.window, is_dense=True) for name, curve in recorded.curves.items()]
            record = RunRecord(
                score=recorded.numbers.get(study.parts[env].score.label, 0.0),
                seed=run.seed,
                study=NO_STUDY,
                attempt=NO_STUDY,
                steps=None,
                wall_seconds=0.0,
                cpu_seconds=0.0,
                source=None,
                versions={},
                plan=Plan(study.parts[env].question, keeps_policies=False),
                outcome=Outcome(dict(recorded.numbers), curves=described),
            )
            run.attempt_of(record).folder.mkdir(parents=True, exist_ok=True)
            if described:
                write_reported(run.attempt_of(record), list(recorded.curves.values()))
            if run.record() is None:
                run.set_aside("its record was damaged")
                run.finish(record)
