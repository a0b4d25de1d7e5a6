"""Find the user's files that a command or a setting names, and the scripts that a named shell script starts."""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rlcompare.agents.sources import Loaded, is_library
from rlcompare.spec.env import Env

SCRIPTS = (".py", ".sh", ".jl", ".R", ".js", ".lua")
CODE = (*SCRIPTS, ".xml", ".yaml", ".yml", ".toml", ".cfg", ".ini", ".gin")
SYSTEM = ("/bin/", "/sbin/", "/usr/", "/dev/", "/proc/", "/sys/")
# A named file that the run itself writes does not count as source code. Writes from Python are observed directly. Any
# other file counts as written if it has changed and matches this pattern, since a change alone could be a user's edit.
OUTPUT = re.compile(
    r"out|log|save|result|metric|score|hist|stat|ckpt|checkpoint|model|cache|last|best|final|\.(csv|db|pth?)",
    re.IGNORECASE,
)


def _texts_in(value: Any) -> Iterator[str]:
    """Yield every string in nested settings. A string that is the value of a key is yielded as "key=text"."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if isinstance(item, str):
                yield f"{key}={item}"
            else:
                yield from _texts_in(item)


def _is_users(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    if path.startswith(SYSTEM) and not path.startswith(os.path.join(os.getcwd(), "")):
        return False
    return not is_library(path)


def _module_files(name: str, folder: Path) -> Iterator[Path]:
    """Yield the files that importing a dotted name from `folder` would execute."""
    for part in filter(None, name.split(".")):
        yield from filter(Path.is_file, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder = folder / part


def _in_shell_script(script: Path, above: tuple[Path, ...]) -> dict[str, str]:
    """Find the scripts that a shell script names. Their paths may also be relative to the script's own folder."""
    lines = script.read_text(errors="replace").replace("\\\n", " ").splitlines()
    words = [word.strip("'\"") for line in lines if not line.lstrip().startswith("#") for word in line.split()]
    beside = [str(script.parent / word.rpartition(")")[2].rpartition("}")[2].lstrip('"/')) for word in words]
    found = _named(["", *words, *beside], program=True, above=(*above, script))
    return {path: "" for path in found if path.endswith(SCRIPTS)}


def _named(arguments: Sequence[str], program: bool = False, above: tuple[Path, ...] = ()) -> dict[str, str]:
    """Find the user's files that the arguments name.

    The result maps each file's path to its option and file name, such as "--out result.csv", or to "" if the file is
    code. With `program`, the first argument is a program, which is also looked up on the PATH.
    """
    found = {}
    on_the_path = [Path(folder).absolute() for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]
    words = [
        (before, word)
        for before, argument in zip(["", *arguments], arguments, strict=False)
        for word in dict.fromkeys([argument, *argument.split()])  # An argument may hold a command: sh -c "python a.py"
    ]
    for (earlier, previous), (before, word) in zip([("", ""), *words], words, strict=False):
        names = [word, word.partition("=")[2], *re.split(r"[=,;'\"@\[\]]", word)]
        if program and not earlier and not previous and (executable := shutil.which(word)):
            with open(executable, "rb") as file:
                if file.read(2) == b"#!":
                    names.append(executable)
        paths = [Path(os.path.abspath(os.path.expanduser(name))) for name in names if "\0" not in name]
        if "-m" in (before, previous):
            paths += [file for home in [Path.cwd(), *on_the_path] for file in _module_files(f"{word}.__main__", home)]
        for path in (path for path in paths if _is_users(str(path))):
            if before.startswith("-"):
                option = before
            elif "=" in word:
                option = word.partition("=")[0]
            else:
                option = ""
            found[str(path)] = "" if path.suffix in CODE else f"{option} {path.name}"
            if path.suffix == ".sh" and program and path not in above:
                found |= _in_shell_script(path, above)
    return found


def in_settings(settings: Any) -> dict[str, str]:
    return _named(list(_texts_in(settings)))


def in_command(arguments: Sequence[str]) -> dict[str, str]:
    return _named(arguments, program=True)


def of_env(env: Env) -> dict[str, str]:
    return in_settings([env.kwargs, env.wrappers])


def inputs_among(named: dict[str, str]) -> list[str]:
    """Pick the files that can be assumed to be inputs, before any run has shown which files it writes."""
    return [path for path, words in named.items() if not OUTPUT.search(words)]


def code_among(named: dict[str, str]) -> list[str]:
    return [path for path, words in named.items() if not words]


@contextmanager
def noting(loaded: Loaded, find_named: Callable[[], dict[str, str]]) -> Iterator[None]:
    """Record the named files as they are before the run, apart from those that prove to be its output."""

    def stamp(path: str) -> int | None:
        return os.stat(path).st_mtime_ns if os.path.exists(path) else None

    named = find_named()
    before = {path: stamp(path) for path in named}
    for path in named:
        loaded.add(path)
    try:
        yield
    finally:
        for path, words in (named | find_named()).items():
            has_changed = path in before and stamp(path) != before[path]
            is_an_output = bool(words) and (path in loaded.opened_for_writing or OUTPUT.search(words))
            if path not in before or (has_changed and is_an_output):
                loaded.mark_as_written(path)
