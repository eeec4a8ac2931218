// The planner's view: a month of windows, or all that a search finds, and what is coming due.

import { useAddress } from "../shared/address.js";
import { get } from "../shared/api.js";
import { Action, Button, html, Search, Trouble, useMemo } from "../shared/dom.js";
import { counted, fromLocal, iso, local, quantity, seconds } from "../shared/format.js";
import { usePolled } from "../shared/polling.js";
import { book } from "../windows/booking.js";
import { WindowTable } from "../windows/table.js";
import { Due } from "./due.js";
import { importFile } from "./importing.js";
import { byDay, isMonth, Month, monthAfter, monthName } from "./month.js";

const PAGE = 25;
/** As many as the gateway will list. */
const ALL = 100000;

/** The address has the `month`, one `day` of it or the search `q`, and the list's `page`. */
export function Planner({ plant, live }) {
  const [address, change] = useAddress();
  const today = local(live.now).slice(0, 10);
  const month = isMonth(address.month) ? address.month : today.slice(0, 7);
  const [start, end] = [month, monthAfter(month, 1)].map((each) => iso(fromLocal(`${each}-01`)));
  const query = address.q ? { q: address.q } : { start, end };
  const polled = usePolled(() => get("windows", { ...query, limit: ALL }), 2, [query]);
  const rows = polled.isCurrent ? polled.data : undefined;
  const days = useMemo(() => byDay(month, rows ?? []), [month, rows]);
  const day = !address.q && days.has(address.day) && address.day;

  const turnTo = (other) => change({ month: other, day: "", page: "" });
  const turnBy = (count) => turnTo(monthAfter(month, count));
  const showMonthOf = (row) => {
    const its = local(seconds(row.starts_at)).slice(0, 7);
    if (its !== month) turnTo(its);
  };
  const title = address.q ? `Found in all months: “${address.q}”` : day || monthName(month);
  const draft = day ? { start: `${day} 08:00` } : {};
  return html`
    <section>
      <div class="heading">
        <span class="group" hidden=${Boolean(address.q)}>
          <${Button} aria-label="Previous month" onClick=${() => turnBy(-1)}>◀<//>
          <h2 id="month" aria-live="polite">${monthName(month)}</h2>
          <${Button} aria-label="Next month" onClick=${() => turnBy(1)}>▶<//>
          <${Button} onClick=${() => turnTo("")}>This month<//>
        </span>
        <${Search} label="Search all windows" value=${address.q}
          onSearch=${(q) => change({ q, page: "" })} />
        <span class="spacer"></span>
        <span class="group">
          Export <a href="api/calendar.csv">CSV</a><a href="api/calendar.xlsx">Excel</a>
          <a href="api/calendar.ics">iCalendar</a>
        </span>
        <${Action} onClick=${importFile}>Import…<//>
        <${Action} onClick=${() => book(plant, live, draft, showMonthOf)}>Book a window…<//>
      </div>
      <${Trouble} error=${polled.error} />
      ${!address.q && html`
        <${Month} days=${days} today=${today} chosen=${day}
          onChoose=${(other) => change({ day: other !== day && other, page: "" })} />`}
    </section>
    ${Object.keys(plant.services).length > 0 && html`
      <${Due} plant=${plant} live=${live} onBooked=${showMonthOf} />`}
    <${List} ...${{ plant, live, polled, title }} rows=${rows && (day ? days.get(day) : rows)}
      page=${Number(address.page) || 1} onTurn=${(page) => change({ page })} />`;
}

function List({ title, rows, page: wanted, onTurn, ...shared }) {
  const pages = Math.max(Math.ceil((rows?.length ?? 0) / PAGE), 1);
  const page = Math.min(Math.max(Math.floor(wanted), 1), pages);
  const option = (_, index) =>
    html`<option value=${index + 1}>Page ${index + 1} of ${pages}</option>`;
  return html`
    <section>
      <div class="heading">
        <h2>${title}</h2>
        <span id="tally" role="status">${rows && tally(shared.plant, rows)}</span>
        <span class="spacer"></span>
        <span class="group" hidden=${pages === 1}>
          <${Button} off=${page === 1} onClick=${() => onTurn(page - 1)}>Previous page<//>
          <select aria-label="Page" value=${page} onChange=${({ target }) => onTurn(target.value)}>
            ${Array.from({ length: pages }, option)}
          </select>
          <${Button} off=${page === pages} onClick=${() => onTurn(page + 1)}>Next page<//>
        </span>
      </div>
      <${WindowTable} rows=${rows?.slice((page - 1) * PAGE, page * PAGE)} ...${shared} />
    </section>`;
}

function tally(plant, rows) {
  const count = (isCounted) => rows.filter(isCounted).length;
  const inTrouble = count((row) => ["at_risk", "invalid"].includes(row.status));
  const priced = rows.filter((row) => row.status !== "cancelled" && row.expected_cost !== null);
  const cost = priced.reduce((sum, row) => sum + row.expected_cost, 0);
  return [
    counted(rows.length, "window"),
    inTrouble > 0 && `${inTrouble} at risk or invalid`,
    priced.length > 0 &&
      `expected cost ${quantity(cost, plant.cost_unit)}` +
        (priced.length < rows.length ? ` for the ${priced.length} with a figure` : ""),
  ]
    .filter(Boolean)
    .join(", ");
}
