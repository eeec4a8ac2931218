// The alarm list: the active ones by priority, and then those that are shelved or have cleared.

import { call } from "../shared/api.js";
import { ask, complain, Field } from "../shared/dialog.js";
import { Action, html, Tag, useRef } from "../shared/dom.js";
import { lasting, local, seconds } from "../shared/format.js";
import { refresh } from "../shared/polling.js";
import { inPageWords } from "../shared/wording.js";

const SHELVES = [900, 3600, 8 * 3600, 86400, 7 * 86400].map((span) => [span, lasting(span)]);
/** For this long after a hand or a key was in the list, no row moves or goes. */
const STILL_SECONDS = 10;

const acknowledge = (subject) => call("POST", "alarms/acknowledge", { body: { subject } });
const shelve = (subject, span) =>
  call("POST", "alarms/shelve", { body: { subject, seconds: span } });
const atOnce = (change) => change.then(refresh, complain);

export function Alarms({ live }) {
  const standing = [...live.status.alarms, ...live.status.quiet_alarms];
  const [rows, holdStill] = useSteadyRows(standing);
  const waiting = standing.filter((each) => !each.acknowledged).length;
  return html`
    <section class="alarms">
      <div class="heading">
        <h2>Alarms${waiting > 0 && `: ${waiting} to acknowledge`}</h2>
        <span class="spacer"></span>
        <${Action} off=${!waiting} onClick=${() => atOnce(acknowledge(null))}>Acknowledge all<//>
      </div>
      <ul id="alarms" onPointerMove=${holdStill} onPointerDown=${holdStill} onFocusIn=${holdStill}
        onKeyDown=${holdStill}>
        ${rows.map((alarm) => html`<${Row} key=${alarm.subject} alarm=${alarm} live=${live} />`)}
        ${!rows.length && html`<li>${live.stale ? "Not known." : "None."}</li>`}
      </ul>
    </section>`;
}

/** While the list is in use, an alarm that is over keeps its row, and a new one comes last. */
function useSteadyRows(alarms) {
  const [shown, touchedAt] = [useRef([]), useRef(-Infinity)];
  const isInUse = performance.now() - touchedAt.current < 1000 * STILL_SECONDS;
  const over = (alarm) => ({ ...alarm, active: false, acknowledged: true, isOver: true });
  const rows = new Map(isInUse ? shown.current.map((each) => [each.subject, over(each)]) : []);
  alarms.forEach((each) => rows.set(each.subject, each));
  shown.current = [...rows.values()];
  return [shown.current, () => (touchedAt.current = performance.now())];
}

function Row({ alarm, live }) {
  const { subject, shelved_until: shelved, isOver } = alarm;
  const isLoud = alarm.active && !shelved;
  const [plants, real] = live.hasTwoClocks ? [", plant's clock", ", real time"] : ["", ""];
  const facts = [
    !alarm.active && "Cleared.",
    shelved && !isOver && `Shelved until ${local(seconds(shelved))}${real}.`,
    alarm.acknowledged_by && `Acknowledged by ${alarm.acknowledged_by}.`,
    `Since ${local(seconds(alarm.since))}${plants}.`,
  ]
    .filter(Boolean)
    .join(" ");
  const toggleShelf = () => (shelved ? atOnce(shelve(subject, 0)) : askHowLong(subject));
  return html`
    <li data-subject=${subject} class=${isLoud ? (alarm.acknowledged ? "" : "new") : "quiet"}>
      <${Tag} kind=${isLoud ? alarm.severity : ""}>${alarm.priority}<//>
      <div>${inPageWords(alarm.message)}</div>
      <${Action} off=${alarm.acknowledged} onClick=${() => atOnce(acknowledge(subject))}>
        Acknowledge
      <//>
      <${Action} off=${isOver} onClick=${toggleShelf}>${shelved ? "Unshelve" : "Shelve…"}<//>
      <small class="quiet" title=${facts}>${facts}</small>
    </li>`;
}

function askHowLong(subject) {
  ask({
    title: `Shelve: ${subject}`,
    fields: html`
      <p>It will not count against health, and will not be sent, until then.</p>
      <${Field} label="For, in real time" name="span" options=${SHELVES} />`,
    label: "Shelve",
    submit: ({ span }) => shelve(subject, Number(span)),
  });
}
