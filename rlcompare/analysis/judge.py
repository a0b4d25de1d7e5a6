"""Turn evidence into findings. Studies, users' files and the Python API all go through this module."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from rlcompare.analysis import benchmark, checks
from rlcompare.analysis.reaching import without_empty_verdicts
from rlcompare.controllers import registry
from rlcompare.controllers.base import Controller, Family
from rlcompare.controllers.paired import Paired
from rlcompare.controllers.registry import EXTENDS, RECORDED, SCORES, Choice
from rlcompare.controllers.result import FreeForm, Result
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evaluated, Evidence, Finding, Logged, Played, stored_rule
from rlcompare.evidence.suites import joined, located
from rlcompare.readers.episodes.order import refuse_sorted_episodes
from rlcompare.spec.design import Method
from rlcompare.spec.score_list import asked_scores, refuse_shared, unit_of


@dataclass(frozen=True)
class Request:
    """What the user specified of the method. The rest comes from the evidence's earlier test, or from the defaults.

    `scores` has the `maximize` and the `margin` that the user gave a score of its own, by the score's name.
    """

    controller: Choice | None = None
    options: FreeForm = field(default_factory=dict)
    seed: int | None = None
    require: str | None = None
    scores: dict[str, FreeForm] = field(default_factory=dict)

    def for_scores(self, score: Any) -> "Request":
        """Add what the value of the key `score` says about the test."""
        if score is None:
            return self
        given = {name: {"maximize": own.maximize, "margin": own.margin} for name, own in asked_scores(score).items()}
        stated = {name: {key: value for key, value in own.items() if value is not None} for name, own in given.items()}
        return dataclasses.replace(self, scores=stated)

    def continues(self, tested: Method | None) -> bool:
        if tested is None or self.controller is None:
            return tested is not None
        if self.controller.target is not None:
            return self.controller.target == tested.controller.target
        return self.controller.name == tested.controller.name and tested.controller.target is None

    def choice(self, evidence: Evidence | None = None) -> Choice:
        """Choose the controller and its options for one score."""
        usual = Paired.name if evidence is not None and evidence.is_of_episodes else registry.DEFAULT
        tested, choice = evidence.tested if evidence else None, self.controller or Choice({"name": usual})
        if evidence is not None and tested is not None and self.continues(tested):
            if tested.controller.target is not None and self.controller is None:
                raise InputError(
                    f"These scores were judged by {tested.controller.target}, and rlcompare imports no code on a "
                    f"file's word. If you trust it, add controller._target_={tested.controller.target}."
                )
            choice = Choice(choice.config | {"name": tested.controller.name} | _for_evidence(tested, evidence))
        if evidence is not None and evidence.maximize is not None:
            choice = choice.with_options({"maximize": evidence.maximize})
        choice = choice.with_options(self.options)
        if evidence is None:
            return choice
        choice = choice.with_options(self.scores.get(evidence.score_name, {}))
        if stored_rule(evidence.score).kind == "reach":  # Fewer steps are better, whichever way the metric goes.
            choice = choice.with_options({"maximize": False})
        return choice.requiring(self.require)

    def seed_for(self, evidence: Evidence) -> int:
        earlier = evidence.tested.seed if evidence.tested and self.continues(evidence.tested) else 0
        return earlier if self.seed is None else self.seed

    def joins_envs(self, evidence: Sequence[Evidence]) -> bool:
        """Tell whether the controller takes all the envs together, and gives one verdict over them."""
        over_envs = [
            bool(each.design.method().envs) if each.design else self.choice(each).kind().over_envs for each in evidence
        ]
        tested = {each.tested.key() for each in evidence if each.tested}
        if any(over_envs) and self.controller is None and (not all(over_envs) or len(tested) > 1):
            raise InputError(
                "Some of these scores are from a suite, and others are not from the same one. Say how to judge them: "
                f"controller={registry.DEFAULT_OVER_ENVS} for one verdict over all envs, or "
                f"controller={registry.DEFAULT} for one on each."
            )
        return any(over_envs)


AS_TESTED = Request()
UNNAMED_ENV = "the env"


def _for_evidence(tested: Method, evidence: Evidence) -> FreeForm:
    """Return an earlier test's options for one score. Those with a value for each agent lose the agents left out."""
    earlier = tested.controller.on_score(evidence.score_name).without(SCORES)
    left_out = set(tested.agents) - set(evidence.agents)
    options = earlier.options | earlier.additions
    for key in (*earlier.options, RECORDED):
        if isinstance(options.get(key), dict):
            options[key] = {agent: each for agent, each in options[key].items() if agent not in left_out}
    return options


