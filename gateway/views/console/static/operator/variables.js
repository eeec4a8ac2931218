// The table of every controlled and manipulated variable.

import { get } from "../shared/api.js";
import { Action, html, Tag, Trouble } from "../shared/dom.js";
import { number, quantity } from "../shared/format.js";
import { unitOf, variablesOf } from "../shared/plant.js";
import { usePolled } from "../shared/polling.js";
import { enterLabValue } from "./laboratory.js";
import { editLimits, SIDES } from "./limits.js";

const MOST_PRICES = 5;
const SWITCHES = {
  on: ["On", null],
  off: ["Off", ""],
  local: ["Local", ""],
  maintenance: ["Maintenance", "firm"],
  "no permit": ["No permit", "warning"],
  failed: ["Failed", "alarm"],
};

export function Variables({ plant, live }) {
  const waiting = usePolled(() => get("waiting-limits"), 1);
  const shared = { plant, status: live.status, waiting: waiting.data ?? {} };
  const takeLab = plant.variables.filter((each) => each.takes_lab_values);
  const price = (each) => html`<${Price} plant=${plant} ...${each} />`;
  return html`
    <div id="limits" class="pair">
      <section>
        <div class="heading">
          <h2>Controlled variables</h2>
          <span class="spacer"></span>
          ${takeLab.length > 0 && html`
            <${Action} onClick=${() => enterLabValue(plant, takeLab)}>Laboratory value…<//>`}
        </div>
        <${Trouble} error=${!live.stale && waiting.error} />
        <${Table} kind="state" ...${shared} />
      </section>
      <section>
        <div class="heading"><h2>Manipulated variables</h2></div>
        <${Table} kind="input" ...${shared} />
        <${Disturbances} plant=${plant} values=${live.status.values} />
        <div id="binding" class="live">
          ${live.status.binding_limits.slice(0, MOST_PRICES).map(price)}
        </div>
      </section>
    </div>`;
}

function Table({ kind, ...shared }) {
  const titles = ["Value", ...(kind === "input" ? ["Move"] : []), "Target", "Low", "High"];
  const row = (variable) => html`<${Row} key=${variable.name} variable=${variable} ...${shared} />`;
  return html`
    <div class="scroll"><table class="variables">
      <thead><tr>
        <th>Name</th>${titles.map((title) => html`<th class="number">${title}</th>`)}
        <th>Unit</th><th>Binds</th><th>Switch</th><td></td>
      </tr></thead>
      <tbody>${variablesOf(shared.plant, kind).map(row)}</tbody>
    </table></div>`;
}

function Row({ variable, status, waiting }) {
  const { name, unit } = variable;
  const state = status.variables[name] ?? {};
  const inForce = status.limits[name] ?? [variable.min, variable.max];
  const side = (key, index) => html`
    <td class="number ${key}">
      <span class=${inForce[index] === variable[key] ? "quiet" : "narrowed"}>
        ${number(inForce[index])}
      </span>
    </td>`;
  return html`
    <tr data-name=${name}>
      <th scope="row">${name}</th>
      <td class="number value live">
        ${state.is_estimated && html`<abbr class="quiet" title="estimated">est. </abbr>`}
        ${number(status.values[name])}
      </td>
      ${variable.kind === "input" && html`<td class="number live">${number(state.move)}</td>`}
      <td class="number target live">${number(state.target)}</td>
      ${Object.keys(SIDES).map(side)}
      <td class="quiet nowrap">${unit}</td>
      <td class="binds nowrap"><${Binding} ...${state} /></td>
      <td class="switch"><${Switch} state=${state.switch} isWired=${variable.has_switch} /></td>
      <td class="actions">
        <${Action} aria-label="Limits of ${name}" onClick=${() => editLimits(variable)}>Limits…<//>
      </td>
    </tr>
    ${Object.hasOwn(waiting, name) && html`
      <tr data-waiting=${name}>
        <td colspan="10">
          <${Tag} kind="warning">Waiting<//> ${name}: ${waitingWords(variable, waiting[name])}.
          ${" "}It acts at the gateway's next cycle.
        </td>
      </tr>`}`;
}

function waitingWords({ unit }, limit) {
  const side = ([key, word]) =>
    `${word} limit ${limit[key] === null ? "as in the plant file" : quantity(limit[key], unit)}`;
  return Object.entries(SIDES).map(side).join(", ");
}

function Binding({ binds, is_beyond: isBeyond }) {
  const limit = `${SIDES[binds] ?? "its"} limit`;
  if (isBeyond) return html`<${Tag} kind="alarm">Beyond ${limit}<//>`;
  return binds && html`<b>${limit}</b>`;
}

/** The switch itself is the DCS's `enabled` tag. */
function Switch({ state, isWired }) {
  const [text, kind] = SWITCHES[state] ?? ["–", null];
  if (kind !== null) return html`<${Tag} kind=${kind}>${text}<//>`;
  const title = isWired ? "It is switched in the DCS." : "It has no switch in the DCS.";
  return html`<span class=${isWired ? "" : "quiet"} title=${title}>${text}</span>`;
}

function Disturbances({ plant, values }) {
  const item = ({ name, unit }) => html`
    <span class="nowrap">${name} <b>${quantity(values[name], unit)}</b></span>`;
  const items = variablesOf(plant, "disturbance").map(item);
  return items.length > 0 && html`<h2>Disturbances</h2><p class="values live">${items}</p>`;
}

function Price({ plant, name, side, limit, margin, cost, relaxation, gain }) {
  const unit = unitOf(plant, name);
  const amount = (value) => `${number(value, 2)} ${unit}`.trim();
  const hourly = (money) => `${number(money, 3)} ${plant.cost_unit} an hour`;
  const isKeptOff = margin > relaxation / 100;
  return html`
    <p>
      <b>${name} is held by its ${SIDES[side]} limit, ${quantity(limit, unit)}.</b>
      ${isKeptOff && ` Keeping ${amount(margin)} from it costs ${hourly(cost)}.`}
      ${` With ${amount(relaxation)} more room, it would earn ${hourly(gain)} more.`}
    </p>`;
}
