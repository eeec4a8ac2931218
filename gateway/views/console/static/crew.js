// The crew's view, for a phone: one job with its state in large type, or the jobs to choose from.

import { useAddress } from "./shared/address.js";
import { get } from "./shared/api.js";
import { Action, html, Search, Trouble } from "./shared/dom.js";
import { lasting, local, seconds, words } from "./shared/format.js";
import { isSafe } from "./shared/live.js";
import { usePolled } from "./shared/polling.js";
import { inSiteZone } from "./shared/wording.js";
import { countdown, TimeLeft } from "./windows/countdown.js";
import { extend } from "./windows/extending.js";
import { heldWords, stateOf } from "./windows/state.js";
import { complete, release, signOn } from "./windows/steps.js";

const LISTED = 20;

/** The address has the job's `window`, or else a search `q`. */
export function Crew({ plant, live }) {
  const [address, change] = useAddress();
  if (/^\d+$/.test(address.window))
    return html`<${Job} id=${address.window} ...${{ plant, live }} />`;
  return html`<${Jobs} live=${live} q=${address.q} onSearch=${(q) => change({ q })} />`;
}

function Jobs({ live, q, onSearch }) {
  const polled = usePolled(() => get("windows", { q, is_open: true, limit: LISTED + 1 }), 2, [q]);
  const rows = polled.data;
  const link = (row) => html`
    <a key=${row.id} class="job" href="crew?window=${row.id}">
      <b>${row.actuator}</b>
      <span>${names(row)} · ${words(row.status)}</span>
      <span>${times(row, live.now)}</span>
      <span class="quiet note">${row.note}</span>
    </a>`;
  return html`
    <${Search} label="Order number, actuator or note" value=${q} onSearch=${onSearch} />
    <${Trouble} error=${polled.error} />
    ${rows?.slice(0, LISTED).map(link)}
    ${rows?.length === 0 && html`<p>No open job is found.</p>`}
    ${rows?.length > LISTED && html`<p>These are the next ${LISTED}. Search for a later one.</p>`}`;
}

function names({ id, external_id: order, service }) {
  return [`Window ${id}`, order && `order ${order}`, service].filter(Boolean).join(" · ");
}

function times(row, now) {
  const { start, end, isReadable } = stateOf(row, now);
  if (!isReadable) return `${row.starts_at} to ${row.ends_at}`;
  return `${local(start).slice(0, 16)} for ${lasting(end - start)}`;
}

function Job({ id, plant, live }) {
  const polled = usePolled(() => get(`windows/${id}`), 1);
  const row = polled.data;
  if (!row) return html`<${Trouble} error=${polled.error} /><a href="crew">All jobs</a>`;
  const state = stateOf(row, live.now);
  const safe = isSafe(row, polled, live);
  const [kind, headline, advice] = verdictOn(row, state, safe, polled.isPresent, live);
  const real = live.hasTwoClocks ? ", real time" : "";
  const signedOn = ({ who, time }) => html`
    <li><b>${who}</b> <span class="quiet">${local(seconds(time)).slice(0, 16)}${real}</span></li>`;
  return html`
    <div>
      <h2 id="job">${row.actuator}</h2>
      <div>${names(row)}</div>
    </div>
    <div id="state" class=${kind} role="status"><b>${headline}</b><p>${advice}</p></div>
    ${state.isOpen && state.isReadable && html`
      <p class="countdown">${countdown(row, Boolean(row.isolation), live.now)}</p>`}
    <div class="buttons" hidden=${!(state.isOpen || row.isolation)}>
      <${Action} off=${!safe} onClick=${() => signOn(row)}>Sign on<//>
      <${Action} off=${!state.mayExtend} onClick=${() => extend(row)}>Extend<//>
      <${Action} off=${!state.mayComplete} onClick=${() => complete(row)}>Hand back<//>
      ${state.mayRelease && html`<${Action} onClick=${() => release(row)}>Release<//>`}
    </div>
    <section>
      <h2>Signed on</h2>
      <ul id="signed-on">${row.signed_on.length ? row.signed_on.map(signedOn) : "No one."}</ul>
    </section>
    <section>
      ${row.isolation && html`<${TimeLeft} plant=${plant} live=${live} />`}
      <p>${times(row, live.now)}, ${words(row.status)}.</p>
      ${row.isolation && html`<p>${heldWords(row.isolation)}</p>`}
      ${row.note && html`<p class="text">${row.note}</p>`}
    </section>
    <a href="crew">All jobs</a>`;
}

/** Returns the kind of the large panel, its words, and the reason for them. */
function verdictOn(row, { isOpen }, safe, isRead, { status, vouches }) {
  const stop = "Do not isolate";
  if (safe) {
    return ["safe", "Safe to isolate", `${row.actuator} is at rest, and will not be moved.`];
  }
  if (!(isOpen || row.isolation)) {
    const headline = row.status === "done" ? "Handed back" : "Cancelled";
    return ["closed", headline, `Keep clear: the gateway may move ${row.actuator} at any time.`];
  }
  const isAtWork = row.signed_on.length > 0;
  const call = isAtWork ? " If you are working on it, call the control room." : "";
  if (!(isRead && vouches)) return ["stale", stop, `This page is not up to date.${call}`];
  const told = status.windows.find((each) => each.id === row.id && !each.safe_to_isolate);
  const reason = told?.advice ?? row.reason ?? "The plant is not prepared yet.";
  const isUrgent = isAtWork || ["at_risk", "invalid"].includes(row.status);
  return [isUrgent ? "danger" : "wait", stop, `${inSiteZone(reason)}${call}`];
}
