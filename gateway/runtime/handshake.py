"""Whether this gateway has the plant: shadow, standby, control or shed."""

import math

from gateway.model.reading import Standing
from gateway.runtime.journal import Journal
from gateway.runtime.ports import Tenure
from gateway.site.site_file import Policy
from gateway.store.records import Authority

_QUIET_PERIODS = 2.5
"""A heartbeat that has not moved for this long belongs to no one."""


class Handshake:
    def __init__(
        self, period: float, policy: Policy, journal: Journal, tenure: Tenure | None
    ) -> None:
        """Without a tenure the gateway is in shadow, and stays there."""
        self._quiet, self._policy = _QUIET_PERIODS * period, policy
        self._journal, self._tenure = journal, tenure
        self.authority = Authority.STANDBY if tenure else Authority.SHADOW
        self._announced = False
        self._heartbeat: float | None = None
        self._first_look, self._foreign_beat = math.inf, -math.inf
        self._good_cycles: int | None = None
        """Since shedding; None if there has been no need to."""

    def has_right(self, standing: Standing) -> bool:
        """Whether no other gateway may be in control.

        The lease says so while the database answers. When it does not, the heartbeat tag does:
        a value that we did not write is another gateway's. Zero is a DCS resetting it.
        """
        self._first_look = min(self._first_look, standing.steady)
        if standing.heartbeat is not None:
            if standing.heartbeat and self._heartbeat not in (None, standing.heartbeat):
                self._foreign_beat = standing.steady
            self._heartbeat = standing.heartbeat
        tenure = self._tenure
        if tenure is None or not tenure.held:
            return False
        if tenure.confirmed and self.authority is Authority.CONTROL:
            self._foreign_beat = -math.inf
        last_sign = max(self._foreign_beat, self._first_look if tenure.taken_over else -math.inf)
        return standing.steady - last_sign > self._quiet

    def note_beat(self, value: float | None) -> None:
        self._heartbeat = value

    def stand_by(self) -> None:
        self._become(Authority.STANDBY, "Standing by: another gateway has the plant.")

    def shed(self, cause: str) -> None:
        if self._tenure:
            self._good_cycles = 0
            manual = " Restart the gateway to resume." if self._policy.resume == "manual" else ""
            self._become(Authority.SHED, f"Shed to the DCS, because {cause}.{manual}")

    def engage(self) -> None:
        """Take control in a cycle with no trouble, or after shedding once the policy allows."""
        if self._tenure is None:
            self._become(Authority.SHADOW, "In shadow: nothing is written to the plant.")
            return
        if self._good_cycles is not None:
            self._good_cycles += 1
            if self._policy.resume == "manual" or self._good_cycles < self._policy.resume_cycles:
                self.authority = Authority.SHED
                return
        self._good_cycles = None
        self._become(Authority.CONTROL, "In control.")

    def _become(self, authority: Authority, message: str) -> None:
        if authority is not self.authority or not self._announced:
            self._journal.tell(
                "authority", message, "alarm" if authority is Authority.SHED else "info"
            )
        self.authority, self._announced = authority, True
