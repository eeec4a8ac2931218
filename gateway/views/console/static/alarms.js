// The alarm list: the active ones by priority, and then those that are shelved or have cleared.

import { call } from "./api.js";
import { ask, field } from "./dialog.js";
import { action, byId, element, fill, tag } from "./dom.js";
import { lasting, local, seconds } from "./format.js";

const SHELVES = [900, 3600, 8 * 3600, 86400, 7 * 86400].map((span) => [span, lasting(span)]);

const acknowledge = (subject) => call("POST", "alarms/acknowledge", { body: { subject } }).catch(complain);
const shelve = (subject, span) => call("POST", "alarms/shelve", { body: { subject, seconds: Number(span) } });
const complain = (error) => ask({ title: "That did not work", fields: [element("p", {}, error.message)], label: "OK", submit: () => {} });

export function showAlarms(status, stale) {
  const alarms = [...status.alarms, ...status.quiet_alarms];
  Object.assign(byId("acknowledge-all"), { hidden: alarms.every((each) => each.acknowledged), onclick: () => acknowledge(null) });
  fill(byId("alarms"), [alarms, stale], () => (alarms.length ? alarms.map(item) : [element("li", {}, stale ? "Not known." : "None.")]));
}

function item(alarm) {
  const loud = alarm.active && !alarm.shelved_until;
  const facts = [
    `Since ${local(seconds(alarm.since))}.`,
    !alarm.active && "Cleared.",
    alarm.shelved_until && `Shelved until ${local(seconds(alarm.shelved_until))}.`,
    alarm.acknowledged && `Acknowledged by ${alarm.acknowledged_by}.`,
  ];
  const made = element("li", { className: loud ? (alarm.acknowledged ? "" : "new") : "quiet" },
    tag(alarm.priority, loud ? alarm.severity : ""), " ", alarm.message,
    element("div", { className: "handling" },
      element("span", { className: "quiet" }, facts.filter(Boolean).join(" ")),
      !alarm.acknowledged && action("Acknowledge", () => acknowledge(alarm.subject)),
      alarm.shelved_until ? action("Unshelve", () => shelve(alarm.subject, 0).catch(complain)) : action("Shelve…", () => askHowLong(alarm))));
  made.dataset.subject = alarm.subject;
  return made;
}

function askHowLong(alarm) {
  ask({
    title: `Shelve: ${alarm.subject}`,
    fields: [element("p", {}, "It will not count against health, and will not be sent, until then."), field("For", "span", { options: SHELVES })],
    label: "Shelve",
    submit: ({ span }) => shelve(alarm.subject, span).then(() => {}),
  });
}
