"""Modbus TCP written from the specification, so that the tests share no code with pymodbus."""

import contextlib
import shutil
import socket
import socketserver
import struct
import subprocess
import threading
from urllib.parse import urlsplit

import pytest

TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    16: "holding",
}


def float_words(value, order="big"):
    words = struct.unpack(">HH", struct.pack(">f", value))
    return list(words if order == "big" else words[::-1])


def words_float(words, order="big"):
    return struct.unpack(">f", struct.pack(">HH", *(words if order == "big" else words[::-1])))[0]


def _frame(stream):
    """Returns the transaction, the unit and the PDU, or None at the end."""
    if len(header := stream.read(7)) < 7:
        return None
    transaction, _, length, unit = struct.unpack(">HHHB", header)
    return transaction, unit, stream.read(length - 1)


def _framed(transaction, unit, pdu):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


class Device:
    """It answers for the addresses in `memory` alone, on one port or on two."""

    def __init__(self, memory, ports=1):
        self.memory = dict(memory)
        """By table and address."""
        self.reads, self.writes, self.exceptions = [], [], {}
        self.loses_reply_to = None
        """The table, address and value of a write that is made, and then not answered."""
        self.is_mute = False
        self.lock, self._sockets = threading.RLock(), [[] for _ in range(ports)]
        self._servers = [self._listen(place) for place in range(ports)]
        self.endpoints = [f"tcp://127.0.0.1:{each.server_address[1]}" for each in self._servers]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for place in range(len(self._servers)):
            self.fail(place)

    def fail(self, place):
        self._servers[place].shutdown()
        self._servers[place].server_close()
        self.hang_up(place)

    def hang_up(self, place=0):
        for each in self._sockets[place]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def put(self, table, start, words):
        self.memory |= {(table, start + place): word for place, word in enumerate(words)}

    def get(self, table, start, count=1):
        return [self.memory[table, start + place] for place in range(count)]

    def before_read(self):
        pass

    def after_write(self, table, start, server):
        pass

    def _listen(self, place):
        device = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                device._sockets[place].append(self.connection)
                with contextlib.suppress(OSError):
                    while frame := _frame(self.rfile):
                        if device.is_mute:
                            continue
                        with device.lock:
                            answer = device._answer(*frame[1:], place)
                        if answer is None:
                            return
                        self.wfile.write(_framed(*frame[:2], answer))

        server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        return server

    def _answer(self, unit, pdu, server):
        function, start, field = struct.unpack(">BHH", pdu[:5])
        table, count = TABLES[function], 1 if function in (5, 6) else field
        places = [(table, start + each) for each in range(count)]
        if function < 5:
            self.reads.append((table, start, count))
            self.before_read()
        codes = [self.exceptions.get(each, 0 if each in self.memory else 2) for each in places]
        too_long = count > (2000 if function < 3 else 125)
        if code := 11 if unit != 1 else 3 if too_long else max(codes):
            return bytes([function | 0x80, code])
        if function in (1, 2):
            bits = sum(bool(bit) << n for n, bit in enumerate(self.get(table, start, count)))
            return bytes([function, (count + 7) // 8]) + bits.to_bytes((count + 7) // 8, "little")
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *self.get(table, start, count))
        words = {5: [field == 0xFF00], 6: [field]}.get(function)
        words = words or list(struct.unpack(f">{count}H", pdu[6:]))
        self.put(table, start, words)
        self.writes.append((table, start, *words))
        self.after_write(table, start, server)
        if self.loses_reply_to == self.writes[-1]:
            self.loses_reply_to = None
            return None
        return pdu[:5]


class Master:
    def __init__(self, endpoint):
        url = urlsplit(endpoint)
        self._socket = socket.create_connection((url.hostname, url.port), timeout=120)
        self._stream = self._socket.makefile("rb")

    def close(self):
        self._stream.close()
        self._socket.close()

    def ask(self, pdu):
        self._socket.sendall(_framed(1, 1, pdu))
        return _frame(self._stream)[2]

    def floats(self, function, start, count):
        return struct.unpack(
            f">{count}f", self.ask(struct.pack(">BHH", function, start, 2 * count))[2:]
        )

    def write_floats(self, start, values):
        head = struct.pack(">BHHB", 16, start, 2 * len(values), 4 * len(values))
        assert self.ask(head + struct.pack(f">{len(values)}f", *values)) == head[:5]


def mbpoll(endpoint, *options, write=()):
    """Runs Debian's Modbus master once, with addresses from 0 and the high word first."""
    program = shutil.which("mbpoll") or pytest.fail("mbpoll is not on PATH: run `make programs`.")
    url = urlsplit(endpoint)
    values = ["--", *write] if write else []
    words = [program, "-1", "-0", "-B", "-o", 10, "-p", url.port, *options, url.hostname, *values]
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=120)
