// Windows as a table, each with its verdict and with what can be done to it.

import { url } from "../shared/api.js";
import { Action, html, Tag } from "../shared/dom.js";
import { lasting, local, number, words } from "../shared/format.js";
import { isSafe } from "../shared/live.js";
import { inSiteZone } from "../shared/wording.js";
import { move } from "./booking.js";
import { extend } from "./extending.js";
import { heldWords, stateOf, verdictWords } from "./state.js";
import { cancel, complete, release, signOn } from "./steps.js";

const STATUS_KINDS = { at_risk: "alarm", invalid: "warning", ready: "firm", active: "firm" };

/** `polled` is the poll that read the rows. */
export function WindowTable({ rows, ...shared }) {
  if (!rows?.length) return rows && html`<p id="windows">None.</p>`;
  const money = shared.plant.cost_unit;
  return html`
    <div class="scroll"><table id="windows" class="stacking">
      <thead><tr>
        <th>Id</th><th>Order</th><th>Actuator</th><th>Start</th><th>Length</th><th>Status</th>
        <th class="number">Cost${money && `, ${money}`}</th><th>Verdict</th><th>Note</th><td></td>
      </tr></thead>
      <tbody>${rows.map((row) => html`<${Row} key=${row.id} row=${row} ...${shared} />`)}</tbody>
    </table></div>`;
}

function Row({ row, plant, live, polled }) {
  const state = stateOf(row, live.now);
  const { start, end, isReadable, isOpen } = state;
  const safe = isSafe(row, polled, live);
  const kind = STATUS_KINDS[row.status];
  const step = (isAllowed, label, begin) =>
    isAllowed && html`<${Action} onClick=${begin}>${label}<//>`;
  return html`
    <tr data-id=${row.id}>
      <td><a href="crew?window=${row.id}" aria-label="Job ${row.id}">${row.id}</a></td>
      <td class="order" title=${row.external_id}>${row.external_id}</td>
      <td>${row.actuator}${row.service && html`<div class="quiet">${row.service}</div>`}</td>
      <td class="nowrap">${isReadable ? local(start) : row.starts_at}</td>
      <td class="nowrap">${isReadable ? lasting(end - start) : `to ${row.ends_at}`}</td>
      <td class="status">
        ${kind ? html`<${Tag} kind=${kind}>${words(row.status)}<//>` : row.status}
      </td>
      <td class="number cost">${number(row.expected_cost)}</td>
      <td class="verdict"><${Verdict} row=${row} isOpen=${isOpen} /></td>
      <td class="text">
        ${row.isolation && html`
          <div class="held">
            <${Tag} kind=${safe ? "firm" : ""}>${safe ? "Safe to isolate" : "Do not isolate"}<//>
            ${" "}${heldWords(row.isolation)}
          </div>`}
        ${row.note}
        ${row.reason && html`<div class="quiet">${inSiteZone(row.reason)}</div>`}
      </td>
      <td class="actions">
        ${step(safe, "Isolate", () => signOn(row))}
        ${step(state.mayExtend, "Extend", () => extend(row))}
        ${step(state.mayRelease, "Release", () => release(row))}
        ${step(state.mayComplete, "Complete", () => complete(row))}
        ${step(isOpen, "Move", () => move(plant, live, row))}
        ${step(isOpen, "Cancel", () => cancel(row))}
        ${row.status === "done" && html`
          <a href=${url("report", { window: row.id })} target="_blank">Report</a>`}
      </td>
    </tr>`;
}

function Verdict({ row, isOpen }) {
  const [text, kind] = verdictWords(row.outcome);
  if (row.outcome === "pending") return html`<span class="quiet">${isOpen ? text : "–"}</span>`;
  const count = row.premises.length;
  return html`
    <details>
      <summary>
        ${kind && isOpen ? html`<${Tag} kind=${kind}>${text}<//>` : text}
        ${count > 0 && html`<span class="quiet">, ${count} assumed</span>`}
      </summary>
      <p>${inSiteZone(row.verdict_reason)}</p>
      ${row.lead_time > 0 && html`<p>Preparation starts ${lasting(row.lead_time)} ahead.</p>`}
      ${row.premises.map((premise) => html`<p class="quiet">${inSiteZone(premise)}</p>`)}
    </details>`;
}
