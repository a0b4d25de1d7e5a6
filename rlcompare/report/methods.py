"""The methods paragraph of report.html."""

from collections.abc import Sequence

from rlcompare.evidence.findings import Finding
from rlcompare.report.numbers import count, listed
from rlcompare.report.searching import protocol
from rlcompare.report.sentences import about_score, on_env


def _sentences(finding: Finding, place: str) -> list[str]:
    design, statement = finding.evidence.design, finding.statement
    built_in = [name for name, agent in design.envs[0].agents.items() if "sb3" in agent.config] if design else []
    return [
        f"We compared {listed(sorted(finding.result.scores))}{place} using rlcompare, with {statement.design}.",
        statement.method,
        *([f"We trained {listed(built_in)} with Stable-Baselines3 (Raffin et al., 2021)."] if built_in else []),
        protocol(tuning) if (tuning := finding.evidence.tuning) else "",
        about_score(finding),
    ]


def of_study(finding: Finding) -> str:
    runs = listed([f"{runs} of {agent}" for agent, runs in finding.result.runs.items()])
    sentences = _sentences(finding, on_env(finding))
    return " ".join(
        [*filter(None, sentences), f"The {finding.words('runs')} used were {runs}.", finding.result.guarantee]
    )


def of_overview(findings: Sequence[Finding]) -> str:
    sentences = dict.fromkeys(sentence for finding in findings for sentence in _sentences(finding, ""))
    closing = f"Aggregates over the {count(len(findings), 'env')} follow Agarwal et al., 2021, and are descriptive."
    return " ".join([*filter(None, sentences), closing])
