"""Try the keys that an error message suggests, and keep only those with which the files can be read."""

import dataclasses
import re
import shlex
import time
from collections.abc import Callable

from rlcompare.errors import InputError
from rlcompare.readers.naming.unknown_envs import ADD_THE_KEY
from rlcompare.readers.options import Options

MOST_SECONDS = 60  # After so long, no further key is tried.
CHOICES = re.compile(
    r"(?:Choose|choose)(?: one of its metrics)? with metric=NAME(?: among)?: (?P<names>.+?)(?=\.(?:\s|$))"
)
KEY = re.compile(
    r"(?<![\w-])(?:(?P<key>rows|decimal)=(?P<value>[a-z]+)|(?P<layout>'layout=[^']+'|layout=(?!PATTERN)\S+(?=\s|$)))"
)


class _Trials:
    """Tries to read the files with one extra key at a time, within a time limit, and remembers the outcomes."""

    def __init__(self, read: Callable[[Options], object], options: Options) -> None:
        self._read, self._options, self._deadline = read, options, time.monotonic() + MOST_SECONDS
        self._outcomes: dict[tuple[str, str], bool] = {}
        self._first_fault = ""
        self._untried: list[str] = []

    def last_word(self) -> str:
        """Return a closing sentence on the keys that were not tried, or on why the first failed if all of them did."""
        if self._untried:
            return f"\nThere was no time to try these, which may help: {', '.join(self._untried)}."
        if any(self._outcomes.values()) or not self._first_fault:
            return ""
        return f"\nNo key that rlcompare tried solves this. The first one ran into this: {self._first_fault}"

    def works(self, key: str, value: str) -> bool:
        if (key, value) not in self._outcomes:
            self._outcomes[key, value] = False
            if time.monotonic() >= self._deadline:
                self._untried.append(shlex.quote(f"{key}={value}"))
            else:
                try:
                    self._read(dataclasses.replace(self._options, **{key: value}))  # type: ignore[arg-type]
                    self._outcomes[key, value] = True
                except InputError as error:
                    self._first_fault = self._first_fault or str(error).split(". ")[0].rstrip(".") + "."
        return self._outcomes[key, value]


def _key_and_value(match: re.Match[str]) -> tuple[str, str]:
    return (
        ("layout", shlex.split(match["layout"])[0].removeprefix("layout="))
        if match["layout"]
        else (match["key"], match["value"])
    )


def with_tried_keys(message: str, read: Callable[[Options], object], options: Options) -> str:
    """Try each key that the message gives with a value, by calling `read`, and take out those that do not help."""
    trials = _Trials(read, options)

    def of_metrics(match: re.Match[str]) -> str:
        names = [name for name in match["names"].split(", ") if name != "..."]
        working = [name for name in names if trials.works("metric", name)]
        if not working:
            return f"The files have {', '.join(names)}, but choosing one of these as the metric is not enough"
        return match[0].removesuffix(match["names"]) + ", ".join(working)

    def of_a_sentence(sentence: str) -> str:
        keys = {match[0]: trials.works(*_key_and_value(match)) for match in KEY.finditer(sentence)}
        if all(keys.values()):
            return sentence
        working = [key for key, works in keys.items() if works]
        ending = sentence[len(sentence.rstrip()) :]
        if not working:
            return ending
        condition = re.search(rf"{re.escape(working[0])} (if .+?)(?=, or |\.?\s*$)", sentence)
        when = condition[1] if condition else "if that is right"
        return f"Add {working[0]} {when}. Otherwise say how to read the files with reading=FILE.{ending}"

    sentences = re.findall(r".+?(?:\. |\n|$)|\n", CHOICES.sub(of_metrics, message))
    kept = "".join(map(of_a_sentence, sentences)).rstrip()
    return re.sub(r"\n+", "\n", kept).removesuffix(f" {ADD_THE_KEY}") + trials.last_word()