def of_first_score(evidence: Sequence[Evidence]) -> list[Evidence]:
    return [each for each in evidence if each.score_name == evidence[0].score_name]


def _grouped_for_one_score(parts: list[Evidence], request: Request) -> list[Evidence]:
    if not request.joins_envs(parts):
        return parts
    if not all(part.env for part in parts):
        if len(parts) > 1:
            raise InputError("Some of these scores have no env, and a suite needs each one's. Set layout=PATTERN.")
        parts = [replace(parts[0], env=UNNAMED_ENV)]
    if parts[0].tested is not None and parts[0].tested.envs and request.continues(parts[0].tested):
        parts = benchmark.with_envs_to_come(parts, parts[0].tested)
    return [joined(parts)]


def grouped(evidence: Sequence[Evidence], request: Request) -> list[Evidence]:
    """Group each score's evidence so that each group gets one finding.

    A group is one env, or all envs together if the controller takes them so.
    """
    by_score: dict[str, list[Evidence]] = {}
    for each in evidence:
        by_score.setdefault(each.score_name, []).extend(each.split())
    return [group for parts in by_score.values() for group in _grouped_for_one_score(parts, request)]


def _sized_for_one_env(evidence: Evidence, choice: Choice) -> Choice:
    kind, collector = choice.kind(), evidence.collector
    if collector is not None and collector.adaptive and not kind.adaptive:
        raise InputError(
            f"These scores were collected by controller={collector.name}, which chose when to stop by looking at them. "
            f"controller={choice.name} is valid only for a number of runs that was set beforehand. "
            f"Use {f'controller={collector.name}' if collector.name in registry.CONTROLLERS else 'that controller'}."
        )
    counts = {agent: len(scores) for agent, scores in evidence.scores().items()}
    return choice.with_options(kind.options_for_scores(choice.options, counts)).completed()


def _sized_over_envs(evidence: Evidence, choice: Choice, request: Request) -> tuple[Choice, Caveat]:
    options, tested = choice.options, evidence.tested
    if tested is not None and request.continues(tested):
        options = benchmark.still_fitting(options, request.options, tested, evidence)
    sizing, reason = benchmark.sizing(evidence, options)
    choice = choice.with_options(options | sizing).completed()
    if not evidence.in_planned_order:
        checks.refuse_copied_envs(evidence.split())
    return choice, reason


def unit_of_score(evidence: Evidence) -> object:
    score = evidence.score
    metric: object
    if isinstance(score, Evaluated | Played):
        metric = score.metric
    elif isinstance(score, Logged):
        metric = score.metrics
    else:
        metric = score
    return unit_of(stored_rule(score), metric)


def _over_scores(choice: Choice, scores: Sequence[Evidence], request: Request) -> Choice:
    """Give the first score's choice each score's direction and margin."""
    if len(scores) == 1:
        return choice
    if request.options.get("margin") is not None and not choice.kind().over_envs:
        sharing = [each for each in scores if "margin" not in request.scores.get(each.score_name, {})]
        refuse_shared("controller.margin", {each.score_name: unit_of_score(each) for each in sharing})
    own = {each.score_name: request.choice(each) for each in scores}
    return choice.with_scores({name: (each.maximize, each.options.get("margin")) for name, each in own.items()})


