// The dialog in which a laboratory value is typed.

import { call, get } from "../shared/api.js";
import { ask, Field } from "../shared/dialog.js";
import { html } from "../shared/dom.js";
import { local, seconds } from "../shared/format.js";
import { unitOf } from "../shared/plant.js";
import { usePolled } from "../shared/polling.js";

const LISTED = 5;

export function enterLabValue(plant, outputs) {
  const options = outputs.map(({ name, unit }) => [name, unit ? `${name}, ${unit}` : name]);
  ask({
    title: "Laboratory value",
    fields: html`
      <${Field} label="Output" name="output" options=${options} />
      <${Field} label="Value" name="value" required />
      <${Field} label="Sampled (${plant.timezone})" name="sampled" required
        hint="Like 2027-03-01 08:00, or how long ago, like -45min." />
      <${Latest} plant=${plant} />`,
    label: "Check",
    submit: async (body) => {
      const result = await call("POST", "lab", { body, query: { dry_run: true } });
      return {
        shown: html`<p><b>${told(plant, result)}</b> The controller will act on it.</p>`,
        label: "Enter it",
        submit: () => call("POST", "lab", { body: { ...body, sampled: result.sampled_at } }),
      };
    },
  });
}

function told(plant, { output, value, sampled_at: sampled }) {
  const found = `${value} ${unitOf(plant, output)}`.trim();
  return `${output} was ${found} at ${local(seconds(sampled))}.`;
}

function Latest({ plant }) {
  const { data = [] } = usePolled(() => get("lab"), 60);
  const line = (result) => html`<div>${told(plant, result)}</div>`;
  return data.length > 0 && html`<div class="quiet">${data.slice(0, LISTED).map(line)}</div>`;
}
