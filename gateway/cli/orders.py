"""What an operator's orders from the console do to a live gateway."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.base.errors import BadInputError
from gateway.console.board import Choice, Order, Switch
from gateway.opcua.link import OpcUaLink
from gateway.runtime.gateway import Gateway
from gateway.store.background import BackgroundStore
from gateway.store.lease import Lease
from gateway.store.records import Change


@dataclass(frozen=True)
class Orders:
    plant: str
    gateway: Gateway
    link: OpcUaLink
    store: BackgroundStore
    new_lease: Callable[[], Lease]

    def obey(self, order: Order) -> None:
        """Its audit goes through the spool, so that a database which is down cannot prevent it."""
        if isinstance(order.wish, Switch):
            action, subject, sides = "switch", "mode", self._switch(order.wish)
        else:
            action, subject, sides = "choose", "reconfiguration", self._choose(order.wish)
        before, after = ({subject: side} for side in sides)
        self.store.record(Change(self.plant, order.who, action, subject, before, after))

    def _switch(self, wish: Switch) -> tuple[str, str]:
        handshake, modes = self.gateway.handshake, ("shadow", "control")
        before = modes[handshake.writing]
        if wish.control:
            self.link.allow_writing()
            if (tenure := handshake.tenure) is None:
                self.store.keep(tenure := self.new_lease())
            handshake.take_control(tenure)
        else:
            handshake.go_to_shadow()
        return before, modes[wish.control]

    def _choose(self, wish: Choice) -> tuple[str, str]:
        if (recovery := self.gateway.recovery) is None:
            raise BadInputError('There is a prognosis only with control.method = "sensitivity".')
        return str(recovery.in_force or "none"), str(recovery.choose(wish.time, wish.number))