def _require_the_right_unit(evidence: Evidence, choice: Choice) -> None:
    if any(part.is_of_episodes for part in evidence.split()) and not choice.takes_episodes:
        raise InputError(
            f"These scores are episodes of trained policies, and controller={choice.name} would take each for a "
            "training run. Leave out the key controller."
        )
    if choice.takes_episodes and not evidence.is_of_episodes:
        raise InputError(
            "controller=paired judges the episodes of trained policies. If these are such, add unit=episode."
        )


def _method(scores: Sequence[Evidence], request: Request, every_env: tuple[str, ...]) -> tuple[Method, list[Caveat]]:
    """Choose how to judge the scores of one group.

    For a suite, also return a caveat that says why it gets one look or a sequential replay.
    """
    evidence = scores[0]
    if evidence.design is not None and request is AS_TESTED:
        return evidence.design.method(), []
    choice, seed, reasons = request.choice(evidence), request.seed_for(evidence), []
    _require_the_right_unit(evidence, choice)
    envs = every_env if issubclass(choice.kind(), Family) else ()
    if choice.kind().over_envs:
        choice, reason = _sized_over_envs(evidence, choice, request)
        envs, reasons = tuple(part.env for part in evidence.parts), [reason]
    else:
        choice = _sized_for_one_env(evidence, choice)
    if evidence.is_of_episodes and not evidence.in_planned_order:
        for own in scores:
            refuse_sorted_episodes({agent: [column] for agent, column in own.scores().items()})
    elif choice.is_adaptive and not evidence.in_planned_order:
        for part in (part for own in scores for part in own.split()):
            checks.refuse_sorted(part, "controller.interims=1" if choice.kind().over_envs else "controller=fixed")
    method = Method(_over_scores(choice, scores, request), seed, evidence.agents, envs)
    if EXTENDS in choice.config and _earlier_design(evidence, method):  # Another design has no earlier verdicts.
        method = replace(method, controller=method.controller.without(EXTENDS))
    return method, reasons


def _replayed(scores: Sequence[Evidence], method: Method) -> Controller:
    columns: dict[Any, list[tuple[float, ...] | None]] = defaultdict(list)
    most = len(scores[0].runs) + 100_000  # A number past that can only follow a gap.
    values = zip(*([run.score for run in each.runs] for each in scores), strict=True)
    for run, own in zip(scores[0].runs, values, strict=True):
        column = columns[(run.env, run.agent) if run.env else run.agent]
        if run.index == len(column):
            column.append(own)
        elif run.index <= most:
            column += [None] * (run.index - len(column)) + [own]
    return registry.replay(method.new_controller(), columns)


