// A drive and a transmitter on node-opcua. Arguments: the port, and a folder for certificates.
// The drive is in percent and settles on whole ones. The transmitter reads a quarter high.
const ua = require("node-opcua");

const device = { command: 0, stimulus: 0 };

async function main() {
  const certificates = () => new ua.OPCUACertificateManager({ rootFolder: process.argv[3] });
  const server = new ua.OPCUAServer({
    port: Number(process.argv[2]),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [ua.MessageSecurityMode.None],
    securityPolicies: [ua.SecurityPolicy.None],
    serverCertificateManager: certificates(),
    userCertificateManager: certificates(),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const add = (name, get, key) =>
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: name,
      nodeId: `s=${name}`,
      dataType: "Float",
      minimumSamplingInterval: 10,
      value: {
        get: () => new ua.Variant({ dataType: "Float", value: get() }),
        ...(key && { set: (variant) => ((device[key] = variant.value), ua.StatusCodes.Good) }),
      },
    });
  add("Drive.SP", () => device.command, "command");
  add("Drive.PV", () => Math.round(device.command));
  add("Transmitter.In", () => device.stimulus, "stimulus");
  add("Transmitter.Out", () => device.stimulus + 0.25);
  await server.start();
  console.log("listening");
}

main();
