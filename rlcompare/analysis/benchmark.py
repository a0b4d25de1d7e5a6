"""How a suite's controller takes scores that exist: in one look at all of them, or as a sequential replay."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.suite import GROUP_SIZE
from rlcompare.controllers.suite_layout import Counts, default_interims
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence
from rlcompare.spec.design import Method

SIZING = ("group_size", "interims")


def with_envs_to_come(parts: Sequence[Evidence], tested: Method) -> list[Evidence]:
    """Add empty evidence for each env of the tested suite that has no runs yet.

    An unfinished suite's export has no row for such an env, and a suite must not lose an env unnoticed. Nothing is
    added if the user chose the envs, or if they were renamed.
    """
    by_env = {part.env: part for part in parts}
    keys = parts[0].provenance.keys
    were_renamed = any(part.tested == tested and part.env not in tested.envs for part in parts)
    if keys.get("env") or keys.get("envs") or were_renamed:
        return list(parts)
    empty = replace(parts[0], runs=[], caveats=[])
    return [by_env.get(env) or replace(empty, env=env, task=env) for env in dict.fromkeys([*tested.envs, *by_env])]


def still_fitting(options: FreeForm, asked: FreeForm, tested: Method, evidence: Evidence) -> FreeForm:
    """Return an earlier test's options, without those that no longer apply.

    Those are the ones that were set for other envs or agents, or for one look where this test is sequential, or the
    reverse.
    """
    envs = {part.env for part in evidence.parts}
    same_runs = envs == set(tested.envs) and set(evidence.agents) == set(tested.agents)
    same_looks = (options.get("interims") == 1) == (tested.controller.options.get("interims") == 1)
    kept = dict(options)
    if "group_size" not in asked and (not same_looks or (not same_runs and isinstance(kept.get("group_size"), dict))):
        kept["group_size"] = None
    if "shared_seeds" not in asked and isinstance(kept.get("shared_seeds"), list):
        groups = ([env for env in group if env in envs] for group in kept["shared_seeds"])
        kept["shared_seeds"] = [group for group in groups if len(group) > 1] or None
    return kept


def _as_option(sizes: Counts, agents: Sequence[str]) -> int | Counts:
    every = {own.get(agent) for own in sizes.values() for agent in agents}
    return (every.pop() or 0) if len(every) == 1 else sizes


def _why_replayed(evidence: Evidence, options: FreeForm, counts: Counts, usual: int) -> Caveat | None:
    """Return the caveat that says why the scores are replayed sequentially, or None if one look should be taken."""
    collector, interims = evidence.collector, options.get("interims")
    if collector is not None and collector.adaptive:
        if interims == 1:
            raise InputError(
                f"These scores were collected by controller={collector.name}, which chose when to stop by looking at "
                "them. One look is valid only for numbers of runs that were set beforehand: leave out "
                "controller.interims=1."
            )
        return Caveat(Kind.REPLAYED_AS_COLLECTED, subjects=(collector.name,))
    if interims == 1:
        return None
    if any(options.get(key) is not None for key in SIZING):
        return Caveat(Kind.REPLAYED_ON_REQUEST)
    for env, own in counts.items():
        if len(own) > 1 and (few := [agent for agent, runs in own.items() if runs < 2]):
            return Caveat(Kind.REPLAYED_FOR_TOO_FEW, (few[0],), (env,), {"interims": usual})
    return None


def sizing(evidence: Evidence, options: FreeForm) -> tuple[FreeForm, Caveat]:
    """Choose `group_size` and `interims` for these scores, and return them with a caveat that gives the reason."""
    counts = {part.env: {agent: len(own) for agent, own in part.scores().items()} for part in evidence.split()}
    size, usual = options.get("group_size"), default_interims(len(counts), bool(options.get("each_env")))
    replayed = _why_replayed(evidence, options, counts, usual)
    if replayed is not None and size is None:
        size = GROUP_SIZE
    if not isinstance(size, Mapping):
        sizes = {env: {a: runs if size is None else size for a, runs in own.items()} for env, own in counts.items()}
        size = _as_option(sizes, evidence.agents)
    if replayed is None:
        return {"group_size": size, "interims": 1}, Caveat(Kind.ONE_LOOK, figures={"interims": usual})
    interims = options.get("interims")
    return {"group_size": size, "interims": usual if interims is None else interims}, replayed
