// The limits in force, and the operator's narrowing of them.

import { call, get } from "./api.js";
import { ask, field } from "./dialog.js";
import { action, byId, cell, element, fill } from "./dom.js";
import { number, quantity } from "./format.js";

const MOST_PRICES = 5;

export function showLimits(plant, status) {
  const body = byId("limits").tBodies[0];
  const limited = plant.variables.filter((each) => each.kind !== "disturbance");
  fill(body, status.limits, () => limited.map((each) => row(each, status.limits[each.name] ?? [each.min, each.max])));
  limited.forEach((each, index) => (body.rows[index].cells[2].textContent = number(status.values[each.name])));
  fill(byId("binding"), status.binding_limits, () => status.binding_limits.slice(0, MOST_PRICES).map((each) => price(plant, each)));
}

function price(plant, { name, side, limit, margin, cost, relaxation, gain }) {
  const { unit } = plant.variables.find((each) => each.name === name);
  const [amount, hourly] = [(value) => `${number(value, 2)} ${unit}`.trim(), (money) => `${number(money, 3)} ${plant.cost_unit} an hour`];
  const kept = margin > relaxation / 100 ? ` Keeping ${amount(margin)} from it costs ${hourly(cost)}.` : "";
  return element("p", {}, element("b", {}, `${name} is held by its ${side === "max" ? "high" : "low"} limit, ${quantity(limit, unit)}.`),
    `${kept} With ${amount(relaxation)} more room, it would earn ${hourly(gain)} more.`);
}

function row(variable, [low, high]) {
  const side = (value, usual) => cell(`number ${value === usual ? "quiet" : "narrowed"}`, number(value));
  return element("tr", {},
    cell("", variable.name), side(low, variable.min), cell("number live"), side(high, variable.max), cell("quiet", variable.unit),
    cell("actions", action("Narrow", () => narrow(variable))));
}

async function narrow(variable) {
  const set = (await get("limits").catch(() => ({})))[variable.name] ?? {};
  const side = (label, key) => field(
    `${label}${variable.unit ? `, ${variable.unit}` : ""}`, key, { type: "number", step: "any", value: set[key] ?? "" },
    `Leave it empty for the plant file's${variable[key] === null ? ", which has none" : ` ${quantity(variable[key], variable.unit)}`}.`);
  const typed = (text) => (text === "" ? null : Number(text));
  ask({
    title: `Limits of ${variable.name}`,
    fields: [side("Low", "min"), side("High", "max")],
    label: "Apply",
    submit: ({ min, max }) => call("PUT", `limits/${encodeURIComponent(variable.name)}`, { body: { min: typed(min), max: typed(max) } }),
  });
}
