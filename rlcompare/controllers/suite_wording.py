"""The sentences with which the suite controller describes its design and its guarantee."""

from rlcompare.controllers.scope import Scope
from rlcompare.controllers.statement import Statement, about_the_step_down
from rlcompare.controllers.suite_layout import Layout


def _design(alpha: float, layout: Layout, interims: int, baseline: str | None) -> str:
    least, most = min(layout.all_sizes), max(layout.all_sizes)
    count = str(least) if least == most else f"{least} to {most}"
    runs = f"{count} run{'' if most == 1 else 's'} per agent and env"
    looks = f"one look at {runs}" if interims == 1 else f"up to {interims} interims of {runs}"
    against = f", each agent against {baseline}" if baseline else ""
    kind = "permutation test" if interims == 1 else "sequential permutation test"
    return f"a {kind} of the probability of improvement (α = {alpha:g}, {looks}{against})"


def _guarantee(alpha: float, interims: int, family: str) -> str:
    return (
        "The probability of declaring any difference between agents whose scores have the same distribution on each "
        f"env is at most {alpha:g}, over {family} together."
        + (" This holds only if the numbers of runs were set beforehand." if interims == 1 else "")
    )


def statement(
    alpha: float,
    layout: Layout,
    interims: int,
    baseline: str | None,
    pairs: int,
    scope: Scope,
    least_runs: int,
    most_runs: int,
) -> Statement:
    method = [
        "The probability of improvement (Agarwal et al., 2021) is the chance that a run of one agent beats a run of "
        "the other on an env drawn at random from the suite, with ties counting half. It is divided by its standard "
        "error, and the agents' labels are permuted within each env"
        + ("." if interims == 1 else " and interim; the boundaries are AdaStop's (Mathieu et al., 2024).")
    ]
    if step_down := about_the_step_down(pairs, scope.scores, "Holm, 1979"):
        method.append(step_down)
    limits = []
    if len(layout.sizes) > 1:
        limits.append(
            "A single env is tested only once the suite has told a pair apart, by a test of its own at α divided by "
            f"the number of envs{', scores' if scope.scores > 1 else ''} and pairs."
        )
    return Statement(
        design=_design(alpha, layout, interims, baseline),
        guarantee=_guarantee(alpha, interims, scope.family),
        least_runs=least_runs,
        most_runs=most_runs,
        most_each=max(layout.all_sizes) * interims,
        limits=tuple(limits),
        method=" ".join(method),
        error_rate=alpha,
        over_all_envs=True,
        about_intervals=f"The intervals hold for {scope.family} together at about {(1 - alpha) * 100:g}%"
        f"{'' if interims == 1 else ', wherever the study stops'}. They rest on a normal approximation, and the "
        "verdicts do not.",
        path_axis="Z",
        path_caption="Z is the probability of improvement's distance from one half, in standard errors. At each "
        "interim, the grey bar spans the values that chance could explain. A pair is told apart where Z leaves the "
        "bar, which a star marks.",
    )


def about_gaps(layout: Layout) -> tuple[str, ...]:
    return tuple(
        f"{agent} has no runs on {', '.join(envs)}, which its pairs leave out."
        for agent, envs in layout.lacking.items()
        if envs
    )
