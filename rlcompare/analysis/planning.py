"""Power and cost of candidate designs, by simulating studies on scores like the pilot's."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rlcompare.controllers import registry
from rlcompare.controllers.base import pairs_of
from rlcompare.controllers.registry import Choice
from rlcompare.controllers.result import Result, Verdict
from rlcompare.errors import InputError

LEAST_TO_RESAMPLE = 10  # Resampling fewer scores gives mostly ties, so a normal distribution is fitted to them instead.
WELCH_SIZES = (*range(2, 41), 45, 50, 60, 70, 80, 100, 125, 150, 200, 300)
WELCH_STUDIES = 2000
MOST_INTERIMS = 20
MOST_RUNS = 200
Comparison = tuple[str, str, str]  # The name of a score, and two agents.


@dataclass(frozen=True)
class Model:
    """Where an agent's simulated scores come from."""

    mean: float
    spread: float
    scores: Sequence[float] = ()

    @staticmethod
    def of(agent: str, scores: Sequence[float]) -> "Model":
        if len(scores) < 2:
            raise InputError(
                f"A pilot needs 2 runs of each agent, and {agent} has fewer. Without one, use effect=SIZE."
            )
        return Model(float(np.mean(scores)), float(np.std(scores, ddof=1)), scores)

    def quantiles(self) -> np.ndarray:
        """Return equally likely scores that represent the distribution that `draw` samples."""
        if len(self.scores) < LEAST_TO_RESAMPLE:
            return self.mean + self.spread * np.array([NormalDist().inv_cdf((i + 0.5) / 200) for i in range(200)])
        return np.array(self.scores[:2000])

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        if len(self.scores) < LEAST_TO_RESAMPLE:
            return rng.normal(self.mean, self.spread, shape)
        return rng.choice(np.asarray(self.scores), shape)


