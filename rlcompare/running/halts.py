"""Write the message that says why a study is halted and what the user can do about it."""

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.spec.records import AGENT_FAILURES, Status
from rlcompare.spec.settings import Launcher
from rlcompare.store.tasks import State


def halt_message(study: Workload) -> str:
    trial, state = next(iter(study.failures.items()))
    others = f" ({len(study.failures) - 1} more failed too)" if len(study.failures) > 1 else ""
    log = f"\nIts log: {state.attempt.log}" if state.attempt else ""
    what, remedy = _explain(study, trial.agent, state)
    if not isinstance(study, StoredStudy):
        cause = ", since all that it tried has failed" if state.status in AGENT_FAILURES else ""
        return f"The search is halted{cause}: {study.describe(trial)} {what}{others}.{log}\n{remedy}"
    if trial in study.winning_failures:
        remedy = _about_a_winning_failure(study, trial)
    elif state.status in AGENT_FAILURES and not study.design.is_an_evaluation:
        remedy += f" {_how_to_count_failures(study, trial.env)}"
    elif state.status in (Status.NAN, Status.INFINITE):
        what, remedy = "has an episode in which the policy's action was not finite", "Mend or replace the policy."
    return f"The study is halted: {study.describe(trial)} {what}{others}.{log}\n{remedy}"


def _how_to_count_failures(study: StoredStudy, env: str) -> str:
    part, key = study.parts[env], study.settings.executor.key("failed_score")
    if lacking := [name for name in study.failed_scores(env).lacking if name]:
        return (
            f"To count the agent's failures instead, give each score a value for them, as in "
            f"'score={{NAME:{{rule:final,failed_score:VALUE}},...}}'. These have none: {', '.join(lacking)}."
        )
    if part.score.parsed_rule.kind == "reach":
        return f"To count the agent's failures as runs that never reach the value, add {key}={part.steps}."
    return f"To count the agent's failures as a score of your choice, add {key}=VALUE."


def _about_a_winning_failure(study: StoredStudy, trial: Trial) -> str:
    executor, env = study.settings.executor, study.parts[trial.env].label
    name, value = study.winning_failures[trial]
    if name in study.settings.own_failed_scores.get(trial.env, {}):
        return (
            f"The failed_score of {name or 'the score'}, {value:g}, is as good as the best real run on {env} or "
            "better, so the failure would win. Give it a worse value."
        )
    others = ""
    if not trial.env and not isinstance(executor, Launcher):
        others = f" (with a list of envs, envs.{env}.failed_score=VALUE)"
    if study.controller.uses_ranks and not any(study.out.glob("failed/*.json")):
        others += f", or rank failures last with {executor.key('failed_score')}=worst"
    return (
        f"{executor.key('failed_score')}={value:g} is better than every real run on {env}, so "
        f"the failure would win. Give that env a value of its own with {executor.failed_score_key(trial.env)}=VALUE"
        f"{others}."
    )


def _explain(study: Workload, agent: str, state: State) -> tuple[str, str]:
    executor, again = study.settings.executor, "Mend the cause and run the same command again; finished runs are kept."
    if state.status in (Status.NAN, Status.INFINITE):
        score = "NaN" if state.status is Status.NAN else f"{state.detail.rpartition(' ')[2]}, which no test can use"
        return f"scored {score}", "That is an outcome, so running again does not retry it. Change the agent."
    if state.record is not None and state.status is Status.BLOCKED:
        return f"has no score: {state.detail}", "The run is stored. Ask for another score or metric, or mend the cause."
    if state.status is Status.DAMAGED:
        return f"cannot be read: {state.detail.rstrip('.')}", "Restore it, or run the study again to retrain that run."
    if state.status is Status.TIMEOUT:
        remedy = f"Raise {executor.time_limit_key(agent)} and run again; finished runs are kept."
        return f"ran out of time ({state.detail})", remedy
    if state.status is Status.KILLED:
        return f"was killed on each of {executor.retries + 1} tries ({state.detail})", again
    return f"failed: {state.detail}", again
