// The dialogs for signing on to a window, and for ending it.

import { call } from "../shared/api.js";
import { ask, confirm, Field } from "../shared/dialog.js";
import { html } from "../shared/dom.js";

const send = (row, step, body) => call("POST", `windows/${row.id}/${step}`, { body });
const namesOf = (row) => row.isolation?.actuators.join(" and ") ?? row.actuator;
const returning = (row) =>
  `The gateway will use ${namesOf(row)} again as soon as its permit is on. ` +
  "Make sure that the crew is clear.";

/** A crew may share a phone and a login, so a step can be signed with a name. */
function askWithName(title, text, label, submit) {
  const fields = html`<p>${text}</p><${Field} label="Your name" name="by" maxlength="80" />`;
  ask({ title, fields, label, submit, isCautious: true });
}

export function signOn(row) {
  const text =
    "The gateway checks once more that it is safe, and records that you have isolated " +
    `${row.actuator}. Your own lock and tag are still needed.`;
  askWithName(`Isolate ${row.actuator}`, text, "Sign on", (body) => send(row, "isolate", body));
}

export function complete(row) {
  const crew = row.signed_on?.map((each) => each.who).join("; ");
  const text = crew ? `${returning(row)} Signed on: ${crew}.` : returning(row);
  const submit = (body) => send(row, "complete", body);
  askWithName(`Complete window ${row.id}`, text, "The work is done", submit);
}

export function release(row) {
  const text = `${returning(row)} The window stays booked for its new date.`;
  confirm(`Release ${namesOf(row)}`, text, "Give it back", () => send(row, "release"));
}

export function cancel(row) {
  const text =
    {
      clock: `It is isolated. ${returning(row)}`,
      confirm: `${namesOf(row)} is isolated, and stays out until the window is completed.`,
    }[row.isolation?.hand_back] ?? `${row.actuator} will stay in service, or return to it.`;
  confirm(`Cancel window ${row.id}`, text, "Cancel the window", () => send(row, "cancel"));
}
