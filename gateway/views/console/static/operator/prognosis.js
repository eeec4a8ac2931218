// After a fault: the candidates, and the prediction of whichever is picked.

import { call, get } from "../shared/api.js";
import { Chart, Key } from "../shared/chart.js";
import { confirm } from "../shared/dialog.js";
import { Action, html, Tag, useMemo, useState } from "../shared/dom.js";
import { number, quantity } from "../shared/format.js";
import { unitOf } from "../shared/plant.js";
import { usePolled } from "../shared/polling.js";

export function Prognosis({ plant, live }) {
  const { data: offer } = usePolled(() => get("prognosis"), 1);
  return offer && html`<${Offer} key=${offer.time} ...${{ plant, live, offer }} />`;
}

function Offer({ plant, live, offer }) {
  const [picked, pick] = useState(0);
  const charts = useMemo(() => predictions(plant, live.status, offer, picked), [picked]);
  const apply = (index, { name }) =>
    confirm("Reconfigure", `The controller will use ${name}.`, "Apply", () =>
      call("PUT", "prognosis/choice", { body: { time: offer.time, number: index } }),
    );
  const row = (candidate, index) => html`
    <tr>
      <td><label>
        <input type="radio" name="candidate" checked=${index === picked}
          onChange=${() => pick(index)} /> ${candidate.name}
      </label></td>
      <td>${candidate.meets ? "yes" : html`<${Tag} kind="warning">no<//>`}</td>
      <td class="number">${number(candidate.error, 3)}</td>
      <td class="quiet">${candidate.doubt ? `change ${candidate.doubt}` : "hold"}</td>
      <td class="actions">
        ${index === offer.chosen
            ? html`<${Tag} kind="firm">In force<//>`
            : html`<${Action} onClick=${() => apply(index, candidate)}>Apply<//>`}
      </td>
    </tr>`;
  return html`
    <section id="prognosis" class="live">
      <div class="heading">
        <h2>Prognosis</h2>
        <${Key} items=${{ measured: "setpoint", predicted: "predicted" }} />
      </div>
      <p id="prognosis-summary">
        After the fault of ${offer.faults.join(" and ")}: ${offer.summary}
      </p>
      <div class="scroll"><table id="candidates">
        <thead><tr>
          <th>Candidate</th><th>Meets its setpoints</th><th class="number">Error, scale × s</th>
          <th>Active sets</th><td></td>
        </tr></thead>
        <tbody>${offer.candidates.map(row)}</tbody>
      </table></div>
      <div id="predictions" class="charts">${charts}</div>
    </section>`;
}

function predictions(plant, status, { time, times, candidates }, picked) {
  const { predicted = {}, setpoints } = candidates[picked] ?? {};
  return Object.entries(predicted).map(([name, values]) => {
    const lines = [
      { style: "measured", label: "setpoint", times, values: values.map(() => setpoints[name]) },
      { style: "predicted", label: "predicted", times, values },
    ];
    const limits = [[time, ...status.limits[name]]];
    const unit = unitOf(plant, name);
    return html`
      <${Chart} key=${name} title=${name} unit=${unit} caption=${quantity(values.at(-1), unit)}
        picture=${{ span: [time, times.at(-1)], lines, limits }} />`;
  });
}
