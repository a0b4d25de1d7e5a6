"""Report the code and the envs that a command uses. This runs at the start of each of its Python processes.

The command may have another Python than rlcompare's, so this uses only the standard library, and no recent syntax.
Each report is a line of JSON in the file that RLCOMPARE_OBSERVATIONS names.
"""

from __future__ import annotations

import functools
import hashlib
import importlib.machinery
import importlib.util
import json
import os
import sys
from contextlib import suppress
from typing import Any

HERE = os.path.dirname(os.path.abspath(__file__))
STANDARD_LIBRARY = os.path.join(os.path.dirname(os.__file__), "")
REPORTS = os.environ.get("RLCOMPARE_OBSERVATIONS", "")
STUDY = json.loads(os.environ.get("RLCOMPARE_RUN_ENV", "{}"))
# These arguments of gymnasium.make do not change the task.
HARMLESS = ("render_mode", "disable_env_checker", "autoreset", "width", "height", "camera_id", "camera_name")
OF_MAKE_VEC = ("num_envs", "vectorization_mode", "vector_kwargs", "wrappers")
ABSENT = "nothing"
_seen = {""}
_written = {"", REPORTS}
LIMIT = "_rlcompare_time_limit"  # An attribute of a bare env: the lowest limit among the TimeLimits around it.


def _report(**facts: Any) -> None:
    # A process in a container may not reach the file. It then counts as unobserved.
    with suppress(FileNotFoundError, PermissionError), open(REPORTS, "a", encoding="utf-8") as file:
        file.write(json.dumps(facts) + "\n")


def path_written_in(event: str, arguments: tuple[Any, ...]) -> str:
    """Return the path of the file that an audit event writes, or "" if it writes none."""
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        path = arguments[0]
    else:
        path = arguments[1] if event == "os.rename" else None
    return os.path.abspath(os.fsdecode(path)) if isinstance(path, (str, bytes, os.PathLike)) else ""


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    written = path_written_in(event, arguments)
    if written not in _written:
        _written.add(written)
        _report(wrote=written)
    if event == "exec":  # Every import executes its module's code, and so does the script itself.
        file = getattr(arguments[0], "co_filename", "")
    elif event == "import":  # It has a file name only for a compiled extension.
        file = arguments[1] or ""
    else:
        return
    if file in _seen:
        return
    _seen.add(file)
    path = os.path.abspath(file)
    if path.startswith(STANDARD_LIBRARY) or "/site-packages/" in path or "/dist-packages/" in path:
        return
    if os.path.isfile(path):
        with open(path, "rb") as source:
            _report(file=path, hash=hashlib.sha256(source.read()).hexdigest()[:16])


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value, default=lambda each: each.tolist() if hasattr(each, "tolist") else repr(each)))


def _are_same(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, str) and isinstance(theirs, str) and os.path.exists(ours) and os.path.exists(theirs):
        return os.path.samefile(ours, theirs)
    return bool(_plain(ours) == _plain(theirs))


def _differences(made: Any, registered: Any, given: dict[str, Any]) -> list[str]:
    """List how the arguments that an env was made with differ from the study's. Defaults fill in for missing ones."""
    import inspect

    defaults = {}
    with suppress(TypeError, ValueError):  # A compiled class has no signature.
        parameters = inspect.signature(type(made.unwrapped)).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
    defaults.update(registered.kwargs, max_episode_steps=registered.max_episode_steps)
    ours, theirs = dict(defaults, **STUDY["kwargs"]), dict(defaults, **given)
    for side in (ours, theirs):
        side["max_episode_steps"] = side["max_episode_steps"] or registered.max_episode_steps
    if ours["max_episode_steps"] == getattr(made.unwrapped, LIMIT, None):
        theirs["max_episode_steps"] = ours["max_episode_steps"]  # The command has put a TimeLimit around it.
    if "-v" in STUDY["id"]:
        ours["id"], theirs["id"] = STUDY["id"].rpartition(":")[2], registered.id
    return [
        f"{key}={theirs.get(key, ABSENT)!r:.60} where the study has {ours.get(key, ABSENT)!r:.60}"
        for key in sorted({"id", *STUDY["kwargs"], *given})
        if key not in HARMLESS and not _are_same(ours.get(key, ABSENT), theirs.get(key, ABSENT))
    ]


