// The top of every view: who has the plant, its health, the clock, and the way to the other views.

import { askForReport } from "./report.js";
import { call } from "./shared/api.js";
import { confirm } from "./shared/dialog.js";
import { Action, Button, html, Tag, useEffect } from "./shared/dom.js";
import { lasting, local, number } from "./shared/format.js";

const AUTHORITIES = {
  control: ["In control", "firm"],
  shadow: ["Shadow", ""],
  standby: ["Standby", ""],
  shed: ["Shed to DCS", "alarm"],
};
const HEALTHS = {
  good: ["Healthy", ""],
  warning: ["Warning", "warning"],
  alarm: ["Alarm", "alarm"],
  stale: ["Stale", "stale"],
  starting: ["Starting", ""],
};
const SWITCHES = {
  control: "The gateway will write setpoints to the plant, starting from where the actuators are.",
  shadow:
    "The gateway will stop writing, and the DCS gets the plant back. Nothing will prepare it " +
    "for a window. This holds after a restart too.",
};

export function Header({ session, plant, live, view, views, onLogOut }) {
  const { status, stale, silence } = live;
  const mark = stale ? "STALE · " : status.alarms.length ? `(${status.alarms.length}) ` : "";
  const title = `${mark}${plant.name} · ${views[view].label} · lempc`;
  useEffect(() => void (document.title = title), [title]);
  const authority = (!silence && AUTHORITIES[status.authority]) || ["Unknown", ""];
  const health = HEALTHS[silence ? "stale" : status.health];
  const link = ([name, { label }]) => html`
    <a href=${name} aria-current=${name === view ? "page" : undefined}>${label}</a>`;
  return html`
    <div class="top">
      <header>
        <h1>${plant.name}</h1>
        <span id="authority"><${Tag} kind=${authority[1]}>${authority[0]}<//></span>
        <span id="health"><${Tag} kind=${health[1]}>${health[0]}<//></span>
        ${view === "operator" && status.mode && html`<${ModeSwitch} status=${status} />`}
        <nav aria-label="Views">${Object.entries(views).map(link)}</nav>
        ${view !== "crew" && html`<${Button} onClick=${() => askForReport(live.now)}>Report…<//>`}
        <span class="spacer"></span>
        <${Clock} plant=${plant} live=${live} />
        ${session.needs_login && html`<${Button} onClick=${onLogOut}>Log out ${session.name}<//>`}
      </header>
      <p id="stale" role="alert" hidden=${!stale}>${stale && staleness(live)}</p>
    </div>`;
}

function staleness({ status, silence }) {
  if (status.health === "starting" && !silence) return "NO DATA YET: the gateway is starting.";
  const cause = silence
    ? `the gateway has not answered for ${lasting(silence)}`
    : `the plant was last read ${lasting(status.age)} ago`;
  return `STALE DATA: ${cause}. Do not act on this page.`;
}

function Clock({ plant, live: { status, now, realNow, hasTwoClocks } }) {
  if (!hasTwoClocks) return html`<time id="clock">${local(now)} ${plant.timezone}</time>`;
  const speed = Math.abs(status.speed - 1) > 0.2 ? `, ${number(status.speed, 2)}×` : "";
  return html`
    <time id="clock" class="two">
      <span>Plant's clock ${local(now)} ${plant.timezone}${speed}</span>
      <span class="quiet">Real time ${local(realNow)} ${plant.timezone}</span>
    </time>`;
}

function ModeSwitch({ status }) {
  const mode = status.mode === "shadow" || status.may_resume ? "control" : "shadow";
  const label = `Switch to ${mode}`;
  const change = () => call("PUT", "mode", { body: { mode } });
  const askFirst = () => confirm(label, SWITCHES[mode], label, change);
  return html`<${Action} onClick=${askFirst}>${label}…<//>`;
}
