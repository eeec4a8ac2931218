// After a fault: the candidates, and the prediction of whichever is picked.

import { call, get, poll } from "./api.js";
import { Chart } from "./chart.js";
import { confirm } from "./dialog.js";
import { action, byId, cell, element, fill, tag } from "./dom.js";
import { number } from "./format.js";

export function startPrognosis(plant, live) {
  let [offer, picked, charts] = [null, 0, []];

  function draw() {
    charts.forEach((chart) => chart.remove());
    const candidate = offer?.candidates[picked];
    charts = Object.entries(candidate?.predicted ?? {}).map(([name, path]) => {
      const chart = new Chart(byId("predictions"), { title: name, unit: plant.variables.find((each) => each.name === name).unit });
      const target = path.map(() => candidate.setpoints[name]);
      chart.show([offer.times, target, target, path], { span: [offer.time, offer.times.at(-1)], value: path.at(-1), limits: live.status.limits[name] });
      return chart;
    });
  }

  const row = (candidate, index) => element("tr", {},
    cell("", element("label", {},
      element("input", { type: "radio", name: "candidate", checked: index === picked, onchange: () => draw((picked = index)) }), ` ${candidate.name}`)),
    cell("", candidate.meets ? "yes" : tag("no", "warning")),
    cell("number", number(candidate.error, 3)),
    cell("quiet", candidate.doubt ? `change ${candidate.doubt}` : "hold"),
    cell("actions", index === offer.chosen ? tag("In force", "firm") : action("Apply", () =>
      confirm("Reconfigure", `The controller will use ${candidate.name}.`, "Apply", () =>
        call("PUT", "prognosis/choice", { body: { time: offer.time, number: index } }).then(again)))));

  const again = poll(async () => {
    const last = offer;
    offer = await get("prognosis");
    byId("prognosis").hidden = !offer;
    if (offer?.time !== last?.time) draw((picked = 0));
    if (!offer) return;
    byId("prognosis-summary").textContent = `After the fault of ${offer.faults.join(" and ")}: ${offer.summary}`;
    fill(byId("candidates").tBodies[0], [offer.time, offer.chosen], () => offer.candidates.map(row));
  }, () => 1000, () => {});
}
