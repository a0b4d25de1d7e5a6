"""Read LeRobot's eval_info.json as a table with a row for each episode."""

from typing import Any

from rlcompare.errors import InputError

# This maps the name of each list in a task to the name of that value in a single episode.
LISTS = {"sum_rewards": "sum_reward", "max_rewards": "max_reward", "successes": "success"}


def is_eval_info(tree: Any) -> bool:
    return isinstance(tree, dict) and any(isinstance(tree.get(key), list) for key in ("per_episode", "per_task"))


def is_an_average(metric: str | None) -> bool:
    """Tell whether a metric is one of the file's means over its episodes, which can be the score of a run."""
    return metric is not None and ("avg_" in metric or "pc_success" in metric)


def records(tree: dict[str, Any], file: str) -> list[dict[str, Any]]:
    """List the episodes of either layout: the one for a single task, or the one with several lists for each task."""
    try:
        if "per_episode" in tree:
            return [dict(episode) for episode in tree["per_episode"]]
        rows = []
        for task in tree["per_task"]:
            columns = {LISTS[key]: values for key, values in task["metrics"].items() if key in LISTS}
            for values in zip(*columns.values(), strict=True):
                rows.append(
                    {"task": f"{task['task_group']}/{task['task_id']}"} | dict(zip(columns, values, strict=True))
                )
        return rows
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{file} looks like LeRobot's eval_info.json, but its episodes cannot be read.") from None
