"""The evidence on each env of a suite, joined into one."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, distinct
from rlcompare.evidence.findings import Evidence, Provenance


def located(caveats: Mapping[str, Sequence[Caveat]]) -> list[Caveat]:
    """Merge the caveats that several envs share, and add up their counts. Each names its envs, unless it has all."""
    places: dict[object, tuple[Caveat, list[str]]] = {}
    for env, own in caveats.items():
        for caveat in distinct(list(own)):
            places.setdefault(caveat.content, (caveat, []))[1].append(env)
    return [
        replace(caveat.times(len(envs)), envs=() if len(envs) == len(caveats) else tuple(envs))
        for caveat, envs in places.values()
    ]


def _provenance(parts: Sequence[Evidence]) -> Provenance:
    versions: dict[str, set[str]] = {}
    for part in parts:
        for name, seen in part.provenance.versions.items():
            versions.setdefault(name, set()).update(seen)
    return Provenance(
        command=parts[0].provenance.command,
        keys=parts[0].provenance.keys,
        versions={name: sorted(seen) for name, seen in versions.items()},
        extra_cpu_seconds=sum(part.provenance.extra_cpu_seconds for part in parts),
        evaluation_cpu_seconds=sum(part.provenance.evaluation_cpu_seconds for part in parts),
    )


def _direction(parts: Sequence[Evidence]) -> bool | None:
    said = {part.maximize: part.env for part in parts if part.maximize is not None}
    if len(said) > 1:
        raise InputError(
            f"Higher scores are better on {said[True]}, and lower ones on {said[False]}. A suite needs one direction."
        )
    return next(iter(said), None)


def joined(parts: Sequence[Evidence]) -> Evidence:
    """Join the evidence on each env into the evidence of one suite. `Evidence.split` gives the parts back."""
    collectors = [part.collector for part in parts if part.collector]
    attempts = [replace(row, env=part.env) for part in parts for row in part.attempts or ()]
    tested = [part.tested for part in parts if part.tested]
    return Evidence(
        env=" + ".join(part.env for part in parts),
        agents=tuple(dict.fromkeys(agent for part in parts for agent in part.agents)),
        runs=[replace(run, env=part.env) for part in parts for run in part.runs],
        score=parts[0].score,
        maximize=_direction(parts),
        collector=max(collectors, key=lambda collector: collector.adaptive, default=None),
        in_planned_order=all(part.in_planned_order for part in parts),
        tested=max(tested, key=lambda method: len(method.envs), default=None),
        caveats=located({part.env: part.caveats for part in parts}),
        provenance=_provenance(parts),
        attempts=None if parts[0].attempts is None else attempts,
        parts=[replace(part, runs=[], attempts=None) for part in parts],
        score_name=parts[0].score_name,
    )
