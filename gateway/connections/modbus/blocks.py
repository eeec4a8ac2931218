"""The fewest reads that cover some addresses, and no address besides.

Many devices refuse a whole read if it touches one address that they have not mapped. Some also act
on a read, as by clearing a counter.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from gateway.connections.site.register_address import BIT_TABLES, RegisterAddress

_MOST_BITS = 2000
_MOST_REGISTERS = 125
"""What one response can carry (Modbus Application Protocol V1.1b3, 6.1 to 6.4)."""


@dataclass(frozen=True)
class Block:
    """Values that lie side by side in one table, in order of address."""

    members: tuple[RegisterAddress, ...]

    @property
    def table(self) -> str:
        return self.members[0].table

    @property
    def start(self) -> int:
        return self.members[0].start

    @property
    def end(self) -> int:
        """The first address after the block."""
        return max(member.end for member in self.members)

    def can_take(self, address: RegisterAddress) -> bool:
        """Return whether a value that starts no earlier leaves no gap, and fits in the response."""
        most = _MOST_BITS if self.table in BIT_TABLES else _MOST_REGISTERS
        adjoins = address.table == self.table and address.start <= self.end
        return adjoins and address.end - self.start <= most


def blocks_of(addresses: Iterable[RegisterAddress]) -> list[Block]:
    """Return the blocks to read. No value is split between two, as its halves could then differ."""
    blocks: list[Block] = []
    for address in sorted(set(addresses), key=lambda each: (each.table, each.start, each.type)):
        if blocks and blocks[-1].can_take(address):
            blocks[-1] = Block((*blocks[-1].members, address))
        else:
            blocks.append(Block((address,)))
    return blocks
