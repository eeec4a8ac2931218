// The dialog that changes a variable's limits. It sends only the sides that were edited.

import { call, get } from "../shared/api.js";
import { ask, complain, Field, Warning } from "../shared/dialog.js";
import { html } from "../shared/dom.js";

export const SIDES = { min: "low", max: "high" };

async function stored(name) {
  const limits = await get("limits");
  return Object.hasOwn(limits, name) ? limits[name] : { min: null, max: null };
}

export async function editLimits(variable) {
  const { name, unit } = variable;
  let opened;
  try {
    opened = await stored(name);
  } catch (error) {
    return complain(new Error(`The limits of ${name} could not be read. ${error.message}`));
  }
  const field = ([key, word]) => html`
    <${Field} name=${key} label="${word} limit${unit && `, ${unit}`}" value=${opened[key] ?? ""}
      hint="Leave it empty for ${told(variable, key, null)}." />`;
  ask({
    title: `Limits of ${name}`,
    fields: Object.entries(SIDES).map(field),
    label: "Check",
    submit: (typed) => check(variable, opened, typed),
  });
}

/** A limit is told with all its digits, so that a slip can be seen. */
function told(variable, key, value) {
  if (value !== null) return `${value} ${variable.unit}`.trim();
  if (variable[key] === null) return "the plant file's, which has none";
  return `the plant file's ${told(variable, key, variable[key])}`;
}

async function check(variable, opened, typed) {
  const keys = Object.keys(SIDES);
  const edited = keys.filter((key) => typed[key].trim() !== String(opened[key] ?? ""));
  if (!edited.length) throw new Error("Nothing has been edited.");
  const seen = await stored(variable.name);
  const sides = edited.map((key) => [key, typed[key].trim() || null]);
  const body = { ...Object.fromEntries(sides), seen };
  const path = `limits/${encodeURIComponent(variable.name)}`;
  const wanted = await call("PATCH", path, { body, query: { dry_run: true } });
  const meanwhile = (key) =>
    seen[key] !== opened[key] &&
    html`
    <${Warning}>
      Since this was opened, someone else has set the ${SIDES[key]} limit to${" "}
      ${told(variable, key, seen[key])}.${" "}
      ${edited.includes(key) ? "Yours replaces it." : "It stays."}
    <//>`;
  const change = (key) => html`
    <p>The ${SIDES[key]} limit will be <b>${told(variable, key, wanted[key])}</b>.</p>`;
  const risky = wanted.objections.length > 0;
  return {
    shown: [
      keys.map(meanwhile),
      edited.map(change),
      wanted.objections.map((text) => html`<${Warning}>${text}<//>`),
    ],
    label: risky ? "Apply anyway" : "Apply",
    risky,
    submit: () => call("PATCH", path, { body }),
  };
}
