"""Whether a window is safe, what it takes, what it costs, and why."""

from dataclasses import dataclass, field

from gateway.model import Array, Outage


@dataclass(frozen=True, eq=False)
class Verdict:
    outage: Outage
    """With its rest and lead time. An unsafe one has them too, for the best effort."""
    safe: bool
    reason: str
    cost: float | None = None
    """The profit given up, times the plant file's time unit. Windows judged together share
    their cost by duration."""
    safe_start: float | None = None
    """For an unsafe window: a later start at which one of the same length was found safe."""
    remedy: str = ""
    assumed_state: Array | None = None
    """The state that the rehearsal began from."""
    hold_time: float | None = None
    """From the start until a limit would break if the actuator never came back; None for never."""
    longest_safe: float | None = None
    """For an unsafe window: the longest from the same start that was found safe."""
    parts: tuple[Outage, ...] = ()
    """For equipment: the outage of each input and switch, with its own rest."""
    binding_case: dict[str, float] = field(default_factory=dict)
    """The values of the uncertain parameters under which it fails, or comes nearest to that."""

    def refusal(self, safe_start: str) -> str:
        """The message for an unsafe window, given its `safe_start` as the user would type it."""
        proposal = f" A start at {safe_start} would work." if safe_start else ""
        return (
            f"Taking {self.outage.actuator} out then is not safe. {self.reason} "
            f"{self.remedy}{proposal} --force goes ahead anyway, at risk."
        )

    def summary(self) -> dict[str, object]:
        return {
            "safe": self.safe,
            "reason": self.reason,
            "lead_time": self.outage.lead,
            "rest": self.outage.rest,
            "expected_cost": self.cost,
            "remedy": self.remedy or None,
            "hold_time": self.hold_time,
            "binding_case": self.binding_case or None,
        } | ({} if self.safe else {"longest_safe": self.longest_safe})
