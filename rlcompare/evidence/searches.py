"""What a search tried and what it chose, as it is stored in summary.json."""

from collections.abc import Iterator
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Space
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.spec.design import Design
from rlcompare.spec.search import SearchRequest

RunOutcome = Literal["finished", "cut", "failed"]


class TriedRun(Struct, frozen=True):
    """One run of a search.

    Attributes:
        number: Which settings it had.
        index: Counts the seeds of those settings.
        share: The share of a full run that it cost.
        steps: That cost in training steps.
        score: Its score or, if it was cut, its metric at the cut. It is None if the run failed.
    """

    env: str
    number: int
    index: int
    seed: int
    share: float
    steps: int
    score: float | None
    outcome: RunOutcome


class AgentSearch(Struct, frozen=True):
    """The search for one agent, on one env or on all that share their settings.

    Attributes:
        settings: All that were proposed. The first are the agent's present ones.
        winner: The number of the winning settings, once there are any.
        has_a_cut: Whether its runs were judged at a cut.
        lacks_a_curve: Whether its runs were meant to be judged at a cut, but none had a score there.
        fresh: Under `rlcompare tune`, the winner's scores on new seeds, by env. None stands for a failed run.
    """

    agent: str
    envs: tuple[str, ...]
    settings: list[FreeForm]
    runs: list[TriedRun]
    winner: int | None
    has_a_cut: bool = False
    lacks_a_curve: bool = False
    fresh: dict[str, list[float | None]] = {}

    @property
    def spent(self) -> float:
        """The cost of the search on each env so far, in full runs."""
        return sum(run.share for run in self.runs) / len(self.envs)

    @property
    def best(self) -> FreeForm:
        return {} if self.winner is None else self.settings[self.winner]


class Tuning(Struct, frozen=True):
    """The searches of all agents.

    Attributes:
        untuned: The trained agents that keep their settings.
        cut_is_in_the_scores_units: False where the score counts steps, and the cut looks at the metric.
    """

    key: str
    request: SearchRequest
    maximize: bool
    searches: list[AgentSearch]
    is_finished: bool
    untuned: tuple[str, ...] = ()
    cut_is_in_the_scores_units: bool = True

    def space_of(self, search: AgentSearch) -> Space:
        return Space(self.request.spaces[search.agent], search.settings[0])

    def winners(self, design: Design) -> dict[tuple[str, str], FreeForm]:
        """Return the winning settings, by what the design's trials call the env and by agent."""
        names = {part.label: name for name, part in design.parts.items()}
        return {(names[env], search.agent): search.best for search in self.searches for env in search.envs}

    def on(self, env: str) -> "Tuning":
        """Keep the searches whose first env this is. So each search is kept with one env."""
        return replace(self, searches=[search for search in self.searches if search.envs[0] == env])

    def caveats(self) -> Iterator[Caveat]:
        yield Caveat(Kind.TUNED, tuple(self.request.spaces), figures={"budget": self.request.budget})
        if self.untuned:
            yield Caveat(Kind.UNTUNED, self.untuned)
        if uncut := tuple(dict.fromkeys(search.agent for search in self.searches if search.lacks_a_curve)):
            yield Caveat(Kind.UNCUT, uncut)
        has_several_places = len({search.envs for search in self.searches}) > 1
        for search in self.searches:
            dimensions, envs = self.space_of(search).dimensions, search.envs if has_several_places else ()
            outcomes = [run.outcome for run in search.runs]
            if (failed := outcomes.count("failed")) > max(1, outcomes.count("finished")):
                yield Caveat(
                    Kind.FAILED_TRIALS, (search.agent,), figures={"runs": failed, "of": len(outcomes)}, envs=envs
                )
            if edges := tuple(key for key, value in search.best.items() if dimensions[key].is_at_the_edge(value)):
                yield Caveat(Kind.AT_THE_EDGE, (search.agent,), edges, envs=envs)
