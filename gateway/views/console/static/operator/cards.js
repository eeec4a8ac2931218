// The first screen's cards: the window that matters now, and how the plant is doing.

import { html, Tag } from "../shared/dom.js";
import {
  distanceToEdge,
  lasting,
  local,
  number,
  quantity,
  seconds,
  words,
} from "../shared/format.js";
import { inSiteZone } from "../shared/wording.js";
import { countdown, TimeLeft } from "../windows/countdown.js";

export function NextWindow({ plant, live }) {
  const { windows } = live.status;
  const isolated = windows.filter((each) => each.isolated);
  const near = isolated.length ? isolated : windows.slice(0, 1);
  return html`
    <section id="next" class="live">
      <h2>Next window</h2>
      <${TimeLeft} plant=${plant} live=${live} />
      ${near.map((window) => html`<${Near} key=${window.id} ...${{ plant, live, window }} />`)}
      ${!near.length && "None is booked."}
    </section>`;
}

function Near({ plant, live, window }) {
  const [start, end] = [window.starts_at, window.ends_at].map(seconds);
  const safe = window.safe_to_isolate && live.vouches;
  const kind = safe ? "firm" : window.status === "at_risk" ? "alarm" : "";
  const facts = [words(window.status), `from ${local(start)} for ${lasting(end - start)}`];
  if (window.expected_cost !== null) {
    facts.push(`expected cost ${quantity(window.expected_cost, plant.cost_unit)}`);
  }
  return html`
    <div class="near">
      <p class="countdown">${window.actuator} ${countdown(window, window.isolated, live.now)}</p>
      <p>
        <${Tag} kind=${kind}>${safe ? "Safe to isolate" : "Do not isolate"}<//>${" "}
        ${live.vouches ? inSiteZone(window.advice) : "The data is stale."}
      </p>
      <p class="quiet">
        <a href="crew?window=${window.id}">Window ${window.id}</a>, ${facts.join(" · ")}
      </p>
    </div>`;
}

export function Operation({ plant, live: { status } }) {
  const distance = status.fill === null ? null : distanceToEdge(status.fill);
  return html`
    <section class="live">
      <h2>Operation</h2>
      <dl>
        <dt>Profit</dt><dd id="profit">${quantity(status.profit, plant.profit_unit)}</dd>
        ${distance !== null && html`
          <dt>Distance to the region's edge</dt>
          <dd>${number(Math.abs(distance), 2)} % ${distance < 0 ? "outside" : "inside"}</dd>
          <dd class="whole gauge">
            <div style=${{ width: `${Math.min(100 - distance, 100)}%` }} />
          </dd>`}
        <dt>Out of service</dt><dd id="out">${status.out_of_service.join(", ") || "none"}</dd>
        <dt>Solve time</dt><dd>${number(status.solve_ms, 2)} ms</dd>
      </dl>
    </section>`;
}
