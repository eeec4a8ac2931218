// The events or the audit trail, a page at a time.

import { get } from "../shared/api.js";
import { Button, html, Search, Tag, Trouble, useState } from "../shared/dom.js";
import { fromLocal, iso, local, seconds } from "../shared/format.js";
import { usePolled } from "../shared/polling.js";
import { inSiteZone } from "../shared/wording.js";

const PAGE = 20;
const SEARCH_SECONDS = 30;
const KINDS = {
  events: { label: "Events", path: "events" },
  troubles: { label: "Alarms and warnings", path: "events", severity: ["alarm", "warning"] },
  audit: { label: "Audit trail", path: "audit" },
};
/** The periods that the trends show before an event that is looked at. */
const CONTEXT_PERIODS = 100;

export function Log({ plant, live, change }) {
  const [filter, setFilter] = useState({ kind: "events", q: "", day: "" });
  // For each page that was turned, the last line of the page before.
  const [turned, setTurned] = useState([]);
  const narrow = (changes) => {
    setFilter((old) => ({ ...old, ...changes }));
    setTurned([]);
  };
  const { path, severity } = KINDS[filter.kind];
  const dayAfter = filter.day && iso(seconds(filter.day) + 86400).slice(0, 10);
  const [start, end] = [filter.day, dayAfter].map((day) => day && iso(fromLocal(day)));
  const query = { q: filter.q, severity, start, end, before: turned.at(-1), limit: PAGE + 1 };
  const isFirst = !(turned.length || filter.q);
  const polled = usePolled(() => get(path, query, SEARCH_SECONDS), isFirst ? 2 : 10, [path, query]);
  const lines = polled.data?.slice(0, PAGE);
  const hasOlder = polled.isCurrent && polled.data.length > PAGE;

  const clock = live.hasTwoClocks ? (path === "audit" ? "Real time" : "Plant's clock") : "Time";
  const lookAt = (time) => {
    const span = Math.ceil(2 * CONTEXT_PERIODS * plant.period);
    change({ until: iso(Math.min(time + span / 2, live.now)), span });
    document.getElementById("trends-section").scrollIntoView({ block: "center" });
  };
  const pickDay = ({ target }) => target.checkValidity() && narrow({ day: target.value });
  const option = ([kind, { label }]) => html`<option value=${kind}>${label}</option>`;
  return html`
    <section>
      <div class="heading">
        <h2>Log</h2>
        <select aria-label="Which log" onChange=${({ target }) => narrow({ kind: target.value })}>
          ${Object.entries(KINDS).map(option)}
        </select>
        <${Search} label="Search the log" onSearch=${(q) => narrow({ q })} />
        <input type="date" aria-label="Only this day" min="1971-01-01" max="2999-01-01"
          onChange=${pickDay} />
        <span class="spacer"></span>
        <span class="group">
          <${Button} off=${!turned.length} onClick=${() => setTurned(turned.slice(0, -1))}>Newer<//>
          <span>Page ${turned.length + 1}</span>
          <${Button} off=${!hasOlder} onClick=${() => setTurned([...turned, lines.at(-1).uid])}>
            Older
          <//>
        </span>
      </div>
      <${Trouble} error=${polled.error} />
      <table id="log" aria-busy=${!polled.isCurrent}>
        <thead><tr><th class="nowrap">${clock}, ${plant.timezone}</th><th>What</th></tr></thead>
        <tbody>
          ${lines?.map((line) => html`<${Line} key=${line.uid} line=${line} lookAt=${lookAt} />`)}
          ${lines?.length === 0 && html`<tr><td colspan="2">Nothing is found.</td></tr>`}
        </tbody>
      </table>
    </section>`;
}

function Line({ line: { time, who, text, severity, message }, lookAt }) {
  const when = local(seconds(time));
  if (text) {
    return html`
      <tr><td class="nowrap quiet">${when}</td><td class="text"><b>${who}:</b> ${text}</td></tr>`;
  }
  return html`
    <tr>
      <td class="nowrap">
        <${Button} class="link quiet" title="Show the trends at this time"
          onClick=${() => lookAt(seconds(time))}>${when}<//>
      </td>
      <td class="text">
        ${severity !== "info" && html`<${Tag} kind=${severity}>${severity}<//>${" "}`}
        ${inSiteZone(message)}
      </td>
    </tr>`;
}
