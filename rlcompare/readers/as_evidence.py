"""Convert the records that were read for one env into `Evidence`."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from rlcompare.errors import InputError
from rlcompare.evidence import runs
from rlcompare.evidence.caveats import Caveat, Kind, distinct
from rlcompare.evidence.curve_caveats import ABOUT_CURVES
from rlcompare.evidence.findings import (
    Evaluated,
    Evidence,
    Logged,
    LoggedReach,
    Provenance,
    ScoreDefinition,
    collector_named,
    stored_rule,
)
from rlcompare.evidence.runs import ScoredRun
from rlcompare.evidence.scores_csv import FAILED, REUSED, Meaning
from rlcompare.readers.options import Options
from rlcompare.readers.records import Record
from rlcompare.readers.scoring import Scored
from rlcompare.spec.curve import Curve

CURVE_POINTS = 100


def _thinned(curve: Curve) -> runs.Points:
    """Return at most `CURVE_POINTS` evenly spaced points of the smoothed curve."""
    steps, heights = curve.smoothed()
    kept = np.unique(np.linspace(0, len(steps) - 1, CURVE_POINTS).round().astype(int))
    kept = kept[np.isfinite(heights[kept])]
    return list(zip(steps[kept].tolist(), heights[kept].tolist(), strict=True))


def _scored_runs(agent: str, records: Sequence[Record]) -> list[ScoredRun]:
    """Convert an agent's records to scored runs.

    A study's runs keep their numbers, so a run without a score leaves a gap.
    """
    own_numbers = all(record.collected_by and record.number is not None for record in records)
    scored = []
    for place, record in enumerate(records):
        exported = record.exported
        note = exported.note if exported else ""
        run = ScoredRun(
            agent,
            int(record.number or 0) if own_numbers else place,
            record.seed,
            record.score,
            record.cpu_seconds,
            exported.wall_seconds if exported else None,
            record.steps,
            FAILED in note,
            REUSED in note,
            None if record.curve is None else _thinned(record.curve),
            record.file,
            record.line,
            record.number is not None,
            unreached=record.is_unreached,
        )
        scored.append(run)
    return scored


def _definition(records: Sequence[Record], metrics: tuple[str, ...], options: Options, scored: Scored) -> Logged:
    curve = next((record.curve for record in records if record.curve is not None), None)
    if curve is None:
        return Logged(metrics)
    if options.rule.kind == "reach":
        return LoggedReach(metrics, *options.rule, curve.window, scored.budget, scored.lowest_is_best)
    return Logged(metrics, *options.rule, curve.window)


def _direction(records: Sequence[Record]) -> bool | None:
    """Return whether rlcompare's own exports say that higher scores are better, or None if they do not say."""
    said: dict[bool, Record] = {}
    for record in records:
        if record.exported is not None and record.exported.maximize is not None:
            said.setdefault(record.exported.maximize, record)
        elif record.exported is not None and record.exported.meaning is not None:
            said.setdefault(
                record.exported.meaning.tested.controller.on_score(record.exported.score_name).maximize, record
            )
    if len(said) > 1:
        raise InputError(
            f"{said[True].place} says that higher scores are better, and {said[False].place} that lower ones are. "
            "Analyse one study at a time."
        )
    return next(iter(said), None)


def _rescored(stored: ScoreDefinition, new: ScoreDefinition) -> ScoreDefinition:
    """Return the new score definition, with the metric of the curves that were stored beside rlcompare's own tables."""
    metrics = stored.metrics if isinstance(stored, Logged) else ("the stored curve",)
    return replace(new, metrics=(stored.metric,) if isinstance(stored, Evaluated) else metrics)


