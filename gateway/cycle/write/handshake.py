"""Whether this gateway has the plant: shadow, standby, control or shed.

    shadow    it computes its moves and writes nothing, because it was not asked to control
    standby   it was asked to control, but another gateway may have the plant, or the DCS has
              yet to put the loops in their remote mode
    control   it writes its moves, and advances the heartbeat tag that the DCS watches
    shed      it has left the loops to the DCS because of some trouble, and may resume later

Two gateways must never write at once. The right to write is a lease in the database, and the
heartbeat tag is a second witness for when the database does not answer.

A `Standing` is one look at the plant's clock and that tag. Its *steady* time is the plant's clock
without its steps.
"""

import math

from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Authority
from gateway.cycle.journal import Journal
from gateway.cycle.ports import Lease
from gateway.model import Standing

_QUIET_PERIODS = 2.5
"""The periods after which a heartbeat that has not moved belongs to no gateway.

It allows for one missed beat, and is less than the three periods after which a DCS usually sheds.
"""
_IN_SHADOW = "In shadow: nothing is written to the plant."
_TAKEN = "Another gateway has the plant."


class Handshake:
    """This gateway's authority over the plant. Each change of it is told to the journal."""

    def __init__(
        self, period: float, policy: Policy, journal: Journal, lease: Lease | None
    ) -> None:
        """Without a lease the gateway is in shadow."""
        self._quiet_seconds = _QUIET_PERIODS * period
        self._policy = policy
        self._journal = journal
        self.lease = lease
        self.writing = lease is not None
        """Whether the gateway has been asked to control."""
        self.authority = Authority.STANDBY if lease else Authority.SHADOW
        self.announcement = ""
        """The sentence that explains the present authority; empty until one has been told."""
        self.is_ready = False
        """Whether it is in control, or would be if the DCS had given it the loops."""
        self._last_obstacle = _TAKEN
        self._heartbeat: float | None = None
        """The heartbeat's value as last read or written."""
        self._first_look = math.inf
        """When this gateway first saw the plant, on the steady clock."""
        self._foreign_beat = -math.inf
        """When another gateway was last seen to advance the heartbeat, on the steady clock."""
        self._good_cycles: int | None = None
        """The cycles in a row with no trouble since shedding, or None if it is not shed."""

    @property
    def may_resume(self) -> bool:
        """Whether the trouble that caused shedding is over, and only an operator is awaited."""
        return self._policy.resume == "manual" and bool(self._good_cycles) and self.writing

    @property
    def has_lease(self) -> bool:
        """Whether this gateway has the lease, as far as it knows."""
        return self.lease is not None and self.lease.held

    @property
    def obstacle(self) -> str:
        """The sentence that says why this gateway does not have the plant, for when it has not."""
        # Only a lease that is kept in a database has a `trouble`.
        trouble = "" if self.has_lease else getattr(self.lease, "trouble", "")
        return f"The lease cannot be claimed. {trouble}" if trouble else _TAKEN

    def has_right(self, standing: Standing) -> bool:
        """Take in a look at the plant, and return whether no other gateway can be in control.

        The lease says so while the database answers. When it does not, the heartbeat tag does:
        a value that we did not write is another gateway's. Zero is a DCS resetting it.
        """
        self._first_look = min(self._first_look, standing.steady)
        self._listen_to_heartbeat(standing)
        lease = self.lease
        if lease is None or not lease.held:
            return False
        if lease.confirmed and self.authority is Authority.CONTROL:
            self._foreign_beat = -math.inf
        last_sign_of_other = self._foreign_beat
        if lease.taken_over:
            # The gateway that had the lease may still run, so its heartbeat is listened for first.
            last_sign_of_other = max(last_sign_of_other, self._first_look)
        return standing.steady - last_sign_of_other > self._quiet_seconds

    def _listen_to_heartbeat(self, standing: Standing) -> None:
        if standing.heartbeat is None:
            return
        has_changed = self._heartbeat is not None and standing.heartbeat != self._heartbeat
        if has_changed and standing.heartbeat != 0:
            self._foreign_beat = standing.steady
        self._heartbeat = standing.heartbeat

    def note_beat(self, value: float | None) -> None:
        """Remember the heartbeat that this gateway wrote, so that it is not taken for another's."""
        self._heartbeat = value

    def take_control(self, lease: Lease) -> None:
        """Control from the next cycle on. This also resumes after shedding, whatever the policy."""
        self.lease = lease
        self.writing = True
        self._good_cycles = None
        if self.authority is Authority.SHADOW:
            self._become(Authority.STANDBY, "Taking control with the next cycle.")

    def go_to_shadow(self, because: str = "") -> None:
        """Stop writing, but keep the lease, so that no standby takes over what was turned off."""
        self.writing = False
        self._become(Authority.SHADOW, f"{_IN_SHADOW} {because}".strip())

    def stand_by(self) -> None:
        """Wait for the plant, in a cycle in which this gateway has no right to it."""
        if not self.writing:
            return
        obstacle = self.obstacle
        if obstacle != self._last_obstacle or self.is_ready:
            # A new cause is told, though the authority stays the same.
            self.announcement = ""
            self._last_obstacle = obstacle
        self._become(Authority.STANDBY, f"Standing by: {obstacle[0].lower()}{obstacle[1:]}")

    def shed(self, cause: str) -> None:
        """Leave the loops to the DCS. `cause` is a clause that can follow "because"."""
        if not self.writing:
            return
        self._good_cycles = 0
        message = f"Shed to the DCS, because {cause}."
        if self._policy.resume == "manual":
            message += " Switch to control, or restart, to resume."
        self._become(Authority.SHED, message)

    def engage(self, waiting_for: str = "") -> None:
        """Take control in a cycle with no trouble, or after shedding once the policy allows.

        If there is a sentence on what it is `waiting_for` from the DCS, it gets no further than to
        stand by, ready.
        """
        if not self.writing:
            is_new = self.authority is not Authority.SHADOW or not self.announcement
            self._become(Authority.SHADOW, _IN_SHADOW if is_new else self.announcement)
            return
        if self._good_cycles is not None:
            self._good_cycles += 1
            if self._policy.resume == "manual" or self._good_cycles < self._policy.resume_cycles:
                self.authority = Authority.SHED
                return
        self._good_cycles = None
        if not waiting_for:
            self._become(Authority.CONTROL, "In control.")
        elif self.announcement != waiting_for:
            self.announcement = ""
            self._become(Authority.STANDBY, waiting_for)
        self.is_ready = True

    def _become(self, authority: Authority, message: str) -> None:
        """Take on an authority, and tell of it if it is new. Being shed is a standing alarm."""
        is_shed = authority is Authority.SHED
        if authority is not self.authority or not self.announcement:
            self._journal.tell("authority", message, "alarm" if is_shed else "info")
        self.is_ready = False
        self.authority = authority
        self.announcement = message
        self._journal.watch("authority", message if is_shed else "", told=True)
