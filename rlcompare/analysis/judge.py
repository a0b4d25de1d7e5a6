"""The one way from evidence to a finding, for a study, for users' files and from Python."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from rlcompare.analysis import benchmark, checks
from rlcompare.controllers import registry
from rlcompare.controllers.base import Controller, Family
from rlcompare.controllers.registry import Choice
from rlcompare.controllers.result import FreeForm, Result
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence, Finding
from rlcompare.evidence.suites import joined, located
from rlcompare.spec.design import Method


@dataclass(frozen=True)
class Request:
    """What the user said of the method. Evidence that was tested before supplies the rest, and else the defaults do."""

    controller: Choice | None = None
    options: FreeForm = field(default_factory=dict)
    seed: int | None = None

    def continues(self, tested: Method | None) -> bool:
        if tested is None or self.controller is None:
            return tested is not None
        if self.controller.target is not None:
            return self.controller.target == tested.controller.target
        return self.controller.name == tested.controller.name and tested.controller.target is None

    def choice(self, evidence: Evidence | None = None) -> Choice:
        tested, choice = evidence.tested if evidence else None, self.controller or Choice({"name": registry.DEFAULT})
        if evidence is not None and tested is not None and self.continues(tested):
            if tested.controller.target is not None and self.controller is None:
                raise InputError(
                    f"These scores were judged by {tested.controller.target}, and rlcompare imports no code on a "
                    f"file's word. If you trust it, add controller._target_={tested.controller.target}."
                )
            choice = Choice(choice.config | {"name": tested.controller.name} | _for_agents(tested, evidence.agents))
        if evidence is not None and evidence.maximize is not None:
            choice = choice.with_options({"maximize": evidence.maximize})
        return choice.with_options(self.options)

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


def _for_agents(tested: Method, agents: Sequence[str]) -> FreeForm:
    """Return the options of an earlier test. Those with a value for each agent lose the agents that were left out."""
    return {
        key: {agent: each for agent, each in value.items() if agent in agents or agent not in tested.agents}
        if isinstance(value, dict)
        else value
        for key, value in tested.controller.options.items()
    }


def grouped(evidence: Sequence[Evidence], request: Request) -> list[Evidence]:
    """Group the evidence into what gets one finding: each env, or all of them together if the controller asks so."""
    parts = [part for each in evidence for part in each.split()]
    if not request.joins_envs(parts):
        return parts
    if not all(part.env for part in parts):
        if len(parts) > 1:
            raise InputError("Some of these scores have no env, and a suite needs each one's. Set layout=PATTERN.")
        parts = [replace(parts[0], env=UNNAMED_ENV)]
    if parts[0].tested is not None and parts[0].tested.envs and request.continues(parts[0].tested):
        parts = benchmark.with_envs_to_come(parts, parts[0].tested)
    return [joined(parts)]


def _sized_for_one_env(evidence: Evidence, choice: Choice) -> Choice:
    kind, collector = choice.kind(), evidence.collector
    if collector is not None and collector.adaptive and not kind.adaptive:
        raise InputError(
            f"These scores were collected by controller={collector.name}, which chose when to stop by looking at them. "
            f"controller={choice.name} is valid only for a number of runs that was set beforehand. "
            f"Use {f'controller={collector.name}' if collector.name in registry.CONTROLLERS else 'that controller'}."
        )
    if kind.adaptive and not evidence.in_planned_order:
        checks.refuse_sorted(evidence)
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
        if choice.is_adaptive:
            for part in evidence.split():
                checks.refuse_sorted(part, "controller.interims=1")
    return choice, reason


def _method(evidence: Evidence, request: Request, every_env: tuple[str, ...]) -> tuple[Method, list[Caveat]]:
    """Choose how to judge the evidence. Where it was open whether to look once or in sequence, also say why."""
    if evidence.design is not None and request is AS_TESTED:
        return evidence.design.method(), []
    choice, seed = request.choice(evidence), request.seed_for(evidence)
    if choice.kind().over_envs:
        choice, reason = _sized_over_envs(evidence, choice, request)
        return Method(choice, seed, evidence.agents, tuple(part.env for part in evidence.parts)), [reason]
    envs = every_env if issubclass(choice.kind(), Family) else ()
    return Method(_sized_for_one_env(evidence, choice), seed, evidence.agents, envs), []


def _replayed(evidence: Evidence, method: Method) -> Controller:
    scores: dict[Any, list[float | None]] = defaultdict(list)
    most = len(evidence.runs) + 100_000  # A number past that can only follow a gap.
    for run in evidence.runs:
        column = scores[(run.env, run.agent) if run.env else run.agent]
        if run.index == len(column):
            column.append(run.score)
        elif run.index <= most:
            column += [None] * (run.index - len(column)) + [run.score]
    return registry.replay(method.new_controller(), scores)


def _sorted(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(sorted(names))


def _earlier_design(evidence: Evidence, method: Method) -> str | None:
    """Name the controller that has looked at these scores in another way. Fixed studies may be judged together."""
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
        intervals: False skips the intervals and paths, which take most of the time.
        told: A study's own controller, which has already been told this evidence.
        replayed: By env, the controllers that an earlier call replayed. Those that this call replays are added.
    """
    if "maximize" in request.options:
        evidence = [_with_known_direction(part) for each in evidence for part in each.split()]
    groups, replayed = grouped(evidence, request), {} if replayed is None else replayed
    every_env = tuple(sorted(str(group.env) for group in groups))
    methods: dict[str, Method] = {}
    reasons: dict[str, list[Caveat]] = {}
    families: dict[str, list[Evidence]] = {}
    judged: dict[str, tuple[Statement, Result]] = {}
    for group in groups:
        with _naming(group.env, len(groups) > 1):
            method, reasons[group.env] = _method(group, request, every_env)
            methods[group.env] = method
            if told is None and issubclass(method.controller.kind(), Family):
                families.setdefault(replace(method, agents=()).key(), []).append(group)
                continue
            controller = replayed[group.env] = told or replayed.get(group.env) or _replayed(group, method)
        judged[group.env] = controller.statement(), controller.result(intervals=intervals)
    for members in families.values():
        method = methods[members[0].env]
        family = method.controller.build_family(method.seed)
        for env, result in family.results({each.env: each.scores() for each in members}, intervals).items():
            judged[env] = family.statement(result), result
    findings = []
    for group in groups:
        method, (statement, result) = methods[group.env], judged[group.env]
        caveats = [*reasons[group.env], *_caveats(group, method, statement, result)]
        findings.append(Finding(group, method, statement, result, caveats))
    return findings


def comparable(evidence: Sequence[Evidence]) -> list[Evidence]:
    """Keep the evidence that has two agents or more."""
    if kept := [each for each in evidence if len(each.agents) > 1]:
        return kept
    found = "; ".join(f"{each.agents[0]} on {each.env}" if each.env else each.agents[0] for each in evidence)
    raise InputError(
        f"A comparison needs two agents on one env, and there is only {found[:300]}. If the agents' names were "
        "misread, set agent_column=NAME or layout=PATTERN."
    )
