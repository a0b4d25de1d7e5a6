"""A controller's description of itself. The rest of rlcompare reads this, and never tests a controller's name."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A controller's design, guarantee and limits, as every report gives them.

    Attributes:
        design: The method and its settings, in a phrase that completes "The method is ...".
        guarantee: What it promises, in whole sentences.
        most_runs: The most runs that a study can take, over all agents.
        least_runs: The fewest runs that a study can take, over all agents.
        most_each: The most runs of one agent, where the design sets that.
        limits: Sentences that every reader of its verdicts should see.
        method: Sentences for the methods paragraph.
        error_rate: Its bound on the chance of an error on one env, if it has one.
        error_key: The key that sets that bound.
        over_all_envs: Whether the guarantee covers all envs together.
        tests_pairs: False if it only selects an agent, and gives no verdict on any pair.
        assumes_like_spreads: Whether very unequal spreads raise its error.
        about_intervals: What the intervals of the pairs' differences promise.
        bounds_every_pair: False if only the pairs that were told apart get an interval.
        margin: The margin of equivalence or of a gate, if there is one.
        path_axis: What the values of its paths are.
        path_caption: How to read the figure of its paths.
    """

    design: str
    guarantee: str
    most_runs: int
    least_runs: int = 1
    most_each: int | None = None
    limits: tuple[str, ...] = ()
    method: str = ""
    error_rate: float | None = None
    error_key: str = "alpha"
    over_all_envs: bool = False
    tests_pairs: bool = True
    assumes_like_spreads: bool = False
    about_intervals: str = ""
    bounds_every_pair: bool = True
    margin: float | None = None
    path_axis: str = ""
    path_caption: str = ""


def about_the_step_down(pairs: int, scores: int, source: str = "Holm, 1979; Shaffer, 1986") -> str:
    if scores > 1:
        return f"Each pair and score is one hypothesis, and a step-down joins them all ({source})."
    return f"Several pairs are joined by a step-down ({source})." if pairs > 1 else ""


def family_guarantee(alpha: float, family: str) -> str:
    return (
        f"The probability of declaring any difference between agents whose scores have the same distribution is at "
        f"most {alpha:g}, over {family} together."
    )


def simultaneous_intervals(alpha: float, family: str) -> str:
    return (
        f"The intervals hold for {family} together at {(1 - alpha) * 100:g}%, wherever the study stops, if each "
        "pair's scores differ by a shift."
    )
