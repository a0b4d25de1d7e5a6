"""The steps at which a study reads its agents' learning curves. They follow from each agent's first runs."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rlcompare.analysis.standing import Standing, scored_curve
from rlcompare.errors import InputError
from rlcompare.spec.design import EnvDesign
from rlcompare.spec.grid import ALIKE_RATES, AS_LOGGED, Grid, shared_grid
from rlcompare.spec.measurements import Question

FIRST_RUNS = 2  # Two runs show whether an agent logs the same steps each time.


def needs_a_grid(part: EnvDesign) -> bool:
    """Tell whether the agents' curves may have different steps. rlcompare measures all built-in agents alike."""
    reads_whole_curves = any(score.parsed_rule.reads_the_whole_curve for score in part.named_scores.values())
    return reads_whole_curves and not all(agent.is_built_in for agent in part.agents.values())


def _grid(question: Question, first_runs: Mapping[str, Sequence[Standing]]) -> Grid:
    rule = question.score.parsed_rule
    if not rule.reads_the_whole_curve:
        return AS_LOGGED
    found = {a: [c for run in runs if (c := scored_curve(run, question))] for a, runs in first_runs.items()}
    if all(each.has_steps for own in found.values() for each in own):
        curves = {agent: [each.curve for each in own] for agent, own in found.items()}
        return shared_grid(rule, curves, budget=question.steps, is_a_study=True)
    counts = {agent: len(own[0].curve.steps) for agent, own in found.items() if own}
    fewest, most = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
    if counts[most] > ALIKE_RATES * counts[fewest]:
        raise InputError(
            f"score={rule} would favour {most}, which has {counts[most]:,} values where {fewest} has "
            f"{counts[fewest]:,}. Give each value its step, so that the curves can be read at the same steps"
        )
    return AS_LOGGED


def with_grids(question: Question, first_runs: Mapping[str, Sequence[Standing]]) -> Question:
    """Add each score's grid to a question, from each agent's first runs. Raises an InputError if there is none."""
    grids = tuple(_grid(each, first_runs) for each in question.each())
    return question if set(grids) == {AS_LOGGED} else replace(question, grids=grids)
