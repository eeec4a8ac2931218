// The operator's view: the first screen, and below it the trends, the next windows and the log.

import { useAddress } from "../shared/address.js";
import { get } from "../shared/api.js";
import { Action, html, Trouble } from "../shared/dom.js";
import { usePolled } from "../shared/polling.js";
import { inSiteZone } from "../shared/wording.js";
import { book } from "../windows/booking.js";
import { WindowTable } from "../windows/table.js";
import { Alarms } from "./alarms.js";
import { NextWindow, Operation } from "./cards.js";
import { Log } from "./log.js";
import { Prognosis } from "./prognosis.js";
import { Trends } from "./trends.js";
import { Variables } from "./variables.js";

const NEAR_WINDOWS = 5;

export function Operator({ plant, live }) {
  const [address, change] = useAddress();
  const shared = { plant, live };
  return html`
    <p id="sentence" class="live">${inSiteZone(live.status.sentence)}</p>
    <div class="cards">
      <${Alarms} live=${live} />
      <${NextWindow} ...${shared} />
      <${Operation} ...${shared} />
    </div>
    <${Prognosis} ...${shared} />
    <${Variables} ...${shared} />
    <${Trends} ...${shared} address=${address} change=${change} />
    <${NearWindows} ...${shared} />
    <${Log} ...${shared} change=${change} />`;
}

function NearWindows({ plant, live }) {
  const polled = usePolled(() => get("windows", { is_open: true, limit: NEAR_WINDOWS + 1 }), 1);
  const hasMore = polled.data?.length > NEAR_WINDOWS;
  return html`
    <section>
      <div class="heading">
        <h2>Next windows</h2>
        <a href="planner">${hasMore ? "There are more: see the calendar" : "The calendar"}</a>
        <span class="spacer"></span>
        <${Action} onClick=${() => book(plant, live)}>Book a window…<//>
      </div>
      <${Trouble} error=${polled.error} />
      <${WindowTable} ...${{ plant, live, polled }} rows=${polled.data?.slice(0, NEAR_WINDOWS)} />
    </section>`;
}
