// Logs in, keeps the status fresh, and starts the parts of the page.

import { call, get, poll } from "./api.js";
import { startCalendar } from "./calendar.js";
import { ask, field } from "./dialog.js";
import { byId } from "./dom.js";
import { seconds, useZone } from "./format.js";
import { showLimits } from "./limits.js";
import { startLog } from "./log.js";
import { showOverview } from "./overview.js";
import { startPrognosis } from "./prognosis.js";
import { startTrends } from "./trends.js";

const STATUS_MS = 500;
const SILENT_SECONDS = 4;

function logIn() {
  byId("stale").textContent = "NO DATA: log in.";
  ask({
    title: "Log in",
    fields: [
      field("Name", "name", { required: true, autocomplete: "username" }),
      field("Password", "password", { type: "password", required: true, autocomplete: "current-password" }),
    ],
    label: "Log in",
    closable: false,
    submit: (body) => call("POST", "session", { body }).then(() => location.reload()),
  });
}

async function start() {
  const session = await get("session");
  if (!session.name) return logIn();
  const [plant, status] = await Promise.all([get("plant"), get("status")]);
  useZone(plant.timezone);
  byId("plant").textContent = plant.name;
  document.body.classList.toggle("may-operate", session.role === "operator");
  Object.assign(byId("log-out"), {
    hidden: !session.needs_login,
    textContent: `Log out ${session.name}`,
    onclick: () => call("DELETE", "session").then(() => location.reload()),
  });

  const live = {
    status,
    heardAt: performance.now(),
    silence: () => (performance.now() - live.heardAt) / 1000,
    /** The plant's time. It runs on between readings, but by no more than a period. */
    now: () => live.status.time
      ? seconds(live.status.time) + Math.min((live.status.age + live.silence()) * live.status.speed, plant.period)
      : Date.now() / 1000,
  };
  // On a timer of its own, so that a call which hangs still shows as stale.
  const show = () => showOverview(plant, live.status, live.now(), live.silence() > SILENT_SECONDS ? live.silence() : 0);
  setInterval(show, STATUS_MS);
  poll(async () => {
    Object.assign(live, { status: await get("status"), heardAt: performance.now() });
    show();
    showLimits(plant, live.status);
  }, () => STATUS_MS, (error) => error?.status === 401 && location.reload());
  startPrognosis(plant, live);
  startTrends(plant, live);
  startCalendar(plant, live);
  startLog();
}

start().catch((error) => {
  byId("stale").textContent = `NO DATA: ${error.message}`;
  setTimeout(() => location.reload(), 5000);
});
