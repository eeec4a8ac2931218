"""What an operator's orders from the console do to a live gateway."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from gateway.base.errors import BadInputError
from gateway.connections.signals.link import SiteLink
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.lease import Lease
from gateway.connections.store.records import Change, handling
from gateway.cycle.gateway import Gateway
from gateway.model.alarm import Alarm
from gateway.views.console.mailbox import Acknowledgement, Choice, Order, Shelving, Switch


@dataclass(frozen=True)
class Orders:
    plant: str
    gateway: Gateway
    link: SiteLink
    store: BackgroundStore
    new_lease: Callable[[], Lease]

    def obey(self, order: Order) -> None:
        """Its audit goes through the spool, so that a database which is down cannot prevent it."""
        if isinstance(order.wish, Acknowledgement | Shelving):
            self._handle_alarms(order.who, order.wish)
            return
        if isinstance(order.wish, Switch):
            action, subject, sides = "switch", "mode", self._switch(order.wish)
        else:
            action, subject, sides = "choose", "reconfiguration", self._choose(order.wish)
        before, after = ({subject: side} for side in sides)
        self.store.record(Change(self.plant, order.who, action, subject, before, after))

    def _handle_alarms(self, who: str, wish: Acknowledgement | Shelving) -> None:
        def handled(alarm: Alarm) -> Alarm:
            if isinstance(wish, Shelving):
                return alarm.shelved(who, time.time(), wish.seconds)
            return alarm.acknowledged(who)

        alarms = self.gateway.journal.alarm_list
        waiting = [key for key, alarm in alarms.by_subject.items() if not alarm.acknowledged_by]
        for subject in waiting if wish.subject is None else [wish.subject]:
            self.store.record(handling(self.plant, who, *alarms.change(subject, handled)))

    def _switch(self, wish: Switch) -> tuple[str, str]:
        handshake, modes = self.gateway.handshake, ("shadow", "control")
        before = modes[handshake.writing]
        if wish.control:
            self.link.allow_writing()
            if (lease := handshake.lease) is None:
                self.store.keep(lease := self.new_lease())
            handshake.take_control(lease)
        else:
            self.gateway.go_to_shadow()
        return before, modes[wish.control]

    def _choose(self, wish: Choice) -> tuple[str, str]:
        if (recovery := self.gateway.recovery) is None:
            raise BadInputError('There is a prognosis only with control.method = "sensitivity".')
        return str(recovery.in_force or "none"), str(recovery.choose(wish.time, wish.number))
