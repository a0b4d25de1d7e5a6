"""Power and cost of a suite with more seeds or more envs, by simulating studies on envs like the pilot's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rlcompare.analysis.planning import Goal, Model, comparisons, draw_runs
from rlcompare.controllers import registry
from rlcompare.controllers.registry import Choice
from rlcompare.stats import improvement

LEAST_PERMUTATIONS = 2000  # This is enough for a forecast, at a fifth of the usual cost.


@dataclass(frozen=True)
class PilotEnv:
    """Each agent's model of each score, and its CPU-hours per run where those are known."""

    models: Mapping[str, Sequence[Model]]
    hours: Mapping[str, float]


@dataclass(frozen=True)
class SuiteForecast:
    """The simulated power and cost of one design for a suite.

    `runs` and `hours` are totals over all agents and envs, averaged over the simulated studies. `most_hours` is the
    cost if every agent reaches the cap.
    """

    envs: int
    group_size: int
    interims: int
    power: float
    error: float
    runs: float
    hours: float
    most_hours: float


def _improvement(a: Model, b: Model) -> float:
    """Return the probability that a draw from `a` is higher than a draw from `b`."""
    return improvement.share(a.quantiles(), b.quantiles())


class SuitePlanner:
    """Forecasts suites. `chances` has the probability of improvement of each pair and score that is not even."""

    def __init__(self, pilot: Sequence[PilotEnv], controller: Choice, seed: int, require: str | None = None) -> None:
        self._pilot, self._controller, self._seed = pilot, controller.completed(), seed
        self.agents = list(pilot[0].models)
        leads = {}
        for (name, a, b), position, sign in comparisons(self._controller, self.agents):
            higher = float(np.mean([_improvement(env.models[a][position], env.models[b][position]) for env in pilot]))
            leads[name, a, b] = 0.0 if math.isclose(higher, 0.5) else sign * (higher - 0.5)
        self._level, self._goal = self._controller.options["alpha"] / len(leads), Goal(require, leads)
        self.chances = {key: 0.5 + lead for key, lead in leads.items() if lead or require}

    def _envs(self, count: int, rng: np.random.Generator) -> list[PilotEnv]:
        """Choose `count` envs from the pilot's, in random order. If it has too few, add random repeats of them."""
        own = len(self._pilot)
        places = [*rng.permutation(own)[:count], *rng.integers(own, size=max(0, count - own))]
        return [self._pilot[place] for place in places]

    def forecast(self, envs: int, group_size: int, interims: int, studies: int) -> SuiteForecast:
        rows = self._controller.options["permutations"] or max(LEAST_PERMUTATIONS, 4 * interims / self._level)
        design = {"group_size": group_size, "interims": interims, "permutations": math.ceil(rows), "shared_seeds": None}
        controller, names = self._controller.with_options(design), [f"env {i}" for i in range(envs)]
        rng, cap = np.random.default_rng(self._seed), group_size * interims
        found, runs, hours = [], [], []
        for _ in range(studies):
            drawn = dict(zip(names, self._envs(envs, rng), strict=True))
            scores = {
                (name, agent): list(map(tuple, draw_runs(models, rng, (1, cap))[0].tolist()))
                for name, env in drawn.items()
                for agent, models in env.models.items()
            }
            result = registry.replay(controller.build(self.agents, self._seed, names), scores).result(intervals=False)
            found.append(self._goal.share_found(result))
            runs.append(sum(result.runs.values()))
            hours.append(sum(h * result.by_env[n].runs[a] for n, env in drawn.items() for a, h in env.hours.items()))
        most_hours = cap * envs * float(np.mean([sum(env.hours.values()) for env in self._pilot]))
        power, error = float(np.mean(found)), float(np.std(found) / math.sqrt(studies))
        return SuiteForecast(
            envs, group_size, interims, power, error, float(np.mean(runs)), float(np.mean(hours)), most_hours
        )
