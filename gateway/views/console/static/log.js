// The latest events, or the audit trail.

import { get, poll } from "./api.js";
import { byId, cell, element, fill, tag, troubleIn } from "./dom.js";
import { local, seconds, words } from "./format.js";

export function startLog() {
  const kinds = byId("log-kind");
  async function refresh() {
    const kind = kinds.value;
    const lines = await get(kind);
    fill(byId("log").tBodies[0], lines, () => lines.map((line) =>
      element("tr", {}, cell("nowrap quiet", local(seconds(line.time))), cell("text", ...(kind === "audit" ? change(line) : event(line))))));
  }
  kinds.onchange = poll(refresh, () => 2000, troubleIn("log-trouble"));
}

function event({ severity, message }) {
  return severity === "info" ? [message] : [tag(severity, severity), " ", message];
}

function change({ who, action, subject, before, after }) {
  const changed = Object.keys({ ...before, ...after }).filter((key) => (before?.[key] ?? "") !== (after?.[key] ?? ""));
  const told = changed.map((key) => `${words(key)} ${before ? `${before[key] ?? "none"} → ` : ""}${after?.[key] ?? "none"}`);
  return [`${who}: ${action} ${subject}`, element("div", { className: "quiet" }, told.join(", "))];
}
