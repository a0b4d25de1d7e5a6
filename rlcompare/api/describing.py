"""Describe a function that cannot be imported: its source, and every value that it reads.

The text is the same in each process that defines the same function, and differs after an edit to either part.
A pickle cannot serve, because it holds line numbers, memory addresses and the order of sets.
"""

import dis
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from rlcompare.agents.sources import is_library
from rlcompare.api.copying import is_a_random_generator, own_recipe
from rlcompare.api.importing import can_be_imported, check_constants, dotted_path
from rlcompare.errors import InputError
from rlcompare.spec.encoding import digest_bytes

LONGEST_VALUE = 200
# With these, a function can read globals that its code does not name.
HIDING_NAMES = {"globals", "eval", "exec", "get_ipython"}
# Python adds these to a class, or to a wrapper, and they say nothing about what it does.
BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _globals_read(code: CodeType) -> list[str]:
    instructions = (each for nested in _with_nested(code) for each in dis.get_instructions(nested))
    return sorted({each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def _modules_imported(code: CodeType) -> list[ModuleType]:
    """List the modules that a function imports in its body and that this process has already loaded."""
    instructions = (each for nested in _with_nested(code) for each in dis.get_instructions(nested))
    names = [each.argval for each in instructions if each.opname == "IMPORT_NAME"]
    return [sys.modules[name] for name in names if sys.modules.get(name) is not None]


class Description:
    """Describes `function` in `text`. `modules` lists the modules that no worker can import, which must be copied."""

    def __init__(self, function: Any) -> None:
        self.modules: set[ModuleType] = set()
        self._definitions: list[str] = []
        # Each object is kept beside its text, so that it stays alive and no other object can take its id.
        self._known: dict[int, tuple[Any, str]] = {}
        self._open_classes = 0
        self._reading = "an argument"  # The variable whose value is being described, for messages.
        self.text = "\n\n".join([f"The agent is {self._value(function)}.", *self._definitions])

    def _value(self, value: Any) -> str:
        if value is None or value is Ellipsis or type(value) in (bool, int, float, complex, str, bytes):
            text = repr(value)
        elif id(value) in self._known:
            return self._known[id(value)][1]
        else:
            self._known[id(value)] = value, f"<{type(value).__name__} that holds itself>"
            text = self._composite(value)
        if len(text) > LONGEST_VALUE:
            text = f"<{type(value).__name__} with the hash {digest_bytes(text.encode(errors='backslashreplace'))}>"
        self._known[id(value)] = value, text
        return text

    def _composite(self, value: Any) -> str:
        if type(value) in (list, tuple):
            return f"{type(value).__name__}({', '.join(map(self._value, value))})"
        if type(value) in (set, frozenset):
            return f"{type(value).__name__}({', '.join(sorted(map(self._value, value)))})"
        if type(value) is dict:
            return f"{{{', '.join(f'{self._value(key)}: {self._value(each)}' for key, each in value.items())}}}"
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return f"<array of {value.dtype} {value.shape} with the hash {digest_bytes(value.tobytes())}>"
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return f"tensor({value.dtype}, {value.requires_grad}, {self._value(value.tolist())})"
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_freevars
            return self._value(parts)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, FunctionType | type):
            return self._imported(value) or self._defined(value)
        return self._object(value)

    def _module(self, module: ModuleType) -> str:
        if not can_be_imported(module):
            raise InputError(f"it reads the module {module.__name__}, which another process cannot import.")
        check_constants(module)
        return f"<module {module.__name__}>"

    def _imported(self, value: Any) -> str | None:
        """Return the name of a function or a class that workers can import, or None if they cannot.

        The name is enough, because its file is watched for edits like any other file that a run loads.
        """
        if isinstance(value, type) and value.__module__ == "builtins":
            return value.__qualname__
        path = dotted_path(value)
        if path is not None:
            check_constants(sys.modules[value.__module__])
        return path

    def _object(self, value: Any) -> str:
        """Describe an object by what its pickle would be built from."""
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        if is_a_random_generator(value) and own_recipe(value) is None:
            raise InputError(
                f"it reads {self._reading}, which holds a random generator. Every run would get the same copy of it, "
                "and draw the same numbers. Make it inside the function, from run.seed."
            )
        try:
            recipe = own_recipe(value) or (reducer(value) if reducer else value.__reduce_ex__(4))
        except Exception as error:
            raise InputError(f"it reads {self._reading}, which cannot be sent to another process ({error}).") from None
        if isinstance(recipe, str):  # It is pickled as its name.
            module = sys.modules.get(getattr(value, "__module__", None) or "")
            if module is not None and not can_be_imported(module):
                raise InputError(f"it reads {recipe}, which cannot be sent to another process.")
            return f"{getattr(value, '__module__', '')}.{recipe}"
        return self._value([list(part) if isinstance(part, Iterator) else part for part in recipe])

    def _defined(self, value: FunctionType | type) -> str:
        """Add the definition of a function or a class to the text, and return the label that refers to it."""
        place = len(self._definitions)
        label = f"{value.__qualname__} (definition {place + 1})"
        self._known[id(value)] = value, label
        self._definitions.append("")
        module = sys.modules.get(value.__module__ or "")
        if module is not None and not can_be_imported(module):
            self.modules.add(module)
        lines = self._class(value) if isinstance(value, type) else self._function(value)
        self._definitions[place] = "\n".join([f"{label}:", *lines])
        return label

    def _entries(self, entries: dict[str, Any]) -> list[str]:
        lines, outer = [], self._reading
        for name, value in entries.items():
            if name not in BOOKKEEPING:
                self._reading = name
                lines.append(f"{name} = {self._value(value)}")
        self._reading = outer
        return lines

    def _class(self, kind: type) -> list[str]:
        self._open_classes += 1
        lines = self._entries({"its bases": kind.__bases__, "its metaclass": type(kind), **vars(kind)})
        self._open_classes -= 1
        return lines

    def _function(self, function: FunctionType) -> list[str]:
        code = function.__code__
        reads = dict(vars(function))
        if function.__defaults__ or function.__kwdefaults__:
            reads["a default argument"] = function.__defaults__, function.__kwdefaults__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                reads[name] = cell.cell_contents
            except ValueError:  # The enclosing function has not assigned it.
                continue
        if is_library(code.co_filename):  # A library's decorator made it.
            return self._entries(reads)
        names = _globals_read(code)
        hiding = (HIDING_NAMES & set(names)) | {
            "__main__" for each in _with_nested(code) if "__main__" in (*each.co_names, *each.co_consts)
        }
        if hiding:
            raise InputError(f"{function.__name__} uses {min(hiding)}, so there is no telling which globals it reads.")
        for module in _modules_imported(code):
            check_constants(module)
        reads |= {name: function.__globals__[name] for name in names if name in function.__globals__}
        # The compiled code tells apart two lambdas on one line, and shows when a file was edited after it was run.
        compiled = f"its compiled code = {digest_bytes(self._value(code).encode())}"
        return [self._source(function), compiled, *self._entries(reads)]

    def _source(self, function: FunctionType) -> str:
        try:
            return inspect.getsource(function.__code__).rstrip()
        except (OSError, SyntaxError):
            if self._open_classes:
                return "(generated)"  # Generated methods, such as those of a dataclass, have no source.
            raise InputError(f"Python has not kept the source of {function.__name__}.") from None
