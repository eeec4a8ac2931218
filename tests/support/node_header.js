// The header on a redundant pair of node-opcua servers, with ordinary PID blocks and a motor starter.
// Arguments: the two servers' ports, and a port on which the test sends one JSON order to a line.
// The plant's time passes only on an order, so that a slow machine cannot upset it.
const net = require("net");
const readline = require("readline");
const ua = require("node-opcua");

const ports = process.argv.slice(2).map(Number);
const [MAN, AUTO, RCAS] = [0, 1, 3];
const NAMES = { [MAN]: "MAN", [AUTO]: "AUTO", [RCAS]: "RCAS" };
// The remote setpoints are stale, as a host left them long ago.
const loops = {
  boiler: { tag: "FIC101", pv: 25, rsp: 2, mode: AUTO },
  spare: { tag: "FIC102", pv: 15, rsp: 44, mode: AUTO },
};
const plant = { time: 0, pressure: 40, level: 50, status: 192, watchdog: 0, running: false, start: false, stop: false };
const seen = { writes: [], bumps: [], expiries: 0, pressures: [], levels: [] };
const setpoints = [1, 2, 3];

function changeMode(name, mode) {
  const loop = loops[name];
  if (mode === RCAS && plant.watchdog <= 0) return;
  if (mode === RCAS && loop.mode !== RCAS) seen.bumps.push([name, Math.abs(loop.rsp - loop.pv)]);
  loop.mode = mode;
}

function advance(seconds) {
  for (const loop of Object.values(loops)) if (loop.mode === RCAS) loop.pv = loop.rsp;
  const steam = loops.boiler.pv + loops.spare.pv;
  const settled = 40 + (steam - 40) / 2;
  plant.pressure = settled + (plant.pressure - settled) * Math.exp(-seconds / 10);
  plant.level += (seconds * (7 * plant.running - 0.1 * steam)) / 4;
  plant.time += seconds;
  seen.pressures.push(plant.pressure);
  seen.levels.push(plant.level);
  if (plant.watchdog > 0 && plant.watchdog <= seconds) {
    seen.expiries += 1;
    for (const loop of Object.values(loops)) if (loop.mode === RCAS) loop.mode = AUTO;
  }
  plant.watchdog = Math.max(plant.watchdog - seconds, 0);
}

async function serve(port) {
  const server = new ua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [ua.MessageSecurityMode.None],
    securityPolicies: [ua.SecurityPolicy.None],
    serverCertificateManager: new ua.OPCUACertificateManager({ rootFolder: "node-pki" }),
    userCertificateManager: new ua.OPCUACertificateManager({ rootFolder: "node-users" }),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:example:dcs");
  const common = (name, dataType) => ({
    organizedBy: space.rootFolder.objects,
    browseName: name,
    nodeId: `s=${name}`,
    dataType,
    minimumSamplingInterval: 100,
  });
  const reading = (dataType, get) => () => new ua.DataValue({ value: { dataType, value: get() }, sourceTimestamp: new Date() });
  const add = (name, dataType, get, owner, set) =>
    namespace.addVariable({
      ...common(name, dataType),
      accessLevel: set ? "CurrentRead | CurrentWrite" : "CurrentRead",
      value: {
        timestamped_get: reading(dataType, get),
        ...(set && {
          timestamped_set: async ({ value: { value } }) => {
            seen.writes.push({ time: plant.time, owner, what: name.split(".")[1], value, server: ports.indexOf(port) });
            set(value);
            return ua.StatusCodes.Good;
          },
        }),
      },
    });
  const analog = (name, get, low, high, engineeringUnits) =>
    namespace.addAnalogDataItem({
      ...common(name, "Float"),
      accessLevel: "CurrentRead",
      engineeringUnitsRange: { low, high },
      engineeringUnits,
      value: { timestamped_get: reading("Float", get) },
    });
  const array = (name, values) =>
    namespace
      .addVariable({ ...common(name, "Double"), valueRank: 1, accessLevel: "CurrentRead | CurrentWrite" })
      .setValueFromSource({ dataType: "Double", arrayType: ua.VariantArrayType.Array, value: values });

  analog("PI100.PV", () => plant.pressure, 0, 60, ua.standardUnits.bar);
  analog("LI201.PV", () => plant.level, 0, 100, ua.standardUnits.percent);
  analog("TI100.PV", () => 38, 0, 42, ua.standardUnits.degree_celsius);
  add("LI201.STATUS", "Byte", () => plant.status);
  add("FI301A.PV", "Float", () => 28);
  add("FI301B.PV", "Float", () => 12);
  array("PRICES", [90, 20, 35]);
  array("SETPOINTS", setpoints);
  add("APC.WDT", "Int16", () => plant.watchdog, "watchdog", (value) => (plant.watchdog = value));
  for (const [name, loop] of Object.entries(loops)) {
    const asText = name === "spare";
    const kind = asText ? "String" : "Int32";
    const mode = () => (asText ? NAMES[loop.mode] : loop.mode);
    const number = (value) => (asText ? { MAN, AUTO, RCAS }[value] : value);
    add(`${loop.tag}.PV`, "Float", () => loop.pv);
    add(`${loop.tag}.RSP`, "Float", () => loop.rsp, name, (value) => (loop.rsp = value));
    add(`${loop.tag}.MODE`, kind, mode);
    add(`${loop.tag}.MODE_TGT`, kind, mode, name, (value) => changeMode(name, number(value)));
  }
  // The starter acts on a rising edge, so a command that is left true blocks the next.
  for (const [command, running] of [["start", true], ["stop", false]]) {
    add(`P201.${command.toUpperCase()}`, "Boolean", () => plant[command], "pump", (value) => {
      if (value && !plant[command]) plant.running = running;
      plant[command] = value;
    });
  }
  add("P201.RUNNING", "Boolean", () => plant.running);
  add("P201.WORD", "UInt16", () => 0b1010 | plant.running);
  await server.start();
  server.level = 255;
  const level = space.findNode(ua.VariableIds.Server_ServiceLevel);
  level.bindVariable({ get: () => new ua.Variant({ dataType: "Byte", value: server.level }) }, true);
  return server;
}

async function main() {
  const servers = [await serve(ports[0]), await serve(ports[1])];
  const orders = {
    advance,
    operate: changeMode,
    set: (key, value) => (plant[key] = value),
    move: (name, value) => (loops[name].pv = value),
    level: (place, level) => (servers[place].level = level),
    fail: (place) => servers[place].shutdown(0),
    look: () => {},
  };
  const desk = net.createServer(async (socket) => {
    for await (const line of readline.createInterface({ input: socket })) {
      const [order, ...values] = JSON.parse(line);
      await orders[order](...values);
      socket.write(JSON.stringify({ ...plant, ...seen, loops }) + "\n");
    }
  });
  desk.listen(ports[2], "127.0.0.1", () => console.log("listening"));
}

main();
