"""What a test of pairs must know of the study around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rlcompare.controllers.base import Names, pairs_of
from rlcompare.errors import InputError
from rlcompare.stats.multiplicity import Ladder


@dataclass(frozen=True)
class Scope:
    """Which hypotheses form the family, and how many runs they can get.

    Attributes:
        scores: How many scores are tested together. Each pair and score is one hypothesis.
        settled: The agents whose pairs with each other were tested by an earlier study, and are left out.
        recorded: For each agent that cannot be trained, how many runs of it exist.
    """

    scores: int = 1
    settled: tuple[str, ...] = ()
    recorded: Mapping[str, int] = field(default_factory=dict)

    def pairs(self, agents: Sequence[str], baseline: str | None) -> list[Names]:
        return [names for names in pairs_of(agents, baseline) if not set(names) <= set(self.settled)]

    def ladder(self, alpha: float, agents: Sequence[str], baseline: str | None, *, coarse: bool) -> Ladder:
        """Make the family's step-down. Shaffer's divisors need all pairs of the agents; otherwise they are Holm's."""
        if baseline is None and not self.settled:
            return Ladder(alpha, len(agents), all_pairs=True, coarse=coarse, scores=self.scores)
        return Ladder(alpha, 1 + len(self.pairs(agents, baseline)), all_pairs=False, coarse=coarse, scores=self.scores)

    def interims(self, names: Sequence[str], group_size: int, planned: int) -> int:
        """Count the interims that these agents can all take part in."""
        return min([planned, *(self.recorded[agent] // group_size for agent in names if agent in self.recorded)])

    def too_few_recorded(self, names: Names, one_look: str) -> InputError:
        """Make the error for a pair that its recorded runs could never decide. `one_look` is the key that may help."""
        agent = min(self.recorded.keys() & set(names), key=self.recorded.__getitem__)
        return InputError(
            f"{agent} has only {self.recorded[agent]} recorded runs, and with so few this sequential test could never "
            f"decide {names[0]} against {names[1]}. Use {one_look}, which allows unequal numbers of runs."
        )

    @property
    def family(self) -> str:
        """Name the hypotheses that the error rate covers."""
        return f"all {'new ' if self.settled else ''}pairs{' and scores' if self.scores > 1 else ''}"


WHOLE = Scope()