def _sorted(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(sorted(names))


def _earlier_design(evidence: Evidence, method: Method) -> str | None:
    """Name the controller that has already tested these scores with another design, or return None.

    Joining studies of fixed size into one family or suite does not count as another design.
    """
    tested, collector = evidence.tested, evidence.collector
    if method.envs and collector is not None and not collector.adaptive and (tested is None or not tested.envs):
        return None
    if tested is None:
        return collector.name if collector and collector.name != method.controller.name else None
    keys = {
        Method(each.controller, each.seed, *map(_sorted, (each.agents, each.envs))).key() for each in (tested, method)
    }
    return tested.controller.name if len(keys) > 1 else None


def _caveats(evidence: Evidence, method: Method, statement: Statement, result: Result) -> list[Caveat]:
    """List the caveats of the evidence on each env, and those that come of judging it by this method."""
    by_env = {}
    for part in evidence.split():
        caveats = [*part.caveats, *checks.of_runs(part, statement, result.finished, len(evidence.parts))]
        earlier = _earlier_design(part, method)
        if earlier is not None and all(caveat.kind is not Kind.REANALYSIS for caveat in caveats):
            caveats.insert(0, Caveat(Kind.REANALYSIS, subjects=(earlier,)))
        by_env[part.env] = caveats
    return located(by_env)


def _with_known_direction(evidence: Evidence) -> Evidence:
    return replace(evidence, caveats=[each for each in evidence.caveats if each.kind is not Kind.UNKNOWN_DIRECTION])


@contextmanager
def _naming(env: str, several: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"On {env}: {error}" if several else str(error)) from None


def _finding(
    scores: Sequence[Evidence], method: Method, judged: Sequence[tuple[Statement, Result]], reasons: list[Caveat]
) -> Finding:
    findings = []
    for evidence, (statement, result) in zip(scores, judged, strict=True):
        caveats = [*reasons, *_caveats(evidence, method, statement, result)]
        name = evidence.score_name if len(scores) > 1 else ""
        result = without_empty_verdicts(result, evidence, method.controller.on_score(name).options.get("margin"))
        findings.append(Finding(evidence, method, statement, result, caveats, score_name=name))
    return Finding.of_scores(findings)


def _conclusions(controller: Controller, intervals: bool) -> list[tuple[Statement, Result]]:
    """Return the controller's statement and result for each score."""
    result = controller.result(intervals=intervals)
    by_score = [(controller.statement_on(name), own) for name, own in result.by_score.items()]
    return by_score or [(controller.statement(), result)]


def judge(
    evidence: Sequence[Evidence],
    request: Request = AS_TESTED,
    *,
    intervals: bool = True,
    told: Controller | None = None,
    replayed: dict[str, Controller] | None = None,
) -> list[Finding]:
    """Give a finding for each env, or one for all of them if the controller takes them together.

    Args:
        evidence: An entry for each env and score.
        intervals: False skips the intervals and paths, which take most of the time.
        told: A study's own controller, which has already been told this evidence.
        replayed: By env, the controllers that an earlier call replayed. Those that this call replays are added.
    """
    if "maximize" in request.options or any("maximize" in own for own in request.scores.values()):
        evidence = [_with_known_direction(part) for each in evidence for part in each.split()]
    groups: dict[str, list[Evidence]] = {}
    for each in grouped(evidence, request):
        groups.setdefault(each.env, []).append(each)
    every_env, replayed = tuple(sorted(map(str, groups))), {} if replayed is None else replayed
    methods: dict[str, Method] = {}
    reasons: dict[str, list[Caveat]] = {}
    families: dict[str, list[Evidence]] = {}
    judged: dict[str, list[tuple[Statement, Result]]] = {}
    for env, scores in groups.items():
        with _naming(env, len(groups) > 1):
            method, reasons[env] = _method(scores, request, every_env)
            methods[env] = method
            if told is None and issubclass(method.controller.kind(), Family):
                families.setdefault(replace(method, agents=()).key(), []).append(scores[0])
                continue
            controller = replayed[env] = told or replayed.get(env) or _replayed(scores, method)
        judged[env] = _conclusions(controller, intervals)
    for members in families.values():
        method = methods[members[0].env]
        family = method.controller.build_family(method.seed)
        for env, result in family.results({each.env: each.scores() for each in members}, intervals).items():
            judged[env] = [(family.statement(result), result)]
    return [_finding(scores, methods[env], judged[env], reasons[env]) for env, scores in groups.items()]


def comparable(evidence: Sequence[Evidence]) -> list[Evidence]:
    """Keep the evidence that has two agents or more."""
    if kept := [each for each in evidence if len(each.agents) > 1]:
        return kept
    found = "; ".join(f"{each.agents[0]} on {each.env}" if each.env else each.agents[0] for each in evidence)
    raise InputError(
        f"A comparison needs two agents on one env, and there is only {found[:300]}. If the agents' names were "
        "misread, set agent_column=NAME or layout=PATTERN. If files were skipped for want of a metric, set metric=NAME."
    )
