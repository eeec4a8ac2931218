// The dialogs that book and move a window. Each shows what will happen before it does it.

import { get } from "../shared/api.js";
import { ask, Field, Instead, Warning } from "../shared/dialog.js";
import { html, Tag } from "../shared/dom.js";
import { lasting, local, quantity, seconds, typedDelay, typedTime } from "../shared/format.js";
import { bookables } from "../shared/plant.js";
import { inPageWords } from "../shared/wording.js";
import { work } from "../shared/work.js";
import { Rehearsal } from "./rehearsal.js";
import { stateOf, verdictWords } from "./state.js";
import { Week } from "./week.js";

function TimeFields({ plant, start, end }) {
  return html`
    <${Field} label="Start (${plant.timezone})" name="start" value=${start} required
      hint="Like 2027-03-01 08:00, from now like +15min, or asap." />
    <${Field} label="End" name="end" value=${end} required
      hint="A time, or from the start, like +2h." />`;
}

/** `draft` may have the `actuator`, `start` and `end` to begin with. `onBooked` gets the row. */
export function book(plant, live, draft = {}, onBooked = () => {}) {
  ask({
    title: "Book a window",
    isWide: true,
    fields: html`
      <${Field} label="Actuator" name="actuator" options=${bookables(plant)}
        value=${draft.actuator} />
      <${Field} label="Note" name="note" />
      <${TimeFields} plant=${plant} start=${draft.start} end=${draft.end} />`,
    label: "Check",
    submit: ({ note, ...wish }) =>
      judge(plant, live, wish, "Book", (times) =>
        work("POST", "windows", { body: { ...wish, ...times, note } }).then(onBooked),
      ),
  });
}

export function move(plant, live, opened) {
  const { start, end, isReadable, hasBegun } = stateOf(opened, live.now);
  const shown = isReadable
    ? { start: local(start), end: hasBegun ? local(end) : typedDelay(end - start) }
    : { start: opened.starts_at, end: opened.ends_at };
  ask({
    title: `Move window ${opened.id} (${opened.actuator})`,
    isWide: true,
    fields: html`<${TimeFields} plant=${plant} ...${shown} />`,
    label: "Check",
    submit: async (typed) => {
      // What was not edited is taken from the row as it is now, and not as it was opened.
      const row = await get(`windows/${opened.id}`);
      const seen = { starts_at: row.starts_at, ends_at: row.ends_at };
      const length = seconds(row.ends_at) - seconds(row.starts_at);
      const kept = {
        start: row.starts_at,
        end: hasBegun || !(length > 0) ? row.ends_at : typedDelay(length),
      };
      const actuator = plant.services[row.service]?.title ?? row.actuator;
      const side = (key) => (typed[key] === shown[key] ? kept[key] : typed[key]);
      const wish = { actuator, start: side("start"), end: side("end"), replacing: row.id };
      const step = await judge(plant, live, wish, "Move", (times) =>
        work("PATCH", `windows/${row.id}`, { body: { ...times, seen } }),
      );
      return { ...step, shown: [changedMeanwhile(opened, row), step.shown] };
    },
  });
}

function changedMeanwhile(opened, row) {
  if (["actuator", "starts_at", "ends_at"].every((key) => row[key] === opened[key])) return null;
  const text =
    `Since this was opened, someone else has changed it to ${row.actuator} from ` +
    `${row.starts_at} to ${row.ends_at}. Only what you have edited will change.`;
  return html`<${Warning}>${inPageWords(text)}<//>`;
}

async function judge(plant, live, wish, verb, commit) {
  const verdict = await work("POST", "windows/verdict", { body: wish, isQuestion: true });
  const times = { start: verdict.starts_at, end: verdict.ends_at };
  const [start, end] = Object.values(times).map(seconds);
  const [text, kind] = verdict.has_ended
    ? ["In the past", "warning"]
    : verdictWords(verdict.outcome);
  // No crew may be free, or the plant may have changed since the check.
  const refused = (error) => {
    if (error.status !== 409) throw error;
    const submit = () => commit({ ...times, force: true });
    return {
      shown: html`<${Warning}>${error.message}<//>`,
      label: `${verb} anyway`,
      risky: true,
      submit,
    };
  };
  const facts = [
    verdict.reason,
    verdict.remedy,
    verdict.lead_time && `Preparation starts ${lasting(verdict.lead_time)} ahead.`,
    verdict.expected_cost !== null &&
      `Expected cost: ${quantity(verdict.expected_cost, plant.cost_unit)}.`,
  ];
  return {
    shown: html`
      <p class="preview">
        ${wish.actuator} from <b>${local(start)}</b> to <b>${local(end)}</b>,${" "}
        ${lasting(end - start)}.
      </p>
      <p>
        <${Tag} kind=${kind ?? "firm"}>${text}<//> ${inPageWords(facts.filter(Boolean).join(" "))}
      </p>
      <${Offers} verdict=${verdict} start=${start} length=${end - start} />
      ${verdict.notices.map((notice) => html`<${Warning}>${inPageWords(notice)}<//>`)}
      ${verdict.premises.map((premise) => html`<p class="quiet">${inPageWords(premise)}</p>`)}
      <${Rehearsal} plant=${plant} limits=${live.status.limits} path=${verdict.rehearsal}
        window=${[start, end]} />
      ${start > live.now && html`<${Week} plant=${plant} wish=${{ ...wish, ...times }} />`}`,
    label: verdict.safe ? verb : `${verb} at risk`,
    risky: !verdict.safe,
    submit: () => commit({ ...times, force: !verdict.safe }).catch(refused),
  };
}

/** What a refusal offers instead: another start, or a shorter window. */
function Offers({ verdict: { safe_start: safeStart, longest_safe: longest }, start, length }) {
  const other = seconds(safeStart);
  const shorter = Math.floor(longest);
  return html`
    <p class="offers">
      ${safeStart && html`
        <${Instead} values=${{ start: typedTime(other), end: typedDelay(length) }}>
          Start at ${local(other)} instead
        <//>`}
      ${shorter > 0 && html`
        <${Instead} values=${{ start: typedTime(start), end: typedDelay(shorter) }}>
          Shorten it to ${lasting(shorter)}
        <//>`}
    </p>`;
}
