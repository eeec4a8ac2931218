// A month as a grid of days. Months and days are named as in 2027-03 and 2027-03-01.

import { html } from "../shared/dom.js";
import { counted, fromLocal, local, seconds, words } from "../shared/format.js";

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const MOST_IN_A_DAY = 3;
const STEPS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 };

/** A date of the calendar, which is the same in every zone. */
const dateOf = (month, months, day) =>
  new Date(Date.UTC(month.slice(0, 4), month.slice(5) - 1 + months, day));

export const isMonth = (text) => /^(19[7-9]|2\d\d)\d-(0[1-9]|1[0-2])$/.test(text);
export const monthAfter = (month, count) => dateOf(month, count, 1).toISOString().slice(0, 7);

export function monthName(month) {
  const spelling = { month: "long", year: "numeric", timeZone: "UTC" };
  return dateOf(month, 0, 1).toLocaleDateString("en", spelling);
}

/** Returns each day of the month with the windows that touch it. */
export function byDay(month, rows) {
  const length = dateOf(month, 1, 0).getUTCDate();
  const name = (_, index) =>
    dateOf(month, 0, index + 1)
      .toISOString()
      .slice(0, 10);
  const days = Array.from({ length: length + 1 }, name);
  const edges = days.map(fromLocal);
  const spans = rows.map((row) => [row, seconds(row.starts_at), seconds(row.ends_at)]);
  const within = (index) =>
    spans
      .filter(([, start, end]) => start < edges[index + 1] && end > edges[index])
      .map(([row]) => row);
  return new Map(days.slice(0, length).map((day, index) => [day, within(index)]));
}

/** The grid is one stop for Tab, and the arrow keys move within it. */
export function Month({ days, today, chosen, onChoose }) {
  const [first] = days.keys();
  const stop = chosen || (days.has(today) ? today : first);
  const blanks = (new Date(first).getUTCDay() + 6) % 7;
  const moveFocus = (event) => {
    const all = [...event.currentTarget.querySelectorAll("button")];
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    all[all.indexOf(event.target) + STEPS[event.key]]?.focus();
  };
  const cell = ([day, rows]) => html`
    <button key=${day} type="button" data-day=${day} class=${day === today ? "today" : ""}
      tabindex=${day === stop ? 0 : -1} aria-pressed=${day === chosen}
      aria-label="${day}, ${counted(rows.length, "window")}" onClick=${() => onChoose(day)}>
      <${Day} day=${day} rows=${rows.filter((row) => row.status !== "cancelled")} />
    </button>`;
  return html`
    <div id="days" onKeyDown=${moveFocus}>
      ${WEEKDAYS.map((name) => html`<span class="quiet">${name}</span>`)}
      ${Array.from({ length: blanks }, () => html`<span></span>`)}
      ${[...days].map(cell)}
    </div>`;
}

/** What is at risk is never among those that do not fit. */
function Day({ day, rows }) {
  const isAtRisk = (row) => row.status === "at_risk";
  const shown = [...rows].sort((a, b) => isAtRisk(b) - isAtRisk(a)).slice(0, MOST_IN_A_DAY);
  const chip = (row) => {
    const start = local(seconds(row.starts_at));
    const when = start.startsWith(day) ? start.slice(11, 16) : "…";
    const remark = isAtRisk(row) ? words(row.status) : row.external_id;
    return html`
      <span class="chip ${row.status}">
        <span>${when} </span><b>${row.actuator}</b> ${remark}
      </span>`;
  };
  const more = rows.length - shown.length;
  return html`
    <span class="date">
      <b>${Number(day.slice(8))}</b>${more > 0 && html`<span class="quiet">+${more} more</span>`}
    </span>
    ${shown.map(chip)}`;
}
