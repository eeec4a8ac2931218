// The services that are coming due, the soonest first.

import { get } from "../shared/api.js";
import { Action, html, Tag, Trouble } from "../shared/dom.js";
import { lasting, local, number, seconds, typedDelay } from "../shared/format.js";
import { usePolled } from "../shared/polling.js";
import { book } from "../windows/booking.js";

const METERS = {
  run_hours: "run hours",
  starts: "starts",
  travel: "ranges of travel",
  days: "days",
};
const CAUSES = { ...METERS, travel: "travel", wear: "what wear costs", limit: "a limit" };

export function Due({ plant, live, onBooked }) {
  const { data: services, error } = usePolled(() => get("services"), 10);
  const row = (service) =>
    html`<${Row} key=${service.service} ...${{ plant, live, service, onBooked }} />`;
  return html`
    <section>
      <h2>Coming due</h2>
      <${Trouble} error=${error} />
      ${services?.length === 0 && "No gateway in control has counted the services yet."}
      ${services?.length > 0 && html`
        <div class="scroll"><table id="due" class="stacking">
          <thead><tr>
            <th>Service</th><th>On</th><th>Due</th><th>Used so far</th><th>Booked</th>
          </tr></thead>
          <tbody>${services.map(row)}</tbody>
        </table></div>`}
    </section>`;
}

function Row({ plant, live, service, onBooked }) {
  const due = seconds(service.due_at);
  const { title, duration } = plant.services[service.service] ?? {};
  const draft = {
    actuator: title,
    start: due > live.now ? local(due).slice(0, 16) : "asap",
    end: duration && typedDelay(duration),
  };
  return html`
    <tr data-service=${service.service}>
      <th scope="row">${service.service}</th>
      <td>${service.actuator}</td>
      <td><${When} due=${due} now=${live.now} cause=${CAUSES[service.due_by]} /></td>
      <td><meter value=${service.used} aria-label="Share used"></meter> ${use(service)}</td>
      <td>
        ${service.window_id === null
            ? html`<span class="viewer">No</span>
            <${Action} onClick=${() => book(plant, live, draft, onBooked)}>Book…<//>`
            : html`<a href="crew?window=${service.window_id}">Window ${service.window_id}</a>`}
      </td>
    </tr>`;
}

function When({ due, now, cause }) {
  if (!due) return html`<span class="quiet">Not at the present use</span>`;
  const when = `${local(due).slice(0, 16)}${cause ? `, by ${cause}` : ""}`;
  if (due > now) return html`<b>In ${lasting(due - now)}</b>: ${when}`;
  return html`<${Tag} kind="warning">Overdue<//> since ${when}`;
}

const amount = (value) => number(Number(value.toFixed(1)));

function use(service) {
  const counted = Object.entries(METERS)
    .filter(([key]) => service[`every_${key}`] !== null)
    .map(
      ([key, unit]) => `${amount(service[key])} of ${number(service[`every_${key}`])} ${unit}`,
    );
  const unseen = service.unknown_hours >= 1 && `${amount(service.unknown_hours)} h not seen`;
  return [...counted, unseen].filter(Boolean).join(", ") || `${amount(service.days)} days`;
}