def _check(made: Any, registered: Any, given: dict[str, Any]) -> None:
    """Report on an env that the command has begun to use, and end the command if it is not the study's."""
    differences = _differences(made, registered, given)
    _report(env="made", differences=differences)
    if differences and STUDY["is_checked"]:
        sys.exit("rlcompare: this is not the study's env. It has " + "; ".join(differences))


def _watch_gymnasium(gymnasium: Any) -> None:
    """Patch Gymnasium so that each env with the same name as the study's is checked at its first step.

    An env that is made only to read its spaces is thus not checked. A native vector env is checked as it is made.
    """
    make, wrappers = gymnasium.make, gymnasium.wrappers
    make_vec = getattr(gymnasium, "make_vec", make)
    step, set_up_a_limit = wrappers.OrderEnforcing.step, wrappers.TimeLimit.__init__
    unchecked: dict[int, Any] = {}

    @functools.wraps(make)
    def watched_make(id: Any, *limit: Any, **given: Any) -> Any:  # The parameter names are Gymnasium's.
        made = make(id, *limit, **given)
        spec = made.unwrapped.spec
        is_the_studys = spec is not None and _name(spec.id) == _name(STUDY["id"])
        is_made_by_rlcompare = sys._getframe(1).f_globals.get("__name__", "").startswith("rlcompare.")
        if is_the_studys and not is_made_by_rlcompare:
            if not isinstance(id, str):  # A spec brings its own arguments.
                given = dict(id.kwargs, **{"max_episode_steps": id.max_episode_steps, **given})
            given.update(zip(["max_episode_steps"], limit))  # noqa: B905
            unchecked[_identity(made)] = made, gymnasium.registry.get(spec.id, spec), given
        return made

    @functools.wraps(make_vec)
    def watched_make_vec(id: Any, *others: Any, **given: Any) -> Any:
        made = make_vec(id, *others, **given)
        is_native = not hasattr(made.unwrapped, "env_fns")  # The other kinds are made of envs from `make`.
        spec = getattr(made.unwrapped, "spec", None)
        if is_native and spec is not None and _name(spec.id) == _name(STUDY["id"]):
            _check(
                made, gymnasium.registry.get(spec.id, spec), {k: v for k, v in given.items() if k not in OF_MAKE_VEC}
            )
        return made

    def watched_step(self: Any, action: Any) -> Any:
        if unchecked and _identity(self) in unchecked:
            _check(*unchecked.pop(_identity(self)))
        return step(self, action)

    @functools.wraps(set_up_a_limit)
    def watched_limit(self: Any, *arguments: Any, **keywords: Any) -> None:
        set_up_a_limit(self, *arguments, **keywords)
        limits = [getattr(self.unwrapped, LIMIT, None), getattr(self, "_max_episode_steps", None)]
        setattr(self.unwrapped, LIMIT, min(filter(None, limits), default=None))

    gymnasium.make = gymnasium.envs.make = gymnasium.envs.registration.make = watched_make
    if make_vec is not make:
        gymnasium.make_vec = gymnasium.envs.make_vec = gymnasium.envs.registration.make_vec = watched_make_vec
    wrappers.OrderEnforcing.step, wrappers.TimeLimit.__init__ = watched_step, watched_limit


def _name(env_id: str) -> str:
    return env_id.rpartition(":")[2].rsplit("-v", 1)[0]


def _identity(env: Any) -> int:
    return id(env.unwrapped)


class _AfterGymnasium:
    """An import hook that calls `_watch_gymnasium` as soon as Gymnasium has been imported."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "gymnasium":
            return None
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec is not None and isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            execute = spec.loader.exec_module

            def execute_and_watch(module: Any) -> None:
                execute(module)
                if hasattr(module, "make") and hasattr(getattr(module, "wrappers", None), "OrderEnforcing"):
                    _watch_gymnasium(module)

            spec.loader.exec_module = execute_and_watch  # type: ignore[method-assign]
        return spec


def _run_the_usual_sitecustomize() -> None:
    """Run the module that this one hides, if the command's Python has one."""
    others = [folder for folder in sys.path if os.path.abspath(folder) != HERE]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize", others)
    if spec is not None and spec.loader is not None:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


if __name__ == "sitecustomize":
    if REPORTS and hasattr(sys, "addaudithook"):
        sys.addaudithook(_audit)
        if STUDY:
            sys.meta_path.insert(0, _AfterGymnasium())
    _run_the_usual_sitecustomize()
