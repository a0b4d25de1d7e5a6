"""Read files by the rules of a reading. Which files belong together, and what they are called, is never guessed."""

import dataclasses
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rlcompare.errors import InputError, one_of
from rlcompare.readers import files, patterns, recognising, run_scores, runs
from rlcompare.readers.containers.opening import File, parts_of
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.patterns import COUNTERS, Fields, Match
from rlcompare.readers.records import Batch, Custom, Facts, Hint, Log, Notes, NotScores, inner_parts
from rlcompare.readers.settings import spelled
from rlcompare.readers.stated.rules import SHARED_KEYS, Rule

MOST_FOLDERS_UP = 3


def default_names(found: Log | Batch, facts: Facts | None) -> Fields:
    """Return the agent and the env that a file names by itself: in a column, a title, a key or its run's settings."""
    inner = inner_parts(found)
    agent, env = found.agent, found.env if isinstance(found, Batch) else ""
    if isinstance(found, Batch) and found.custom is Custom.RLIABLE:
        agent, env = agent or inner[-2], env or inner[-1]
    elif isinstance(found, Batch) and found.custom is Custom.TITLE and inner:
        agent = agent or inner[-1]
    for own in filter(None, [found.facts, facts]):
        agent, env = agent or own.agent or own.config_agent, env or own.env or own.config_env
    return {"agent": agent, "env": env, "settings": found.variant if isinstance(found, Batch) else ""}


def names(rule: Rule, fields: Fields, defaults: Fields, facts: Facts | None) -> tuple[str, str]:
    """Return the agent and the env. The rule's `agent` and `env` come first, then its pattern, and then the file."""

    def value_of(name: str) -> str:
        settings = facts.defaults | facts.naming | facts.settings if facts else {}
        if name in fields or name in defaults:
            return (defaults | fields)[name]
        if name not in settings:
            raise InputError(f"{rule.place}: {{{name}}} is neither in its pattern nor among the settings of each run.")
        return spelled(settings[name])

    usual_agent = "{agent}" if "agent_column" in rule.options else "{agent} {settings}"
    agent, env = (patterns.filled(each, value_of) for each in (rule.agent or usual_agent, rule.env or "{env}"))
    return rule.rename.get(agent, agent), unicodedata.normalize("NFC", rule.rename.get(env, env))


@dataclass
class _Piece:
    """A log or a batch of runs, with what its rule says of it. `home` is the folder with its run's settings."""

    found: Log | Batch
    rule: Rule
    fields: Fields
    agent: str
    env: str
    facts: Facts | None
    home: tuple[str, ...]
    matched_folder: tuple[str, ...]

    def run_key(self) -> tuple[object, ...]:
        """Return a key that is the same for all the logs of one run."""
        if self.fields.keys() & set(COUNTERS):
            return id(self.rule), self.agent, self.env, *map(self.fields.get, COUNTERS)
        is_one_of_several = isinstance(self.found, Log) and self.found.merge is not None
        place = self.matched_folder or (self.found.file.parent if is_one_of_several else self.found.file)
        return id(self.rule), self.agent, self.env, place, inner_parts(self.found)

    def label(self, batch: Batch) -> Batch:
        """Give a batch its names. If it is one run, give that its seed and its place in the order too."""
        batch.agent, batch.env, batch.variant = self.agent, self.env, ""
        if len(batch.records) == 1:
            record, stated = batch.records[0], [facts.seed for facts in (self.facts, self.found.facts) if facts]
            seed = self.fields.get("seed") or record.seed or next(filter(None, stated), None)
            record.seed = (seed.lstrip("0") or "0") if seed and seed.isdecimal() else seed
            counter = self.fields.get("run") or self.fields.get("seed")
            numbers = [self.facts and self.facts.created, counter and pieces.run_number(counter), record.number]
            record.number = next((number for number in numbers if isinstance(number, int | float)), None)
        return batch


