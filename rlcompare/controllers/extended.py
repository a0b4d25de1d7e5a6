"""A study that adds agents or envs to a finished one. The new pairs are a family with an error rate of its own."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from rlcompare.controllers.base import Controller, sole_winner
from rlcompare.controllers.result import Result, Trial
from rlcompare.controllers.several import joined
from rlcompare.controllers.statement import Statement

EARLIER_PAIRS = "earlier_pairs"  # This key of a result's details holds the earlier study's verdicts.


def _longer(earlier: Mapping[str, list[float]], new: Mapping[str, list[float]]) -> dict[str, list[float]]:
    return {agent: max(scores, earlier.get(agent, []), key=len) for agent, scores in new.items()}


class Extended(Controller):
    """Replays the earlier study's test beside the test of the new pairs, so the earlier verdicts cannot change.

    With `adds_envs`, the new test covers every pair again, and the earlier verdicts are only in the details.
    """

    plans_ahead = True

    def __init__(self, earlier: Controller, new: Controller, earlier_envs: Collection[str], adds_envs: bool) -> None:
        super().__init__(new.agents)
        self.earlier, self._new = earlier, new
        self._earlier_envs, self._adds_envs = set(earlier_envs) or {""}, adds_envs
        self.uses_ranks = new.uses_ranks  # type: ignore[misc]
        self._batch = self.look()
        self._most_runs = len({*self.ask(), *self.upcoming(), *earlier.upcoming()})

    def tell(self, trial: Trial, score: float) -> None:
        self.tell_all(trial, [score])

    def tell_all(self, trial: Trial, scores: Sequence[float]) -> None:
        if trial.agent in self.earlier.agents and trial.env in self._earlier_envs:
            self.earlier.tell_all(trial, scores)
        self._new.tell_all(trial, scores)
        self._told[trial] = scores[0]
        self._batch, self.looks = self.look(), self._new.looks

    def look(self) -> list[Trial]:
        return list(dict.fromkeys([*self.earlier.ask(), *self._new._batch]))

    def _later_batches(self) -> list[list[Trial]]:
        present = set(self._batch)
        return [[trial for trial in batch if trial not in present] for batch in self._new._later_batches()]

    def result(self, *, intervals: bool = True) -> Result:
        earlier, new = self.earlier.result(intervals=intervals), self._new.result(intervals=intervals)
        if not new.by_score:
            return self._merged(earlier, new)
        by_score = {name: self._merged(earlier.by_score[name], own) for name, own in new.by_score.items()}
        return joined(by_score, self.statement().guarantee)

    def _merged(self, earlier: Result, new: Result) -> Result:
        verdicts = [[pair.agent_a, pair.agent_b, pair.verdict.value] for pair in earlier.pairs]
        by_env = {env: self._with_earlier(earlier.by_env.get(env), own, env) for env, own in new.by_env.items()}
        return dataclasses.replace(
            self._with_earlier(earlier, new, None),
            details={EARLIER_PAIRS: verdicts},
            _paths=new._paths if self._adds_envs else earlier._paths + new._paths,
            by_env=by_env,
        )

    def _with_earlier(self, earlier: Result | None, new: Result, env: str | None) -> Result:
        """Add the earlier study's runs and verdicts to a result on one env or, for None, on all."""
        needed = Counter(trial.agent for trial in self.ask() if env in (None, trial.env))
        new = dataclasses.replace(
            new, finished=self.finished, needed=dict(needed), guarantee=self.statement().guarantee
        )
        if earlier is None:
            return new
        pairs = new.pairs if self._adds_envs else earlier.pairs + new.pairs
        scores = _longer(earlier.scores, new.scores)
        if new.by_env:
            by_env = [_longer(earlier.by_env.get(e, own).scores, own.scores) for e, own in new.by_env.items()]
            scores = {agent: [x for own in by_env for x in own.get(agent, [])] for agent in scores}
        return dataclasses.replace(new, pairs=pairs, scores=scores, best=sole_winner(self.agents, pairs))

    def statement_on(self, score_name: str) -> Statement:
        return dataclasses.replace(self.statement(), margin=self._new.statement_on(score_name).margin)

    def statement(self) -> Statement:
        earlier, new = self.earlier.statement(), self._new.statement()
        total = (earlier.error_rate or 0) + (new.error_rate or 0)
        guarantee = (
            f"{new.guarantee} The earlier verdicts had an error rate of their own, {earlier.error_rate:g}, so over "
            f"the earlier and the new verdicts together it is at most {total:g}."
        )
        return dataclasses.replace(
            new,
            guarantee=guarantee,
            error_rate=total,
            most_runs=self._most_runs,
            most_each=max(earlier.most_each or 0, new.most_each or 0) or None,
            about_intervals=f"{new.about_intervals} The earlier study's pairs form a family of their own.",
        )
