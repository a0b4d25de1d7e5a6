"""The stored blocks of an evaluation, episode by episode."""

from collections.abc import Sequence

from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.result import Trial
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.runs import ScoredRun
from rlcompare.spec.design import PLACES


def _repeats_one_block(blocks: Sequence[tuple[float, ...]]) -> bool:
    """Tell whether all blocks have the same scores, in a way that chance would hardly give."""
    if len(set(blocks)) != 1:
        return False
    distinct = len(set(blocks[0]))
    return (distinct > 2 and len(blocks) > 1) or (distinct > 1 and len(blocks) > 2)


def _doubts_from_the_checks(study: StoredStudy) -> list[Caveat]:
    """List what was found when the policies were loaded and tried."""
    (part,) = study.design.envs
    doubted: dict[str, tuple[str, ...]] = {}
    for name in part.agents:
        if doubt := study.settings.of_agent(part.name, name).logging.get(PLACES, {}).get("doubt"):
            doubted[doubt] = (*doubted.get(doubt, ()), name)
    return [Caveat(Kind.DOUBTED_POLICY, names, (doubt,)) for doubt, names in doubted.items()]


def episodes_of(study: StoredStudy, trials: Sequence[Trial], position: int) -> tuple[list[ScoredRun], list[Caveat]]:
    """List the episodes of these blocks, each with its value of the score at `position`, and the caveats about them."""
    (part,), episodes = study.design.envs, []
    played, blocks = part.question.score_episodes(), {agent: list[tuple[float, ...]]() for agent in part.agents}
    for trial in trials:
        standing = study.answered[trial]
        values, record = standing.answers[position].episodes, standing.record
        assert record is not None
        blocks[trial.agent].append(values)
        seeds = played.seeds(study.series[trial.series].recipe.run_seed(trial.index, "evaluation"))
        costs = (round(seconds / played.count, 4) for seconds in (record.cpu_seconds, record.wall_seconds))
        cpu_seconds, wall_seconds = costs
        for index, (seed, value) in enumerate(zip(seeds, values, strict=True), trial.index * played.count):
            episodes.append(
                ScoredRun(trial.agent, index, seed, value, cpu_seconds, wall_seconds, reused=record.study != study.key)
            )
    repeating = tuple(agent for agent, own in blocks.items() if _repeats_one_block(own))
    caveats = [Caveat(Kind.REPEATED_BLOCKS, repeating, figures={"size": played.count})] if repeating else []
    return episodes, [*caveats, *_doubts_from_the_checks(study)]
