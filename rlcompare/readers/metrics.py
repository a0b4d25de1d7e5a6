"""Choose the logged metric that is the score: the user's choice, or else an evaluation return, or a training return."""

import re
from collections.abc import Callable, Iterable, Sequence

from rlcompare.readers import vocabulary
from rlcompare.readers.vocabulary import has, words

MOST_LISTED = 40
NO_RETURN = 9
# A name that has only these words, such as a bare "value", may still be the score.
NEUTRAL = (
    vocabulary.EVALUATION
    | vocabulary.TRAINING
    | vocabulary.FILES
    | vocabulary.MEANS
    | vocabulary.PLAIN
    | {"value", "values", "y", "ys", "performance"}
)


def _kind(name: str) -> int:
    """Classify a metric by its name.

    Returns come first, then neutral names, and evaluation comes before training in each.
    """
    is_evaluation = has(name, vocabulary.EVALUATION)
    if vocabulary.is_return(name):
        return 0 if is_evaluation else 1
    if NEUTRAL.issuperset(words(name)):
        return 2 if is_evaluation else 3
    return NO_RETURN


def rank(name: str) -> tuple[int, ...]:
    """Return a sort key that puts first the metric that is likeliest to be the score.

    A return or an episode's reward comes before a plain reward, which may be that of a single step.
    """
    if _kind(name) == NO_RETURN:
        is_outcome = has(name, frozenset({"success", "win", "won", "accuracy"}))
        return NO_RETURN, not is_outcome, not has(name, vocabulary.EVALUATION)
    return (
        _kind(name),
        has(name, vocabulary.SMOOTHED) or any(map(str.isdecimal, words(name))),
        not vocabulary.is_measure(name) or has(name, frozenset({"expl", "step", "steps"})),
        not has(name, vocabulary.EPISODES | {"return", "returns", "ret", "score", "scores", "total"}),
        not has(name, frozenset({"final", "last"})),
        has(name, frozenset({"median", "iqm"})),
        has(name, vocabulary.MEANS),
    )


def could_be_score(name: str) -> bool:
    return _kind(name) != NO_RETURN


def likeliest(names: Sequence[str], alike: Callable[[str, str], bool] = lambda a, b: False) -> str | None:
    """Return the metric that is likeliest to be the score, or None if there is no clear choice.

    `alike` tells whether two names hold the same values, in which case a tie between them does not matter.
    """
    if len(names) <= 1:
        return next(iter(names), None)
    first, *others = sorted(names, key=rank)
    is_tied = any(rank(other) == rank(first) and not alike(first, other) for other in others)
    return first if could_be_score(first) and not is_tied else None


def spelling(name: str) -> str:
    """Normalise a name for comparison.

    TensorBoard's downloads, for example, write eval/mean_reward as eval_mean_reward.
    """
    return re.sub(r"[\s_/-]+", "", name).lower()


def matching(wanted: str, names: Iterable[str]) -> str | None:
    """Return the name that matches `wanted`, or None.

    An exact match comes first, and then another spelling of it. Failing those, it is the likeliest name that consists
    of `wanted` with a file's name before it, or with /Value after it.
    """
    names = list(names)
    same = [name for name in names if name == wanted] or [name for name in names if spelling(name) == spelling(wanted)]
    partly = (name for name in names if wanted in (name.partition("/")[2], name.removesuffix("/Value")))
    return same[0] if same else min(partly, key=rank, default=None)


def listing(names: Iterable[str]) -> str:
    """List metrics for a message, with the likeliest first."""
    ordered = sorted(dict.fromkeys(names), key=rank)
    return ", ".join(ordered[:MOST_LISTED]) + (", ..." if len(ordered) > MOST_LISTED else "")