def draw_runs(models: Sequence[Model], rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Draw an agent's runs, with a last axis for their scores. These are correlated as the pilot's are, if any."""
    pilot = np.array([model.scores for model in models]).T
    if len(models) == 1 or not len(pilot):
        return np.stack([model.draw(rng, shape) for model in models], axis=-1)
    if len(pilot) < LEAST_TO_RESAMPLE:
        return rng.multivariate_normal(pilot.mean(axis=0), np.cov(pilot.T), shape, check_valid="ignore")
    return pilot[rng.integers(len(pilot), size=shape)]


class Goal:
    """What a simulated study must find: the true differences or, with `require`, all that the gate asks for."""

    def __init__(self, require: str | None, leads: Mapping[Comparison, float]) -> None:
        """Set the goal. `leads` says how far the first agent is ahead on each pair and score; only its sign counts."""
        self._passing = None if require is None else Verdict(require)
        self.truths = {key: Verdict.BETTER if lead > 0 else Verdict.WORSE for key, lead in leads.items() if lead}
        if not self.truths and require is None:
            raise InputError("In the pilot no agent is ahead, so there is no difference to plan for. Use effect=SIZE.")

    def share_found(self, result: Result) -> float:
        if self._passing is not None:
            return float(all(pair.verdict is self._passing for pair in result.pairs))
        verdicts = {(pair.score_name, pair.agent_a, pair.agent_b): pair.verdict for pair in result.pairs}
        return float(np.mean([verdicts[key] is truth for key, truth in self.truths.items()]))


def comparisons(controller: Choice, agents: Sequence[str]) -> Iterator[tuple[Comparison, int, int]]:
    """Yield each pair on each score, with the score's position, and 1 or -1 as higher or lower is better."""
    for position, name in enumerate(controller.score_names or [""]):
        for a, b in pairs_of(agents, controller.baseline):
            yield (name, a, b), position, 1 if controller.on_score(name).maximize else -1


@dataclass(frozen=True)
class Forecast:
    """The simulated power and cost of one design.

    `power` is the share of true differences found, or the chance of passing a gate. `runs` has each agent's mean number
    of runs.
    """

    group_size: int
    interims: int
    power: float
    error: float
    runs: dict[str, float]


class Planner:
    """Forecasts studies on one env. `models` has, for each agent, a model of each score."""

    def __init__(
        self, models: Mapping[str, Sequence[Model]], controller: Choice, seed: int, require: str | None = None
    ) -> None:
        self._every_model, self._controller, self._seed = models, controller.completed(), seed
        self.models = {agent: own[0] for agent, own in models.items()}  # These are the models of the first score.
        self._pairs = pairs_of(list(models), self._controller.baseline)
        self._compared = {
            key: (models[key[1]][position], models[key[2]][position], sign)
            for key, position, sign in comparisons(self._controller, list(models))
        }
        leads = {key: sign * (a.mean - b.mean) for key, (a, b, sign) in self._compared.items()}
        self._goal = Goal(require, leads)

    def _draws(self, studies: int, runs: int) -> dict[str, np.ndarray]:
        """Draw an array of (studies, runs, scores) for each agent.

        Every design gets the same draws, so that sampling noise does not make the designs differ.
        """
        streams = zip(self._every_model.items(), np.random.default_rng(self._seed).spawn(len(self.models)), strict=True)
        return {agent: draw_runs(own, rng, (runs, studies)).swapaxes(0, 1) for (agent, own), rng in streams}

    def forecast(self, group_size: int, interims: int, studies: int) -> Forecast:
        controller = self._controller.with_options({"group_size": group_size, "interims": interims})
        controller.build(self.models, self._seed)
        draws = self._draws(studies, group_size * interims)
        found, runs = [], []
        for study in range(studies):
            scores = {agent: list(map(tuple, each[study].tolist())) for agent, each in draws.items()}
            result = registry.replay(controller.build(self.models, self._seed), scores).result(intervals=False)
            found.append(self._goal.share_found(result))
            runs.append(list(result.runs.values()))
        means = dict(zip(self.models, np.mean(runs, axis=0).tolist(), strict=True))
        return Forecast(group_size, interims, float(np.mean(found)), float(np.std(found) / math.sqrt(studies)), means)

    def welch_powers(self) -> dict[int, float]:
        """Estimate the power of one Welch test of each pair with Holm's correction, by the number of runs per agent."""
        from scipy.special import stdtr

        sizes = np.array(WELCH_SIZES)
        studies = max(50, min(WELCH_STUDIES, 20_000 // len(self._pairs)))
        means, errors = {}, {}
        for agent, draws in self._draws(studies, sizes[-1]).items():
            centred = draws[..., 0] - self.models[agent].mean
            mean, square = (np.cumsum(centred**power, axis=1)[:, sizes - 1] / sizes for power in (1, 2))
            means[agent], errors[agent] = mean + self.models[agent].mean, (square - mean**2) / (sizes - 1) + 1e-100
        gaps = np.array([means[a] - means[b] for a, b in self._pairs])
        first, second = (np.abs([errors[names[side]] for names in self._pairs]) for side in (0, 1))
        freedom = (sizes - 1) * (first + second) ** 2 / (first**2 + second**2)
        p_values = 2 * stdtr(freedom, -np.abs(gaps) / np.sqrt(first + second))
        ordered = np.sort(p_values, axis=0)
        levels = self._controller.options["alpha"] / np.arange(len(gaps), 0, -1)[:, None, None]
        threshold = np.where(np.logical_and.accumulate(ordered <= levels), ordered, -1).max(axis=0)
        truths = np.sign([self.models[a].mean - self.models[b].mean for a, b in self._pairs])
        found = (p_values <= threshold) & (np.sign(gaps) == truths[:, None, None])
        return dict(zip(WELCH_SIZES, found[truths != 0].mean(axis=(0, 1)).tolist(), strict=True))

    def closest_pair(self) -> tuple[Comparison, float, float]:
        """Find what is hardest to tell apart. Returns it, its gap in pooled spreads, and that gap's margin of error."""

        def effect(key: Comparison) -> float:
            a, b, _ = self._compared[key]
            return abs(a.mean - b.mean) / max(math.hypot(a.spread, b.spread) / math.sqrt(2), 1e-100)

        key = min(self._goal.truths, key=effect)
        first, second = (len(self.models[agent].scores) for agent in key[1:])
        size = min(effect(key), 1e6)
        return key, size, 1.96 * math.sqrt(1 / first + 1 / second + size**2 / (2 * (first + second - 2)))


def welch_runs(powers: Mapping[int, float], power: float) -> int | None:
    """Return the smallest number of runs from which on Welch's test reaches this power, or None."""
    enough = list(itertools.takewhile(lambda size: powers[size] >= min(power, 0.995), reversed(list(powers))))
    return enough[-1] if enough else None


def designs_within(runs: int) -> list[tuple[int, int]]:
    """List the designs, as (N, K), that come nearest to `runs` runs of each agent without exceeding that."""
    runs = min(runs, MOST_RUNS)
    smallest = max(2, math.ceil(runs / MOST_INTERIMS))
    sizes = dict.fromkeys([*range(smallest, smallest + 4), runs // 2, runs])
    return [(size, runs // size) for size in sizes if smallest <= size <= runs]


def recommend(forecasts: Sequence[Forecast], power: float) -> Forecast:
    """Choose the design with the smallest cap among those with enough power, or else the most powerful design."""
    enough = [each for each in forecasts if each.power >= power]
    if enough:
        return min(enough, key=lambda each: (each.group_size * each.interims, sum(each.runs.values())))
    return max(forecasts, key=lambda each: each.power)
