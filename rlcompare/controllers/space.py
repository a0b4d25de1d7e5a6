"""The settings that a search may try, and its request for new ones."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, flag, is_number, number, only_keys

RANGE_KEYS = ("low", "high", "log", "integer")
EDGE = 0.05  # A value is at the edge if it is within this share of a range's end.
BETWEEN_CHOICES = 0.7  # The distance between any two choices that have no order, as a share of a range.
DIGITS = 3  # Values are rounded to about a thousandth of their range, so that people can read them.


@dataclass(frozen=True)
class Choices:
    values: tuple[Any, ...]

    @property
    def size(self) -> float:
        return len(self.values)

    @property
    def is_ordered(self) -> bool:
        """Whether these are three or more numbers. They are then in rising order."""
        return len(self.values) > 2 and all(map(is_number, self.values))

    def each(self) -> Iterator[Any]:
        return iter(self.values)

    def some(self) -> list[Any]:
        """List a few values with which to try the setting out."""
        return list(self.values[:10])

    def holds(self, value: Any) -> bool:
        return value in self.values

    def position(self, value: Any) -> float:
        """Say where a value lies among the choices, from 0 to 1."""
        return (self.values.index(value) + 0.5) / len(self.values)

    def at(self, position: float) -> Any:
        return self.values[min(len(self.values) - 1, int(position * len(self.values)))]

    def is_at_the_edge(self, value: Any) -> bool:
        """Tell whether it is the least or the greatest of three or more numbers."""
        return self.is_ordered and value in (self.values[0], self.values[-1])

    def as_config(self) -> Any:
        return list(self.values)


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float
    log: bool
    integer: bool

    @property
    def size(self) -> float:
        return self.high - self.low + 1 if self.integer else math.inf

    def each(self) -> Iterator[Any]:
        return iter(range(int(self.low), int(self.high) + 1))

    def some(self) -> list[Any]:
        return [self.at(0.5), self.low, self.high]

    def holds(self, value: Any) -> bool:
        return is_number(value) and self.low <= value <= self.high and not (self.integer and value % 1)

    def position(self, value: float) -> float:
        """Say where a value lies on the range's own scale, from 0 to 1."""
        low, value, high = map(math.log, (self.low, value, self.high)) if self.log else (self.low, value, self.high)
        return (value - low) / (high - low)

    def at(self, position: float) -> float:
        if self.log:
            return self.rounded(self.low * (self.high / self.low) ** position)
        return self.rounded(self.low + (self.high - self.low) * position)

    def rounded(self, value: float) -> float:
        if self.integer:
            return round(value)
        width = value * min(1, math.log(self.high / self.low)) if self.log else self.high - self.low
        return min(self.high, max(self.low, round(value, DIGITS - math.floor(math.log10(width)) - self.log)))

    def is_at_the_edge(self, value: Any) -> bool:
        return self.holds(value) and self.size > 2 and not EDGE < self.position(value) < 1 - EDGE

    def as_config(self) -> Any:
        return {"low": self.low, "high": self.high, "log": self.log, "integer": self.integer}


Dimension = Choices | Range


def is_a_range(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given.keys() & {"low", "high"})


def _range(key: str, given: Mapping[str, Any], present: Any) -> Range:
    """Read a range. Whole ends give whole numbers, unless they are neighbours or the present value is a float."""
    only_keys(key, dict(given), RANGE_KEYS)
    low, high = (number(f"{key}.{end}", given.get(end)) for end in ("low", "high"))
    log = flag(f"{key}.log", given.get("log", False))
    if not low < high:
        raise InputError(f"The range of {key} is {'empty' if low == high else 'reversed'}: low must be below high.")
    if log and low <= 0:
        raise InputError(f"The range of {key} has log: true, so it cannot include zero. Raise low above 0.")
    has_whole_ends = all(isinstance(given[end], int) for end in ("low", "high"))
    integer = flag(
        f"{key}.integer", given.get("integer", has_whole_ends and high - low > 1 and type(present) is not float)
    )
    if integer and (low % 1 or high % 1):
        raise InputError(f"The range of {key} has integer: true, so its ends must be whole numbers.")
    return Range(int(low), int(high), log, True) if integer else Range(low, high, log, False)


def _dimension(key: str, given: Any, present: Any) -> Dimension:
    if is_a_range(given):
        return _range(key, given, present)
    values = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(values, list | tuple | range):
        raise InputError(f"{key} must be a list of choices, or a range such as {{low: 0.1, high: 0.9}}, not {given!r}.")
    distinct = [value for position, value in enumerate(values) if value not in values[:position]]
    if not distinct:
        raise InputError(f"The list of choices for {key} is empty.")
    return Choices(tuple(sorted(distinct) if all(map(is_number, distinct)) else distinct))


class Space:
    """A dimension for each setting. `present` has the settings' present values, as far as they are known."""

    def __init__(self, given: Any, present: Mapping[str, Any] | None = None, name: str = "space") -> None:
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{name} must map each setting to a list of choices or to a range. It is {given!r:.80}.")
        self.dimensions = {
            key: _dimension(f"{name}.{key}", own, (present or {}).get(key)) for key, own in given.items()
        }
        self.size = math.prod(dimension.size for dimension in self.dimensions.values())

    def holds(self, settings: FreeForm) -> bool:
        return all(key in settings and own.holds(settings[key]) for key, own in self.dimensions.items())

    def positions(self, settings: FreeForm) -> list[float]:
        """Place settings of this space in the unit cube."""
        return [dimension.position(settings[key]) for key, dimension in self.dimensions.items()]

    def at(self, positions: Sequence[float]) -> FreeForm:
        return {key: own.at(x) for (key, own), x in zip(self.dimensions.items(), positions, strict=True)}

    def gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Measure the distance in each dimension between all points of two arrays of positions."""
        gaps = np.abs(first[:, None] - second[None])
        has_no_order = [isinstance(own, Choices) and not own.is_ordered for own in self.dimensions.values()]
        return np.where(has_no_order, BETWEEN_CHOICES * (gaps > 0), gaps)

    def every_setting(self) -> Iterator[FreeForm]:
        """Yield all the combinations of a finite space."""
        for values in itertools.product(*(dimension.each() for dimension in self.dimensions.values())):
            yield dict(zip(self.dimensions, values, strict=True))

    def as_config(self) -> FreeForm:
        return {key: dimension.as_config() for key, dimension in self.dimensions.items()}


class Observation(NamedTuple):
    """The scores of some settings, signed so that higher is better. Both are None if the run failed."""

    settings: FreeForm
    early: float | None
    final: float | None


class Wish(NamedTuple):
    """A request for `size` settings that are not among those `taken`, to be chosen from the observations in `seen`."""

    seen: Sequence[Observation]
    taken: Sequence[FreeForm]
    size: int
    seed: int
