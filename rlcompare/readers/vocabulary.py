"""Classify the words in the name of a column or a file, for example as a return, a step, a spread or a setting."""

import functools
import re


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


RETURNS = _set("return returns reward rewards rew rews ret rets score scores eprew eprewmean eprets rwd")
EVALUATION = _set("eval evals evaluation evaluations evaluate evaluator test tests testing val valid validation")
TRAINING = _set("train training rollout rollouts exploration expl actor collector collect")
MEANS = _set("mean means avg average averaged median iqm")
SPREADS = _set("std stds stdev stddev sd sem se stderr var variance ci deviation lower upper iqr")
EPISODES = _set("episode episodes episodic ep eps")
STEPS = _set(
    "step steps timestep timesteps frame frames iteration iterations iter iters itr epoch epochs update updates "
    "interacts interactions samples generation generations"
)
TIMES = _set("time times wall walltime elapsed duration seconds sec secs runtime timestamp date fps sps clock")
# Beside a return's name, these make it another quantity, or the return of something else.
NOT_THE_RETURN = SPREADS | _set(
    "min max minimum maximum best worst loss losses len length lengths scale scaling coef weight pred predicted "
    "intrinsic int bonus penalty threshold target clip error count hist histogram q per buffer replay batch norm "
    "normalized normalised discounted disc shaped model grad rate t"
)
SMOOTHED = _set("smooth smoothed running moving rolling ema ma window")
PLAIN = _set("total sum cumulative cum final last true raw env charts chart metrics metric stats main global all")
FILES = _set(
    "log logs logger progress result results data output outputs out history curve curves tb tensorboard tblogs "
    "tfevents summary summaries monitor scalars events csv json npy record records learning sacred wandb runs"
)
MEASURES = _set(
    "loss losses len length lengths success successes accuracy acc entropy epsilon kl cost costs regret value values "
    "error errors rate rates win won min max q td policy critic grad norm num n count seeds"
)
OUTCOMES = _set(
    "loss losses len length lengths success successes accuracy acc cost costs regret error errors win seeds"
)
SETTINGS = _set(
    "lr learning gamma tau lambda lam batch hidden layers width depth size units horizon clip noise sigma temperature "
    "coef buffer dropout decay momentum epsilon eps"
)
# A name that has only these words says what was measured, and does not name an agent.
MEASURING = (
    RETURNS | EVALUATION | TRAINING | MEANS | SPREADS | EPISODES | STEPS | TIMES | SMOOTHED | PLAIN | FILES | MEASURES
)


@functools.lru_cache(maxsize=10_000)
def words(name: str) -> tuple[str, ...]:
    """Split a name such as AverageTestEpRet, eval/mean_reward or "Mean Delay" into lower-case words and numbers.

    A phrase such as "per run" is left out, since it does not change what was measured.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).lower()
    return tuple(re.findall(r"[^\W\d_]+|\d+", re.sub(r"[ _-](per|by)[ _-](run|seed|trial)\b", "", spaced)))


def has(name: str, kind: frozenset[str]) -> bool:
    return not kind.isdisjoint(words(name))


def is_measure(name: str) -> bool:
    """Tell whether a name has only words that say what was measured, apart from any numbers."""
    letters = [word for word in words(name) if not word.isdecimal()]
    return bool(letters) and MEASURING.issuperset(letters) and letters not in (["q"], ["n"], ["td"])


def is_return(name: str) -> bool:
    is_short_form = "r" in words(name) and has(name, EPISODES | MEANS | EVALUATION)
    return (has(name, RETURNS) or is_short_form) and not has(name, NOT_THE_RETURN) and not has(name, TIMES)


def is_n_step(name: str) -> bool:
    """Tell whether a name is like 3-step or n_step, which is a hyperparameter and not a count of steps."""
    return len(words(name)) == 2 and words(name)[1] == "step" and (words(name)[0] == "n" or words(name)[0].isdecimal())


def is_quantity(name: str) -> bool:
    """Tell whether a name is a measure that cannot also be an agent's name.

    The names entropy, max and n-step can be.
    """
    kinds = RETURNS | TIMES | SPREADS | STEPS | EPISODES | EVALUATION | TRAINING | OUTCOMES
    return is_measure(name) and has(name, kinds) and not is_n_step(name)


def is_step(name: str) -> bool:
    return (
        has(name, STEPS)
        and not is_n_step(name)
        and not has(name, RETURNS | TIMES | MEANS | SPREADS | {"per", "loss", "length", "len"})
    )


def is_time(name: str) -> bool:
    return has(name, TIMES) and not has(name, STEPS | RETURNS)