@dataclass
class _Interpreter:
    base: Path
    options: Options
    notes: Notes
    folders: runs.Folders = field(default_factory=runs.Folders)

    def options_of(self, rule: Rule) -> Options:
        """Return the options for a rule. A key on the command line overrides the same key in the rule."""
        own = {key: value for key, value in rule.options.items() if key not in SHARED_KEYS}
        if self.options.wanted_metric:
            own = {key: value for key, value in own.items() if key not in ("metric", "score_column")}
        own = {key: value for key, value in own.items() if getattr(self.options, key) is None}
        return dataclasses.replace(self.options, **own, env=None, layout=None)

    def _settings_above(self, path: Path) -> tuple[Facts | None, tuple[str, ...]]:
        folder, top = parts_of(path)[:-1], len(self.base.parts)
        homes = [folder[: len(folder) - up] for up in range(min(MOST_FOLDERS_UP, len(folder) - top) + 1)]
        return next(((facts, home) for home in homes if (facts := self.folders.facts(home))), (None, folder))

    def _opened(self, path: Path, rule: Rule, match: Match, facts: Facts | None) -> list[Log | Batch]:
        counts_runs = bool(match.fields.keys() & set(COUNTERS)) and self.options_of(rule).rows != "runs"
        is_one_run = counts_runs if rule.one_run is None else rule.one_run
        hint = Hint.ONE_RUN if is_one_run else Hint.NONE
        file = File(path, self.options_of(rule), self.notes, hint, bool(rule.agent or "agent" in match.fields or facts))
        fields_within = set(patterns.fields_in(match.within))
        keys_are_names = bool(match.within) and "*" not in match.within and fields_within.isdisjoint(COUNTERS)
        try:
            return recognising.as_stated(file, lists_are_runs=keys_are_names and not is_one_run)
        except NotScores as refusal:
            if not match.folder:
                raise InputError(
                    f"{rule.place}: {refusal} If it is not to be read, add it to the rule's exclude."
                ) from None
            self.notes.skip(refusal.place, refusal.reason)
            return []

    def pieces_of(self, path: Path, rule: Rule, match: Match) -> Iterator[_Piece]:
        """Yield the logs and the batches that a rule takes from one file, each with its agent and env."""
        facts, home = self._settings_above(path)
        every = self._opened(path, rule, match, facts)
        own_envs = {each.env for each in every if isinstance(each, Batch)}
        own_agents: dict[tuple[str, str], str] = {}
        for found in every:
            within = match.within
            if isinstance(found, Batch) and found.metric not in inner_parts(found):
                # A key that names the metric is no part of the batch's path, though a pattern may end with it.
                within = f"/{within}".removesuffix(f"/{found.metric}").removeprefix("/")
            inner = patterns.fit(within, inner_parts(found)) if within else {}
            if inner is None:
                continue
            own_facts = facts or found.facts
            fields, defaults = match.fields | inner, default_names(found, facts)
            agent, env = names(rule, fields, defaults, own_facts)
            keeps_its_env = not isinstance(found, Batch) or found.env in (env, *rule.rename)
            if not keeps_its_env and rule.env and env in own_envs:
                continue  # The rule names one of the table's envs, and so selects only that one.
            if not keeps_its_env and len(own_envs) > 1 and env not in own_envs and "{env}" not in (rule.env or ""):
                raise InputError(f"{rule.place}: {path} has several envs, which the rule would pool as {env}.")
            if not agent:
                raise InputError(
                    f"{rule.place}: nothing names the agent of {path}. Add {{agent}} to its pattern, or the key agent."
                )
            is_pooled = own_agents.setdefault((agent, env), defaults["agent"]) != defaults["agent"]
            if is_pooled and not match.within and not rule.rename:
                raise InputError(
                    f"{rule.place}: {path} has several agents, such as {defaults['agent']}, which the rule would pool "
                    f"as {agent}. To choose by a title or a key, go on with the pattern after the file's name."
                )
            if self.options.agents is not None or agent in rule.options.get("agents", [agent]):
                yield _Piece(found, rule, fields, agent, env, facts, home, match.folder)

    def _run_of(self, members: Sequence[_Piece]) -> run_scores.Named:
        first, logs = members[0], [each.found for each in members if isinstance(each.found, Log)]
        run = runs.of_one_run(logs, self.notes, len(self.base.parts), first.agent)
        run.parts, run.facts = first.home if first.facts else logs[0].parts, first.facts
        return run, first.label(run_scores.as_batch(run, self.options_of(first.rule)))

    def logged_runs(self, rule: Rule, found: Sequence[_Piece]) -> list[Batch]:
        """Join the logs of each run, and take its curve."""
        by_run: dict[tuple[object, ...], list[_Piece]] = {}
        for piece in found:
            by_run.setdefault(piece.run_key(), []).append(piece)
        named = list(map(self._run_of, by_run.values()))
        anew, following = run_scores.without_continuations([run for run, _ in named], self.notes)
        kept = set(map(id, anew))
        named = [(run, batch) for run, batch in named if id(run) in kept and _is_asked_for(batch, self.options)]
        try:
            run_scores.take_curves(named, following, self.options_of(rule), self.notes)
        except InputError as error:
            raise InputError(f"{rule.place}: {error}") from None
        for run, batch in named:
            if rivals := run.rival_logs(batch.metric):
                raise InputError(
                    f"{rule.place}: {rivals[0]} and {rivals[1]} both give {batch.metric} for one run. Narrow the "
                    "pattern or, if they are two runs, tell them apart by {run}."
                )
        return [batch for _, batch in named]


def _is_asked_for(batch: Batch, options: Options) -> bool:
    is_on_the_env = options.env is None or batch.env in ("", options.env)
    return is_on_the_env and (options.agents is None or batch.agent in map(str, options.agents))


