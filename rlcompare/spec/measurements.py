"""What is asked of a run, and the records that answer it: checkpoints, and measurements of them."""

from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rlcompare.spec.encoding import digest, plain
from rlcompare.spec.env import Env
from rlcompare.spec.grid import AS_LOGGED, Grid
from rlcompare.spec.score import RETURN, SUM, Score

FINAL_CHECKPOINT = "final"
LAST = "last:"
SUCCESS_KEYS = ("is_success", "success")
UNNAMED = ""  # The metric of a number that an agent reports without saying what it is.


class Evaluation(Struct, frozen=True):
    """How policies are evaluated.

    Attributes:
        n_envs: How many copies of the env may be open at once. It is None until the env's id is resolved.
        is_uniform: Whether all kinds of policy get the same fresh copies of the env, and observations of the type
            that they were trained on. Only `store.earlier_formats` turns it off.
    """

    deterministic: bool = True
    curve_points: int = 0
    curve_episodes: int = 1
    n_envs: int | None = None
    is_uniform: bool = True


class Episodes(Struct, frozen=True):
    """Which episodes a measurement plays, and how. The score and the learning curve have separate streams of seeds.

    `env` is None for the env of the training.
    """

    stream: Literal["score", "curve"]
    first: int
    count: int
    deterministic: bool
    copies: int
    is_uniform: bool
    env: Env | None = None

    def seeds(self, evaluation_seed: int) -> list[int]:
        """List the seed of each episode, given the run's evaluation seed."""
        stream = np.random.SeedSequence(evaluation_seed).spawn(2)[("score", "curve").index(self.stream)]
        return stream.generate_state(self.first + self.count).tolist()[self.first :]

    @property
    def name(self) -> str:
        actions = "deterministic" if self.deterministic else "sampled"
        ending = "" if self.is_uniform else "-kept-copies"
        ending += "" if self.env is None else f"-on-{digest(plain(self.env))}"
        return f"{self.stream}-{self.first}-{self.count}-{actions}-{self.copies}{ending}"


class Checkpoint(Struct, frozen=True):
    """A run's policy at one point of its training.

    Attributes:
        name: `final`, or `step-N`.
        due: The curve steps that it stands for. Parallel envs can pass several of them in one step.
        policy: The file with its arrays, relative to the run's folder. It is empty if the policy was not kept.
        hash: The hash of that file.
    """

    name: str
    step: int
    due: tuple[int, ...] = ()
    policy: str = ""
    hash: str = ""


