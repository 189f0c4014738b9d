"""Where a test of the concrete would teach the most."""

from collections.abc import Mapping

from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.condition import Condition
from spanwatch.core.fieldwork import LocalTest, Repair
from spanwatch.core.serial import Json
from spanwatch.core.times import format_time
from spanwatch.reliability.adaptation.evidence import evidence_for
from spanwatch.reliability.members import is_inverted

_MOST = 5


def next_tests(bridge: Bridge, condition: Condition, shares: Mapping[str, float]) -> list[Json]:
    """Located damage first, then hinges that have yielded, then the untested pier that carries most risk.

    `shares` are the piers' parts of the risk. Places listed, tested or repaired already are left out.
    """
    fieldwork: list[LocalTest | Repair] = [*condition.tests, *condition.repairs]

    def untested(member: str, from_m: float, to_m: float, since_ns: float) -> bool:
        return not any(
            work.member == member
            and work.time_ns >= since_ns
            and (work.from_m or 0.0) < to_m
            and (work.to_m is None or work.to_m > from_m)
            for work in fieldwork
        )

    wanted: list[tuple[str, float, float, float, str]] = []
    damaged = (found for found in condition.segments if found.damaged and not found.is_part)
    for found in sorted(damaged, key=lambda f: (-shares.get(f.member, 0.0), -(f.stiffness_loss or 0))):
        loss = f"of {found.stiffness_loss:.0%} " if found.stiffness_loss else ""
        reason = f"the vibration shows a loss {loss}of stiffness here, which a test would confirm and size"
        wanted.append((found.member, found.from_m, found.to_m, condition.observed_ns or 0, reason))
    piers = sorted(
        (pier for pier in bridge.piers if pier.name in shares), key=lambda pier: -shares[pier.name]
    )
    for pier in piers:
        if yielded := [
            quake for quake in evidence_for(pier, condition).earthquakes if quake.stiffness_ratio < 1
        ]:
            time_ns = max(quake.time_ns for quake in yielded)
            wanted.append(
                (pier.name, *_hinge(pier), time_ns, f"the hinge yielded on {format_time(time_ns)[:10]}")
            )
    for pier in piers:
        reason = (
            f"the concrete has not been tested, and this pier carries {shares[pier.name]:.0%} of the risk"
        )
        wanted.append((pier.name, 0.0, pier.height_m, float("-inf"), reason))
    chosen: list[Json] = []
    for member, from_m, to_m, since_ns, reason in wanted:
        covered = any(t["member"] == member and t["from_m"] < to_m and t["to_m"] > from_m for t in chosen)
        if not covered and untested(member, from_m, to_m, since_ns):
            chosen.append({"member": member, "from_m": from_m, "to_m": to_m, "reason": reason})
    return chosen[:_MOST]


def _hinge(pier: Pier) -> tuple[float, float]:
    length = min(pier.diameter_m or pier.height_m / 4, pier.height_m)
    return (pier.height_m - length, pier.height_m) if is_inverted(pier) else (0.0, length)
