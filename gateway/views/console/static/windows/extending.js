// The dialog that extends a window. It shows the new end, and then asks for that very instant, so
// that a request which is sent twice extends once.

import { get } from "../shared/api.js";
import { ask, Field, Instead, Warning } from "../shared/dialog.js";
import { html, Tag } from "../shared/dom.js";
import { lasting, local, seconds, typedDelay } from "../shared/format.js";
import { work } from "../shared/work.js";
import { verdictWords } from "./state.js";

const USUAL = [15 * 60, 30 * 60, 3600, 2 * 3600];

export function extend(row) {
  const usual = (span) =>
    html`<${Instead} values=${{ end: typedDelay(span) }}>+${lasting(span)}<//>`;
  ask({
    title: `Extend window ${row.id} (${row.actuator})`,
    fields: html`
      <${Field} label="New end" name="end" value="+30min" required
        hint="A time, or after its present end, like +30min." />
      <p class="offers">${USUAL.map(usual)}</p>`,
    label: "Check",
    submit: ({ end }) => preview(row, end),
  });
}

async function preview(opened, typed) {
  const row = await get(`windows/${opened.id}`);
  const answer = await get(`windows/${row.id}/extension`, { end: typed });
  const [present, wanted] = [answer.present_end, answer.ends_at].map(seconds);
  const isSooner = wanted < present;
  const bare = typed.match(/^\s*\+\s*([\d.,]+)\s*$/)?.[1];
  const seen = { starts_at: row.starts_at, ends_at: row.ends_at };
  const body = { end: answer.ends_at, may_shorten: isSooner, seen };
  const newEnd = html`
    <p class="preview">
      New end: <b>${local(wanted)}</b>. That is ${lasting(wanted - present)}
      ${isSooner ? " before" : " after"} the present end.
    </p>`;
  return {
    shown: [
      row.ends_at !== opened.ends_at &&
        html`
        <${Warning}>Since this was opened, its end has been changed to ${local(present)}.<//>`,
      newEnd,
      bare &&
        html`
        <${Warning}>A number with no unit is seconds.<//>
        <p class="offers"><${Instead} values=${{ end: `+${bare}min` }}>I meant ${bare} min<//></p>`,
    ],
    label: isSooner ? "Shorten the window" : "Extend",
    risky: isSooner,
    submit: () => send(row, body, newEnd),
  };
}

async function send(row, body, newEnd) {
  try {
    return await work("POST", `windows/${row.id}/extend`, { body });
  } catch (error) {
    if (error.status !== 409) throw error;
    const { outcome = "unsafe", longest_extension: longest } = error.verdict;
    return {
      shown: html`
        ${newEnd}
        <p><${Tag} kind="alarm">${verdictWords(outcome)[0]}<//> ${error.message}</p>
        ${longest > 0 && html`
          <p class="offers">
            <${Instead} values=${{ end: typedDelay(longest) }}>Try +${lasting(longest)}<//>
          </p>`}`,
      label: "Extend at risk",
      risky: true,
      submit: () => send(row, { ...body, force: true }, newEnd),
    };
  }
}