def _about_rescoring(evidence: Evidence, meaning: Meaning, options: Options) -> Iterator[Caveat]:
    earlier = f"{meaning.tested.controller.name} with score={stored_rule(meaning.score)}"
    yield Caveat(Kind.REANALYSIS, subjects=(earlier,))
    may_be_thinned = meaning.score.own if isinstance(meaning.score, Evaluated) else evidence.agents
    full = (run.agent for run in evidence.runs if run.curve and len(run.curve) == CURVE_POINTS)
    if thinned := tuple(agent for agent in dict.fromkeys(full) if agent in may_be_thinned):
        yield Caveat(Kind.THINNED_OWN_CURVES, thinned, (str(options.rule),), {"points": CURVE_POINTS})


def _with_meaning(evidence: Evidence, records: Sequence[Record], options: Options) -> Evidence:
    """Add what rlcompare's own exports say about these records: the direction, definition, controller and caveats."""
    exported = [(record, record.exported) for record in records if record.exported is not None]
    meanings = list({id(row.meaning): row.meaning for _, row in exported if row.meaning is not None}.values())
    caveats = [*evidence.caveats, *(caveat for meaning in meanings for caveat in meaning.caveats)]
    evidence = replace(evidence, maximize=_direction(records))
    if exported and evidence.maximize is None:
        caveats.append(Caveat(Kind.UNKNOWN_DIRECTION, subjects=(exported[0][0].file,)))
    if not meanings:
        if evidence.collector and not evidence.collector.adaptive and not all(row.used for _, row in exported):
            caveats.append(Caveat(Kind.INCOMPLETE, figures={"runs": len(records)}))
        return replace(evidence, caveats=distinct(caveats))
    first, agents = meanings[0], evidence.agents
    were_renamed = len(meanings) == 1 and len(exported) == len(records) and not set(agents) <= set(first.tested.agents)
    if options.agents is None and not were_renamed:  # An unfinished study may have no row of an agent yet.
        agents = tuple(dict.fromkeys([*first.tested.agents, *agents]))
    collectors = [meaning.collector for meaning in meanings if meaning.collector]
    if any(meaning.tested != first.tested for meaning in meanings):
        caveats.append(Caveat(Kind.REANALYSIS, subjects=tuple(each.tested.controller.name for each in meanings[1:])))
    score = first.score if all(meaning.score == first.score for meaning in meanings) else evidence.score
    if any(record.curve is not None for record, _ in exported):
        score = _rescored(first.score, evidence.score)
        of_the_stored_rule = [each for meaning in meanings for each in meaning.caveats if each.kind in ABOUT_CURVES]
        caveats = [each for each in caveats if each in evidence.caveats or each not in of_the_stored_rule]
        caveats += _about_rescoring(evidence, first, options)
    return replace(
        evidence,
        agents=agents,
        runs=sorted(evidence.runs, key=lambda run: agents.index(run.agent)),
        score=score,
        collector=max(collectors, key=lambda collector: collector.adaptive, default=evidence.collector),
        tested=first.tested,
        caveats=distinct(caveats),
    )


def evidence_of(
    env: str, scored: Scored, metrics: tuple[str, ...], options: Options, caveats: list[Caveat]
) -> Evidence:
    """Build the evidence for one env from its scored runs."""
    agents = scored.agents
    records = [record for each in agents.values() for record in each]
    collectors = filter(None, map(collector_named, sorted({record.collected_by for record in records})))
    keys = {key: list(value) if key == "agents" else value for key, value in options.as_keys().items() if value}
    evidence = Evidence(
        env=env,
        task=env,
        agents=tuple(agents),
        runs=[run for agent, each in agents.items() for run in _scored_runs(agent, each)],
        score=_definition(records, metrics, options, scored),
        collector=max(collectors, key=lambda collector: collector.adaptive, default=None),
        in_planned_order=all(record.collected_by for record in records),
        caveats=[*caveats, *scored.caveats],
        provenance=Provenance(keys=keys),
        score_name=next((record.exported.score_name for record in records if record.exported), ""),
    )
    evidence = _with_meaning(evidence, records, options)
    if any(record.curve is not None for record in records) and (options.rule.kind == "reach" or scored.was_reach):
        # Fewer steps are better, whichever way the metric goes.
        return replace(evidence, maximize=options.rule.kind != "reach" and not scored.lowest_is_best)
    return evidence
