"""The steam header of the commissioning guide, behind a DCS on node-opcua and behind a PLC.

Both stand-ins take the same orders, and keep the same account of what was written to them.
"""

import json
import re
import shutil
import socket
from pathlib import Path

from tests.support.manual import blocks
from tests.support.modbus import Device, Master, float_words, words_float
from tests.support.processes import free_port

MAN, AUTO, RCAS = 0, 1, 3
PLANT = Path(__file__).with_name("header.toml")


def guide_site(protocol, endpoints, changes=()):
    """Writes the guide's own site file for a protocol, with a test's endpoints and no login."""
    [text] = [each for each in blocks("docs/commissioning.md", "toml") if f"[{protocol}]" in each]
    # No call times out, however busy the machine.
    text = re.sub(r"(?m)^endpoint = .*", f"endpoint = {json.dumps(endpoints)}\ntimeout = 60", text)
    text = re.sub(r"username = .*\npassword_env = .*", 'security = "none"', text)
    text = text.replace("[policy]", "[policy]\nsolve_deadline = 60\nlease = 600")
    for old, new in dict(changes).items():
        assert old in text
        text = text.replace(old, new, 1)
    shutil.copy(PLANT, "header.toml")
    Path("site.toml").write_text(text)
    return Path("site.toml")


class NodeDcs:
    protocol = "opcua"

    def __init__(self, node_server):
        *ports, desk = (free_port() for _ in range(3))
        node_server("node_header.js", *ports, desk)
        self.endpoints = [f"opc.tcp://127.0.0.1:{port}" for port in ports]
        self._socket = socket.create_connection(("127.0.0.1", desk), timeout=120)
        self._answers = self._socket.makefile()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._answers.close()
        self._socket.close()

    def order(self, *words):
        self._socket.sendall(f"{json.dumps(words)}\n".encode())
        return json.loads(self._answers.readline())


class Plc(Device):
    """Its logic runs on each request. Its I/O is the simulator, by that one's own Modbus map."""

    protocol = "modbus"
    OWNERS = {  # noqa: RUF012
        ("holding", 0): ("watchdog", "WDT"),
        ("holding", 10): ("boiler", "RSP"),
        ("holding", 12): ("boiler", "MODE_TGT"),
        ("holding", 20): ("spare", "RSP"),
        ("holding", 21): ("spare", "MODE_TGT"),
        ("coil", 0): ("pump", "START"),
        ("coil", 1): ("pump", "STOP"),
    }

    def __init__(self, simulator_endpoint, step=None):
        """`step` moves the simulator on. Without it, time is somebody else's business."""
        super().__init__({("coil", 0): False, ("coil", 1): False}, ports=2)
        self._simulator, self._step, self._master = simulator_endpoint, step, None
        loops = {"boiler": {"pv": 25, "rsp": 2}, "spare": {"pv": 15, "rsp": 44}}
        self.state = {"time": 0, "watchdog": 0, "running": False, "start": False, "stop": False}
        self.state |= {"status": 192, "expiries": 0, "writes": [], "bumps": []}
        self.state |= {"pressures": [], "levels": []}
        self.state["loops"] = {name: loop | {"mode": AUTO} for name, loop in loops.items()}

    def __exit__(self, *_):
        super().__exit__()
        if self._master:
            self._master.close()

    def order(self, order, *values):
        if order == "fail":
            self.fail(*values)
        with self.lock:
            if order == "advance":
                self._advance(*values)
            elif order == "operate":
                self._change_mode(*values)
            elif order == "set":
                self.state[values[0]] = values[1]
            elif order == "move":
                self.state["loops"][values[0]]["pv"] = values[1]
            return json.loads(json.dumps(self.state))

    def before_read(self):
        state, (boiler, spare) = self.state, self.state["loops"].values()
        pressure, level, *positions, _, demand, gas, _ = self._io.floats(4, 0, 8)
        flows = (*float_words(0.7 * demand, "little"), *float_words(0.3 * demand, "little"))
        self.put(
            "input", 0, [*float_words(pressure, "little"), round(100 * level), state["status"]]
        )
        self.put("input", 4, [*flows, *float_words(gas, "little")])
        self.put("input", 20, [*float_words(positions[0], "little"), boiler["mode"]])
        self.put("input", 30, [round(100 * positions[1]), spare["mode"]])
        self.put("input", 40, [0b1010 | state["running"]])
        self.put("discrete", 0, [state["running"]])
        self.put("holding", 0, [state["watchdog"]])
        self.put("holding", 10, [*float_words(boiler["rsp"], "little"), boiler["mode"]])
        self.put("holding", 20, [round(100 * spare["rsp"]), spare["mode"]])

    def after_write(self, table, start, server):
        state, (owner, what), [value] = (
            self.state,
            self.OWNERS[table, start],
            self.get(table, start),
        )
        if what == "RSP":
            is_float = owner == "boiler"
            value = words_float(self.get(table, start, 2), "little") if is_float else value / 100
            state["loops"][owner]["rsp"] = value
        elif what == "MODE_TGT":
            self._change_mode(owner, value)
        elif what == "WDT":
            state["watchdog"] = value
        else:
            if value and not state[what.lower()]:
                state["running"] = what == "START"
            state[what.lower()] = value
        write = {"time": state["time"], "owner": owner, "what": what, "value": value}
        state["writes"].append(write | {"server": server})
        self._drive()

    @property
    def _io(self):
        self._master = self._master or Master(self._simulator)
        return self._master

    def _drive(self):
        loops = self.state["loops"].values()
        for loop in loops:
            loop["pv"] = loop["rsp"] if loop["mode"] == RCAS else loop["pv"]
        self._io.write_floats(0, [*(loop["pv"] for loop in loops), self.state["running"]])

    def _change_mode(self, name, mode):
        loop = self.state["loops"][name]
        if mode == RCAS and self.state["watchdog"] <= 0:
            return
        if mode == RCAS and loop["mode"] != RCAS:
            self.state["bumps"].append([name, abs(loop["rsp"] - loop["pv"])])
        loop["mode"] = mode

    def _advance(self, seconds):
        state = self.state
        self._drive()
        self._step()
        pressure, level = self._io.floats(4, 0, 2)
        state["pressures"].append(pressure)
        state["levels"].append(level)
        state["time"] += seconds
        if 0 < state["watchdog"] <= seconds:
            state["expiries"] += 1
            for loop in state["loops"].values():
                loop["mode"] = AUTO if loop["mode"] == RCAS else loop["mode"]
        state["watchdog"] = max(state["watchdog"] - seconds, 0)
