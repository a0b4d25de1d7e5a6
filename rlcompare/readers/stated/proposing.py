"""Write a guessed reading as rules, using as few as possible."""

import dataclasses
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlcompare.errors import InputError
from rlcompare.readers import files, patterns
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.patterns import COUNTERS, literal
from rlcompare.readers.records import Batch, Facts
from rlcompare.readers.settings import spelled
from rlcompare.readers.stated import interpreter
from rlcompare.readers.stated.rules import OPTION_KEYS, Rule

MOST_EXCLUDED = 6
Parts = tuple[str, ...]
BOUNDED = r"(?<![^\W_]){}(?![^\W_])"
VARYING = re.compile(r"(?<![^\W_])(?=[a-f]*\d)[0-9a-f]{5,}(?![^\W_])|(?<!-v)(?<!\d)\d+")


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or a part of one, with the runs that guessing found in it.

    `rename` holds the names in the file that the guess has changed, such as another spelling of an env.
    """

    batch: Batch
    path: Parts
    inner: Parts
    defaults: dict[str, str]
    facts: Facts | None
    one_run: bool
    options: dict[str, Any]
    rename: dict[str, str]

    @property
    def own_names(self) -> tuple[str, str]:
        """The agent and the env that this source has if no rule names them."""
        return f"{self.defaults['agent']} {self.defaults['settings']}".strip(), self.defaults["env"]

    @property
    def agent_in_parts(self) -> tuple[str, str]:
        """Split its agent into a name, and a template for the settings that follow, as in "ppo" and " lr={lr}"."""
        if settings := self.defaults["settings"]:
            return self.batch.agent.removesuffix(settings).strip(), " {settings}"
        name, template = self.batch.agent, ""
        stated = {} if self.facts is None else self.facts.defaults | self.facts.settings
        endings = {f"{key.rpartition('.')[2]}={spelled(value)}": key for key, value in stated.items()}
        while ending := next((each for each in endings if f" {name}".endswith(f" {each}")), None):
            name = name.removesuffix(ending).strip()
            template = f" {literal(ending.partition('=')[0])}={{{endings[ending]}}}{template}"
        if not template and (key := next((key for key, value in stated.items() if value == name), None)):
            return "", f"{{{key}}}"
        return name, template

    @property
    def counters(self) -> dict[str, str]:
        """The seed and the number of its run, if it holds a single run."""
        if not self.batch.one_run or not self.batch.records:
            return {}
        record = self.batch.records[0]
        number = "" if record.number is None else f"{record.number:.0f}"
        return {"seed": number} if record.seed == number else {"seed": record.seed or "", "run": number}


def _with_field(segments: list[str], value: str, field: str, *, is_a_number: bool = False) -> list[str]:
    """Replace a value in the segments with a field.

    A name is replaced everywhere, and a number only once, at its last place.
    """
    expression = re.compile(
        rf"(?<![\d{{])(?<!-v)0*{re.escape(value)}(?![\d}}])"
        if is_a_number
        else BOUNDED.format(re.escape(literal(value)))
    )
    text = "\n".join(segments)
    outside_fields = [m for m in expression.finditer(text) if not re.search(r"(?<!\{)\{\w*$", text[: m.start()])]
    if is_a_number:
        after_a_word = [
            m for m in outside_fields if re.search(r"(seeds?|run|(?<![a-z])s)\W?_?$", text[: m.start()], re.IGNORECASE)
        ]
        outside_fields = (after_a_word or outside_fields)[-1:]
    for match in reversed(outside_fields):
        text = f"{text[: match.start()]}{{{field}}}{text[match.end() :]}"
    return text.split("\n")


def _loosened(segment: str, wildcard: str) -> str:
    """Replace the numbers, ids and times in a segment with a wildcard."""
    if ".tfevents." in segment:
        return "*tfevents*"
    segment = VARYING.sub("*", pieces.TIME.sub("*", segment))
    return re.sub(r"\*(?:[-_.: ]*\*)*", wildcard, segment)


def _shapes(source: Source, fields: Sequence[str]) -> Iterator[tuple[list[str], bool]]:
    """Yield the segments of patterns for a source, each with whether a wildcard stands for words."""
    segments = [literal(part.replace("/", "*")) for part in (*source.path, *source.inner)]
    for field in (field for field in fields if field not in COUNTERS):
        name = source.agent_in_parts[0] if field == "agent" else source.batch.env
        for piece in filter(None, name.split("/")):
            segments = _with_field(segments, piece, field)
    for field, value in source.counters.items():
        segments = _with_field(segments, value, field, is_a_number=True) if value and field in fields else segments
    loose, last = [_loosened(segment, "*") for segment in segments], len(source.path) - 1
    bare = [each if "{" in each or place >= last else "*" for place, each in enumerate(loose)]
    yield loose, False
    if source.one_run:  # A word between the fields, such as a run's nickname, may vary too.
        nameless = [re.sub(r"^[^{]*[^\W\d_][^{]*(?<=[-_])(?=\{(seed|run)\})", "*", each) for each in bare]
        yield nameless, True
    yield bare, True
    if source.one_run and not any("{run}" in each for each in loose):
        numbered = [place for place, segment in enumerate(segments) if VARYING.search(segment)]
        if numbered:
            last = numbered[-1]
            yield [*loose[:last], _loosened(segments[last], "{run}"), *loose[last + 1 :]], False
        yield [_loosened(segment, "{run}") for segment in segments], False
    yield [segment if ".tfevents." not in segment else loose[place] for place, segment in enumerate(segments)], False


def _candidates(source: Source) -> Iterator[Rule]:
    """Yield rules that may cover a source and others like it, the most general first."""
    batch, (name, settings) = source.batch, source.agent_in_parts
    agent, env = source.own_names
    for counters, names in itertools.product((COUNTERS, ()), (("env", "agent"), ("agent",), ("env",), ())):
        for segments, is_wide_open in _shapes(source, (*names, *counters)):
            whole, with_inner = "/".join(segments[: len(source.path)]), "/".join(segments)
            for pattern in dict.fromkeys([whole, with_inner]):
                rule = Rule([pattern], rename=source.rename, options=source.options)
                found = set(patterns.fields_in(pattern))
                says_one_run = bool(set(patterns.fields_in(whole)) & set(COUNTERS))
                rule.one_run = source.one_run if source.one_run != says_one_run else None
                is_named_by_default = "agent" in found or source.defaults["agent"] == name
                has_a_fixed_name = False
                if is_named_by_default and settings not in ("", " {settings}"):
                    rule.agent = f"{{agent}}{settings}"
                elif "agent" not in found and source.rename.get(agent, agent) != batch.agent:
                    rule.agent, has_a_fixed_name = f"{literal(name)}{settings}".strip(), bool(name)
                if "env" not in found and source.rename.get(env, env) != batch.env:
                    rule.env = literal(batch.env)
                if not (is_wide_open and has_a_fixed_name):  # Such a rule would misname agents added later.
                    yield rule


class _Fitter:
    """Finds rules that cover the sources.

    Each rule is right about every file that it matches, in any order of the rules.
    """

    def __init__(self, sources: Sequence[Source], unused: dict[Parts, Path]) -> None:
        self._every, self.left, self._unused = list(sources), list(sources), unused

    def _fields(self, rule: Rule, source: Source) -> dict[str, str] | None:
        match = patterns.match_file(rule.files[0], source.path)
        if match is None:
            return None
        inner = patterns.fit(match.within, source.inner) if match.within else {}
        return None if inner is None else match.fields | inner

    def _gives_its_runs(self, rule: Rule, source: Source, fields: dict[str, str], like: Source) -> bool:
        try:
            are_its_names = interpreter.names(rule, fields, source.defaults, source.facts) == (
                source.batch.agent,
                source.batch.env,
            )
        except InputError:
            return False
        counted = {
            name: value.lstrip("0") or "0" for name, value in fields.items() if name in COUNTERS and value.isdecimal()
        }
        is_its_seed = "seed" not in fields or counted.get("seed") == source.counters.get("seed")
        return are_its_names and is_its_seed and (source.one_run, source.options) == (like.one_run, like.options)

    def covered(self, rule: Rule, like: Source) -> list[Source]:
        """Return the remaining sources that a rule reads correctly, or none if it misreads any.

        This also sets the rule's `exclude` to the other files that its pattern matches.
        """
        matched = [(source, fields) for source in self._every if (fields := self._fields(rule, source)) is not None]
        right = [(source, fields) for source, fields in matched if self._gives_its_runs(rule, source, fields, like)]
        keys = {
            (id(s.batch), s.batch.agent, s.batch.env, *map(f.get, COUNTERS))
            for s, f in right
            if s.one_run and f.keys() & set(COUNTERS)
        }
        splits_a_run = len({key[0] for key in keys}) < len(keys)
        merges_runs = len({key[1:] for key in keys}) < len(keys)
        if len(right) < len(matched) or splits_a_run or merges_runs or all(source is not like for source, _ in right):
            return []
        pattern = rule.files[0]
        strays = [
            parts
            for parts, path in self._unused.items()
            if patterns.match_file(pattern, parts) and interpreter.is_meant(pattern, path)
        ]
        rule.exclude = ["/".join(map(literal, parts)) for parts in strays]
        left = set(self.left)
        return (
            [source for source, _ in right if source in left]
            if len(strays) <= min(MOST_EXCLUDED, len(right) // 4)
            else []
        )

    def next_rule(self) -> Rule:
        """Return the rule that covers the first remaining source and the most others, and remove those from `left`."""
        first, best, most, tried = self.left[0], None, list[Source](), set[str]()
        for rule in _candidates(first):
            if repr(rule) not in tried and len(most) < len(self.left):
                tried.add(repr(rule))
                covered = self.covered(rule, first)
                if (len(covered), -len(rule.exclude)) > (len(most), -len(best.exclude) if best else 0):
                    best, most = rule, covered
        if best is None or (len({source.path for source in most}) == 1 and not first.inner):
            best, most = _literal_rule(first), most or [first]
        best.comment = _grounds(first.batch)
        taken = set(map(id, most))
        self.left = [source for source in self.left if id(source) not in taken]
        return best


def _grounds(batch: Batch) -> str:
    openings = {
        "Runs": "What makes a run",
        "Agents": "What names the agents",
        "Envs": "What names the envs",
    }
    found = [f"{openings[topic]}: {batch.grounds[topic]}." for topic in openings if batch.grounds.get(topic)]
    return " ".join(found if batch.metric == "score" else [*found, f"The score is {batch.metric}."])


def _literal_rule(source: Source) -> Rule:
    """Make a rule that names just this source."""
    rule = list(_candidates(source))[-1]
    rule.files = ["/".join(literal(part.replace("/", "*")) for part in (*source.path, *source.inner))]
    rule.one_run = source.one_run or None
    return rule


def _joined(rules: Sequence[Rule]) -> list[Rule]:
    """Join the rules that differ only in their files. Only plain paths may move ahead of other rules."""
    joined: list[Rule] = []
    for rule in rules:
        is_plain = not patterns.TOKEN.search(rule.files[0])
        earlier = (
            each
            for each in (joined if is_plain else joined[-1:])
            if dataclasses.replace(each, files=rule.files) == rule
        )
        if (same := next(earlier, None)) is None:
            joined.append(rule)
        else:
            same.files = list(dict.fromkeys([*same.files, *rule.files]))
    return joined


def _sources(
    batch: Batch, base: Path, options: Options, pins_columns: bool, renames: dict[Parts, dict[str, str]]
) -> Iterator[Source]:
    """List the sources of a batch. Those of one file share their entry in `renames`."""
    stated = {key: value for key in OPTION_KEYS if (value := getattr(options, key)) is not None}
    if not isinstance(stated.get("score", ""), str) or options.preferred_score:
        stated = {key: value for key, value in stated.items() if key not in ("score", "metric", "score_column")}
    for origin in batch.origins:
        own = (origin.columns if pins_columns else {}) | stated
        if "score_column" in stated:
            own.pop("metric", None)
        defaults = interpreter.default_names(origin.found, batch.facts)
        facts = batch.facts or origin.found.facts
        path = files.relative_parts(origin.file, base)
        source = Source(batch, path, origin.inner, defaults, facts, origin.one_run, own, renames.setdefault(path, {}))
        agent, env = source.own_names
        if not facts and defaults["agent"] and not origin.inner and agent != batch.agent:
            source.rename[agent] = batch.agent
        if not facts and env not in ("", batch.env):
            source.rename[env] = batch.env
        yield source


def proposals(batches: Sequence[Batch], base: Path, unread: Sequence[Path], options: Options) -> Iterator[list[Rule]]:
    """Yield readings for these batches, the most explicit first. `unread` are the files that no rule may take."""
    for pins_columns, uses_patterns in ((True, True), (False, True), (False, False)):
        renames: dict[Parts, dict[str, str]] = {}
        sources = [source for batch in batches for source in _sources(batch, base, options, pins_columns, renames)]
        if uses_patterns:
            fitter, rules = _Fitter(sources, {files.relative_parts(path, base): path for path in unread}), []
            while fitter.left:
                rules.append(fitter.next_rule())
        else:
            sources.sort(
                key=lambda source: (
                    source.batch.records[0].number or 0 if source.batch.one_run and source.batch.records else 0
                )
            )
            rules = [dataclasses.replace(_literal_rule(source), comment=_grounds(source.batch)) for source in sources]
        yield [dataclasses.replace(rule, exclude=[*options.excluded, *rule.exclude]) for rule in _joined(rules)]


def without_envs(batches: Sequence[Batch], base: Path, unread: Sequence[Path], options: Options) -> str:
    """Write, on one line, the rule under which the names that were taken for envs are part of the agents' names."""
    rule = next(proposals(batches, base, unread, options))[0]
    pattern = rule.files[0]
    if "{agent}" in pattern:
        return json.dumps([{"files": pattern.replace("{env}", "{agent}")}], ensure_ascii=False)
    return json.dumps([{"files": pattern.replace("{env}", "{part}"), "agent": "{part}/{agent}"}], ensure_ascii=False)