def is_meant(pattern: str, path: Path) -> bool:
    """Tell whether a pattern may take this kind of file.

    Wildcards skip code, images and a run's settings. A pattern takes those only if it spells out the extension or, for
    settings, the file's name.
    """
    if recognising.is_metadata(path):
        return pattern.endswith(path.name)
    return path.suffix.lower() not in files.OTHER_FILES or path.suffix in pattern


def _files_of(pattern: str, rule: Rule, paths: dict[Path, tuple[str, ...]]) -> list[tuple[Path, Match]]:
    """List the files that one of a rule's patterns takes.

    If some seeds are numbers, files such as 3_old are left out.
    """
    fits = ((path, patterns.match_file(pattern, parts)) for path, parts in paths.items() if is_meant(pattern, path))
    found = [(path, match) for path, match in fits if match and not patterns.is_excluded(rule.exclude, paths[path])]
    return [(path, match) for path, match in found if match.fields.get("seed", "").isdecimal()] or found


def _matches(rules: Sequence[Rule], base: Path, paths: Sequence[Path], notes: Notes) -> list[list[tuple[Path, Match]]]:
    """Give each rule its files, in the order of its patterns. A file follows the first rule that takes it whole."""
    every = {path: files.relative_parts(path, base) for path in paths}
    left, taken = dict(every), []
    partly_read: set[Path] = set()
    for rule in rules:
        own: list[tuple[Path, Match]] = []
        for pattern in rule.exclude:
            if not any(patterns.is_excluded([pattern], parts) for parts in [*every.values(), *notes.excluded]):
                raise InputError(f"{rule.place}: exclude lists {pattern}, which matches nothing under {base}.")
        for pattern in rule.files:
            found = _files_of(pattern, rule, left)
            if not found and not any(patterns.match_file(pattern, parts) for parts in notes.excluded):
                why = " that an earlier rule has not taken" if _files_of(pattern, rule, every) else ""
                raise InputError(f"{rule.place}: {pattern} matches no file under {base}{why}.")
            for path, match in found:
                if match.within:
                    partly_read.add(path)
                else:
                    del left[path]
            own += found
        taken.append(own)
    for path in left.keys() - partly_read:
        notes.skip(path, "no rule of the reading takes it")
    return taken


def _refuse_a_run_twice(batches: Sequence[tuple[Rule, Batch]]) -> None:
    givers: dict[tuple[object, ...], Rule] = {}
    for rule, batch in batches:
        for record in batch.records:
            is_one_of_a_file = record.line is not None or record.number is not None
            key = record.seed or (record.file, record.line, record.number if is_one_of_a_file else None, batch.parts)
            first = givers.setdefault((batch.agent, batch.env, key), rule)
            if first is not rule:
                which = f"the run of {batch.agent} with the seed {record.seed}" if record.seed else record.place
                raise InputError(f"{rule.place}: this rule gives {which}, and so does the rule at {first.place}.")


def _as_asked(batches: list[Batch], options: Options) -> list[Batch]:
    """Keep the env and the agents that the command line asks for. `env` also names the runs that have none."""
    envs = dict.fromkeys(batch.env for batch in batches if batch.env)
    if options.env is not None and envs:
        one_of("env", options.env, envs)
    if options.env is None and envs and (unnamed := next((batch for batch in batches if not batch.env), None)):
        raise InputError(f"{unnamed.file} names no env, and other files do. Give its rule the key env.")
    kept = [batch for batch in batches if _is_asked_for(batch, options)]
    for batch in kept:
        batch.env = batch.env or options.env or ""
    present = dict.fromkeys(batch.agent for batch in kept)
    order = [one_of("An agent in agents", str(agent), present) for agent in options.agents or present]
    return sorted(kept, key=lambda batch: order.index(batch.agent)) if options.agents else kept


def interpret(rules: Sequence[Rule], base: Path, paths: Sequence[Path], options: Options, notes: Notes) -> list[Batch]:
    """Read these files by the rules, whose patterns start from the folder `base`."""
    interpreter, batches = _Interpreter(base, options, notes), list[tuple[Rule, Batch]]()
    for rule, matches in zip(rules, _matches(rules, base, paths, notes), strict=True):
        found = [piece for path, match in matches for piece in interpreter.pieces_of(path, rule, match)]
        if matches and not found:
            raise InputError(f"{rule.place}: the rule matches nothing within {matches[0][0]} or its other files.")
        if options.agents is None and not notes.excluded:
            for name in rule.options.get("agents", ()):
                one_of(f"{rule.place}: an agent in agents", name, dict.fromkeys(piece.agent for piece in found))
        own = [piece.label(piece.found) for piece in found if isinstance(piece.found, Batch)]
        own += interpreter.logged_runs(rule, [piece for piece in found if isinstance(piece.found, Log)])
        batches += [(rule, batch) for batch in own]
    _refuse_a_run_twice(batches)
    return _as_asked([batch for _, batch in batches], options)