class Question(Struct, frozen=True, omit_defaults=True):
    """What a study asks of each run. `steps` and `episodes` are None where another program trains and scores.

    Attributes:
        score: The study's first score, whose learning curve is measured during the training.
        other_scores: Its other scores.
        grids: For each score, the steps at which it reads a curve. It is empty if all curves are read as they are.
    """

    steps: int | None
    episodes: int | None
    evaluation: Evaluation
    score: Score
    other_scores: tuple[Score, ...] = ()
    grids: tuple[Grid, ...] = ()

    @property
    def scores(self) -> tuple[Score, ...]:
        return self.score, *self.other_scores

    @property
    def grid(self) -> Grid:
        """The grid of the first score."""
        return self.grids[0] if self.grids else AS_LOGGED

    def each(self) -> list["Question"]:
        """Split it into a question for each score. A score is thus the same with other scores as without them."""
        if not self.other_scores:
            return [self]
        grids = self.grids or [AS_LOGGED] * len(self.scores)
        return [
            replace(self, score=score, other_scores=(), grids=() if grid == AS_LOGGED else (grid,))
            for score, grid in zip(self.scores, grids, strict=True)
        ]

    def key(self) -> str:
        return digest(plain(self))

    def curve_steps(self) -> list[int]:
        """List, in order, the steps at which a point of the learning curve is due before the end of training."""
        budget, points = self.steps or 0, self.evaluation.curve_points
        steps = [budget * point // points for point in range(1, points)]
        for rule in (score.parsed_rule for score in self.scores):
            if rule.kind == "at" and rule.amount < budget and rule.amount not in steps:
                steps.append(int(rule.amount))
        return sorted(steps)

    def _episodes(self, stream: Literal["score", "curve"], first: int, count: int) -> Episodes:
        evaluation, env = self.evaluation, self.score.other_env
        copies = min(count, evaluation.n_envs or 1) if env is None or env.has_independent_copies else 1
        return Episodes(stream, first, count, evaluation.deterministic, copies, evaluation.is_uniform, env)

    def curve_episodes(self) -> Episodes:
        return self._episodes("curve", 0, self.evaluation.curve_episodes)

    def score_episodes(self, share: int = 0, shares: int = 1) -> Episodes:
        """Return the score's episodes, or one share of them if they are spread over several checkpoints."""
        size, larger_shares = divmod(self.episodes or 0, shares)
        return self._episodes("score", share * size + min(share, larger_shares), size + (share < larger_shares))

    def shares(self) -> list[tuple[int | None, Episodes]]:
        """Spread the score's episodes over the last K curve steps under last:K. None stands for the end of training."""
        rule = self.score.parsed_rule
        count = int(rule.amount) if rule.kind == "last" else 1
        budget, points = self.steps or 0, self.evaluation.curve_points
        steps = [*(budget * point // points for point in range(points - count + 1, points)), None]
        return [(step, self.score_episodes(share, count)) for share, step in enumerate(steps)]

    def episodes_at(self, checkpoint: Checkpoint) -> list[Episodes]:
        """List what to measure at a checkpoint. The last of these gives its point of the learning curve."""
        steps: list[int | None] = [*checkpoint.due]
        if checkpoint.name == FINAL_CHECKPOINT and self.score.rule != "best":
            steps.append(None)
        return [episodes for step, episodes in self.shares() if step in steps] or [self.curve_episodes()]


class Plan(Struct, frozen=True):
    """The contents of plan.json: what an attempt measures in training, and whether it keeps its policies for later."""

    question: Question
    keeps_policies: bool


def columns_for(metric: str) -> list[str]:
    """List the columns of a measurement that may hold a metric, the preferred one first."""
    if metric in (RETURN, "length") or metric.startswith(SUM):
        return [metric]
    return [f"{LAST}{key}" for key in (SUCCESS_KEYS if metric == "success" else [metric])]


def measurement_name(checkpoint: Checkpoint, episodes: Episodes) -> str:
    return f"{checkpoint.name}-{episodes.name}"


class Measurement(Struct, frozen=True, omit_defaults=True):
    """Some episodes of one policy, as a table with a row for each episode.

    Attributes:
        columns: `return`, `length`, and `last:KEY` and `sum:KEY` for each number in the env's `info`. None stands for
            a value that is not finite. Every value is None for an episode in which the policy's action was not finite.
        is_whole: False if it holds only the one metric that an earlier format stored.
    """

    columns: dict[str, list[float | None]]
    is_whole: bool = True


class ReportedCurve(Struct, frozen=True):
    """Describes a learning curve that a user's own agent reported. Its points are in reported.npz.

    Attributes:
        window: Where the points are single episodes, how many of them make one value.
        has_steps: False if the points are only counted.
        is_dense: Whether it is thinned for display, as a command's log is.
    """

    metric: str
    window: int = 1
    has_steps: bool = True
    is_dense: bool = False


class Outcome(Struct, frozen=True, omit_defaults=True):
    """All that a training leaves for scores to be computed from.

    Attributes:
        reported: The numbers that the agent gave in place of a policy, by metric. One that is not finite is text.
        checkpoints: The policies that rlcompare can measure, in order. The last is the final one.
        measurements: Those that were taken during the training, by `measurement_name`.
        curves: The curves that a user's own agent reported. It is None for a built-in agent, whose curve is measured.
        own_rule: A command's `score_rule`.
        saw_the_env: Whether a command was seen to use the study's env, with its arguments and wrappers.
        env_differences: How the env that a command used differed from the study's, where `env.handled_by` allowed it.
    """

    reported: dict[str, float | str] = {}
    checkpoints: list[Checkpoint] = []
    measurements: dict[str, Measurement] = {}
    curves: list[ReportedCurve] | None = None
    own_rule: str = ""
    saw_the_env: bool = False
    env_differences: list[str] = []
