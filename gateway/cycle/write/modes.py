"""The loops of a DCS that take a setpoint only in their *remote* mode, often called RCAS.

A loop in a *local* mode is the DCS's or the operator's. Bringing it over takes three writes, in
this order: its setpoint *tracks* its read-back, so that it will not jump; the heartbeat brings the
DCS's watchdog to life; and its mode is *requested*. The modes are *released* when the gateway lets
go of the plant.

A loop that leaves its remote mode while the watchdog is alive has been *taken* by the operator. It
is not asked for again, by this gateway or by the next, until it is seen back in that mode.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Authority
from gateway.cycle.journal import Journal
from gateway.cycle.ports import ModalLink, PlantLink
from gateway.cycle.write.gate import Gate
from gateway.cycle.write.handshake import Handshake
from gateway.model import Reading, Standing, Variables
from gateway.model.reading import Command, Handshakes

_GRANT_SECONDS = 2.0
"""The longest wall-clock wait for modes within one cycle. A slower DCS is heard in the next."""
_LOOK_SECONDS = 0.1
"""The wall-clock seconds between two looks at the modes meanwhile."""
_TAKEN = ("taken", 1.0)
"""The symptom in a loop's alarm by which the next gateway knows that the operator has it."""


class Modes:
    """Follows who has each loop, and makes the writes that bring a loop over and give it back."""

    def __init__(
        self,
        policy: Policy,
        link: PlantLink,
        journal: Journal,
        handshake: Handshake,
        gate: Gate,
        unwanted: Collection[str] = (),
    ) -> None:
        """The `unwanted` loops are left in whatever mode they are in."""
        self._most_requests = policy.follow_cycles
        self._journal = journal
        self._handshake = handshake
        self._gate = gate
        expected = link.handshakes if isinstance(link, ModalLink) else Handshakes()
        self._by_request = expected.by_request.difference(unwanted)
        self._tracked = expected.tracked.difference(unwanted)
        self._watchdog = expected.watchdog
        self.loops = self._by_request | self._tracked
        """The loops in whose change of mode the gateway has a part."""
        self._seen = Standing(0.0, 0.0)
        """The modes in this cycle's reading."""
        self._held: set[str] = set()
        """The loops that were in their remote mode while this gateway was ready to control."""
        self._echoing: set[str] = set()
        """The loops whose request tag was seen to keep our request, and so shows anyone else's."""
        self._taken: set[str] = set()
        self._requests = Counter[str]()
        """By loop, the cycles in which it has been asked for without being given."""
        self._untracked: dict[str, str] = {}
        """By loop, why its setpoint could not be put at its read-back."""
        self._refusals: dict[str, str] = {}
        """By loop, why a request was not taken."""
        self._awaited: frozenset[str] = frozenset()
        """The local loops that are to be asked for in this cycle."""
        self._presumed: frozenset[str] = frozenset()
        """The local loops that this cycle's decision counts on."""

    def observe(self, reading: Reading, serviced: frozenset[str]) -> Reading:
        """Take in a reading's modes, and return it as the rest of the cycle should see it.

        In shadow, a local loop counts as permitted, so that the advice is what control would do.
        So does a loop that is being asked for, until control begins. What is `serviced` never does.
        """
        standing = self._seen = reading.standing
        self._presumed = frozenset()
        if not (self.loops or standing.local):
            return reading
        self._follow(standing, serviced)
        free = standing.local - serviced - standing.switched_off - self._taken
        self._awaited = frozenset(
            name for name in free & self._by_request if self._requests[name] < self._most_requests
        )
        local = standing.local
        if self._handshake.authority is Authority.CONTROL:
            # Any other actuator that is not permitted has failed, as it always has in control.
            local &= self.loops
        else:
            self._presumed = self._awaited if self._handshake.writing else free
        self._raise_alarms(free)
        standing = replace(
            standing,
            denied=standing.denied - self._presumed,
            local=local - self._presumed,
            awaited=self._awaited - self._presumed,
        )
        return replace(reading, standing=standing)

    async def engage(self, limits: Variables, patience: float, *, is_vacant: bool = False) -> None:
        """Take control in a cycle with no trouble, once the loops that it counts on are remote.

        Until then it stands by, and beats. That includes a plant that `is_vacant`, with no actuator
        to move. It waits at most `patience` seconds of the wall clock for the DCS's answer.
        """
        handshake = self._handshake
        handshake.engage(self._waiting_for(is_vacant))
        if handshake.is_ready:
            self._hold(self._seen)
        await self.keep_up(limits)
        if not handshake.is_ready or handshake.authority is Authority.CONTROL:
            return
        await self._gate.beat_while_waiting()
        await self.request()
        if self._presumed and await self._are_granted(min(patience, _GRANT_SECONDS)):
            handshake.engage()

    async def keep_up(self, limits: Variables) -> None:
        """Keep each local loop's setpoint at its read-back, and end any pulse left standing."""
        if self._seen.pulsing:
            await self._gate.command(Command.END_PULSE, self._seen.pulsing)
        names = self._tracked & self._seen.local
        if not (names and self._handshake.writing):
            return
        passage = await self._gate.track(names, limits)
        self._untracked = dict.fromkeys(names - passage.written.keys(), "its read-back is bad")
        for name, why in passage.refused.items():
            self._untracked[name] = f"its setpoint is refused ({why})"

    async def request(self) -> None:
        """Ask for the awaited loops, apart from any whose setpoint may be stale."""
        if not self._awaited:
            return
        self._requests.update(self._awaited)
        refused = await self._gate.command(Command.TAKE, self._awaited.difference(self._untracked))
        self._refusals |= {name: f"the request is refused ({why})" for name, why in refused.items()}

    async def release(self) -> None:
        """Give back the loops that this gateway holds or has asked for."""
        names = self._by_request.intersection({*self._held, *self._requests} - self._taken)
        if self._seen.pulsing:
            await self._gate.command(Command.END_PULSE, self._seen.pulsing)
        if names:
            refused = await self._gate.command(Command.RELEASE, names)
            for name, why in refused.items():
                self._journal.tell("loop", f"{name} was not released ({why}).", "warning")
        self._held.clear()
        self._requests.clear()

    def _follow(self, standing: Standing, serviced: frozenset[str]) -> None:
        """Work out from a change of mode whether the operator, the watchdog or a crew made it."""
        if not self._handshake.has_lease:
            self._held.clear()
            self._echoing.clear()
            self._requests.clear()
        # Whatever mode a crew puts a loop in, it is asked for afresh when it is handed back.
        self._held -= serviced
        self._echoing -= serviced
        dropped = self._held & standing.local
        self._held -= dropped
        if self._gate.silence(standing.steady) <= self._watchdog:
            self._taken |= dropped
        elif dropped and self._handshake.authority is Authority.CONTROL:
            self._handshake.shed("the DCS's watchdog has run out")
        self._taken |= self._echoing & standing.local & standing.overruled
        self._taken |= {name for name in self.loops if self._was_taken_before(name)}
        remote = self.loops - standing.denied
        self._taken -= remote
        for name in remote | serviced:
            del self._requests[name]
            self._refusals.pop(name, None)

    def _was_taken_before(self, name: str) -> bool:
        """Return whether an earlier gateway has left word that the operator has a loop."""
        subject = f"loop {name}"
        journal = self._journal
        return journal.is_inherited(subject) and _TAKEN in journal.alarms[subject].symptoms

    def _hold(self, standing: Standing) -> None:
        remote = self.loops - standing.denied
        self._held |= remote
        self._echoing |= remote & standing.requested

    def _waiting_for(self, is_vacant: bool) -> str:
        """Return the sentence on why control cannot begin yet, or an empty text if it can."""
        if self._presumed:
            return f"Asking the DCS for the remote mode of {', '.join(sorted(self._presumed))}."
        return "Ready, and waiting for a loop to be put in its remote mode." if is_vacant else ""

    async def _are_granted(self, patience: float) -> bool:
        """Wait for the loops that are counted on to show their remote mode, and say if they do."""
        deadline = time.monotonic() + patience
        while True:
            standing = await self._gate.look()
            self._hold(standing)
            if self._presumed.isdisjoint(standing.denied):
                return True
            if time.monotonic() + _LOOK_SECONDS > deadline:
                return False
            await asyncio.sleep(_LOOK_SECONDS)

    def _raise_alarms(self, free: frozenset[str]) -> None:
        """Raise or clear the alarm on each loop that control has to do without."""
        handshake = self._handshake
        for name in self.loops:
            subject = f"loop {name}"
            is_lacking = name in free - self._awaited and handshake.is_ready
            if name in self._taken:
                text = f"The operator has taken {name}. To give it back, select its remote mode."
                self._journal.watch(subject, text, "warning", symptoms=(_TAKEN,))
            elif is_lacking and name in self._by_request:
                why = (self._refusals | self._untracked).get(name, "the DCS has not granted it")
                self._journal.watch(subject, f"{name} is not in its remote mode: {why}.")
            elif is_lacking and name in self._untracked:
                why = self._untracked[name]
                self._journal.watch(subject, f"{name} would jump in its remote mode: {why}.")
            elif is_lacking and handshake.authority is Authority.CONTROL:
                text = f"{name} is not moved until the operator selects its remote mode."
                self._journal.watch(subject, text, "warning")
            else:
                # In shadow, or while it is asked for, nothing shows whether it would be given.
                self._journal.watch(subject, None if name in free else "")
