"""What the checks report, and the policy for each kind of finding."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.market.names import printable

ACCEPTED = "accepted"


class Policy(NamedTuple):
    action: str
    suspect: bool  # stops a strict run, unless accepted


# In the order in which a reader should attend to them.
POLICIES = {
    "split": Policy("kept", suspect=True),
    "spike": Policy("kept", suspect=True),
    "jump": Policy("kept", suspect=True),
    "stale": Policy("kept as zero returns", suspect=True),
    "non-positive": Policy("treated as missing", suspect=True),
    "currency": Policy("not converted", suspect=True),
    "long-gap": Policy("out until it has a full window again", suspect=True),
    "gap": Policy("carried forward", suspect=True),
    "missing-days": Policy("treated as one day", suspect=True),
    "thin-day": Policy("kept", suspect=True),
    "ended": Policy("carried forward, then out", suspect=True),
    "no-data": Policy("never in the universe", suspect=False),
    "late-start": Policy("in once it has a full window", suspect=False),
    "holiday": Policy("dropped", suspect=False),
    "duplicate": Policy("used once", suspect=False),
    "correction": Policy("applied", suspect=False),
}


@dataclass(frozen=True)
class Finding:
    kind: str
    asset: str  # empty if it concerns the whole day
    start: np.datetime64
    end: np.datetime64
    detail: str
    weight: float = 0.0  # ranks findings of one kind in a summary
    accepted: bool = False

    @property
    def suspect(self) -> bool:
        return POLICIES[self.kind].suspect and not self.accepted

    def __str__(self) -> str:
        when = f"{self.start}" if self.start == self.end else f"{self.start} to {self.end}"
        return f"{printable(self.asset)} {when}: {self.detail}".lstrip()


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    rows = [
        (f.kind, f.asset, f.start, f.end, f.detail, ACCEPTED if f.accepted else POLICIES[f.kind][0])
        for f in sorted(findings, key=lambda finding: finding.start)
    ]
    day, text = "datetime64[ns]", "string"
    types = {"kind": text, "asset": text, "start": day, "end": day, "detail": text, "action": text}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def summarize(findings: Iterable[Finding], examples: int = 5) -> list[str]:
    """For each kind its count and policy, then the worst case of each of the worst assets."""
    findings = sorted(findings, key=lambda finding: -finding.weight)
    lines = []
    for kind, policy in POLICIES.items():
        found = [finding for finding in findings if finding.kind == kind and not finding.accepted]
        if not found:
            continue
        lines.append(f"{kind}: {len(found)}, {policy.action}")
        if kind in ("holiday", "duplicate"):
            lines += _dates([str(finding.start) for finding in found])
            continue
        worst: dict[object, Finding] = {}
        for finding in found:
            worst.setdefault(finding.asset or finding.start, finding)
        if kind == "spike":
            lines += _by_asset(found, list(worst)[:examples])
            continue
        shown = list(worst.values())[: examples if policy.suspect else 3]
        lines += [f"  {finding}" for finding in shown]
        if len(found) > len(shown):
            lines.append(f"  and {len(found) - len(shown)} more")
    if accepted := sum(finding.accepted for finding in findings):
        lines.append(f"accepted in the corrections file: {accepted}")
    return lines


def _by_asset(found: list[Finding], assets: list[object]) -> list[str]:
    """Bad ticks tend to recur in one asset, and each needs its own correction."""
    lines = []
    for asset in assets:
        worst, *others = (finding for finding in found if finding.asset == asset)
        lines.append(f"  {worst}" + ("; also on" if others else ""))
        lines += [f"  {line}" for line in _dates([str(other.start) for other in others], 16)]
    if rest := sum(finding.asset not in assets for finding in found):
        lines.append(f"  and {rest} more")
    return lines


def _dates(days: list[str], most: int = 24) -> list[str]:
    days = sorted(days)
    shown = days[-most:]
    lines = ["  " + " ".join(shown[at : at + 8]) for at in range(0, len(shown), 8)]
    return lines + ([f"  and {len(days) - most} earlier"] if len(days) > most else [])
