// The reactor on node-opcua: encrypted, behind a login, with Float tags in a plant's own units.
// Arguments: the port, and a folder for the server's certificates.
const path = require("path");
const ua = require("node-opcua");

const [port, folder] = [Number(process.argv[2]), process.argv[3]];
const plant = { CA: 0.447, T: 393, feed: 0.7333, heater: 10.25, cooler: 0, beats: 0, hottest: 0 };
let clock = Date.now();

function advance(seconds) {
  const steps = Math.ceil(seconds / 0.005);
  for (let step = 0; step < steps; step++) {
    const minutes = seconds / steps / 60;
    const reaction = 72e9 * Math.exp(-10000 / plant.T) * plant.CA;
    plant.CA += minutes * (plant.feed - plant.CA - reaction);
    plant.T += minutes * (310 - plant.T + 200 * reaction + (60 * (plant.heater + plant.cooler)) / 23.9);
    plant.hottest = Math.max(plant.hottest, plant.T);
  }
  clock += 1000 * seconds;
}

async function main() {
  const certificates = (name) =>
    new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: false });
  const server = new ua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    allowAnonymous: false,
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    userManager: {
      isValidUser: (name, password) => name === "apc" && password === process.env.DCS_PASSWORD,
      getUserRoles: () => ua.makeRoles([ua.WellKnownRoles.AuthenticatedUser, ua.WellKnownRoles.Operator]),
    },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:example:dcs");
  const add = (name, dataType, get, set) =>
    namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: name,
      nodeId: `s=${name}`,
      dataType,
      minimumSamplingInterval: 100,
      accessLevel: set ? "CurrentRead | CurrentWrite" : "CurrentRead",
      value: {
        timestamped_get: () => new ua.DataValue({ value: { dataType, value: get() }, sourceTimestamp: new Date() }),
        ...(set && { timestamped_set: async (data) => (set(data.value.value), ua.StatusCodes.Good) }),
      },
    });

  add("AI101.PV", "Float", () => 1000 * plant.CA); // mol/m3
  add("TI101.PV", "Float", () => plant.T - 273.15); // Celsius
  add("TI100.PV", "Float", () => 310 - 273.15);
  add("Clock", "DateTime", () => new Date(clock));
  for (const [tag, name, full] of [["FV101", "feed", 2], ["TV101", "heater", 32], ["TV102", "cooler", -32]]) {
    const percent = () => (100 * plant[name]) / full;
    add(`${tag}.SP`, "Float", percent, (value) => (plant[name] = (full * value) / 100));
    add(`${tag}.PV`, "Float", percent);
  }
  // The plant moves one period after each heartbeat, so that a slow machine cannot upset it.
  add("APC.Heartbeat", "UInt16", () => plant.beats, (value) => {
    plant.beats = value;
    setTimeout(() => advance(1), 5);
    console.log(JSON.stringify(plant));
  });
  await server.start();
  console.log("listening");
}

main();
