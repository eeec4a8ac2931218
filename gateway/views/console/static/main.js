// Finds out who is reading, and draws the view that the address names.

import { Crew } from "./crew.js";
import { Header } from "./header.js";
import { LogIn, LogOut } from "./login.js";
import { Operator } from "./operator/view.js";
import { Planner } from "./planner/view.js";
import { get } from "./shared/api.js";
import { html, render, useEffect, useState } from "./shared/dom.js";
import { setZone } from "./shared/format.js";
import { useLive } from "./shared/live.js";
import { refresh, usePolled } from "./shared/polling.js";
import { WhatIf } from "./what_if.js";

const VIEWS = {
  operator: { label: "Operator", View: Operator },
  planner: { label: "Planner", View: Planner },
  crew: { label: "Crew", View: Crew },
  "what-if": { label: "What if", View: WhatIf },
};
/** The session may end, and the plant file may be replaced, while a page is open. */
const DESCRIPTION_SECONDS = 5;

async function describe() {
  const session = await get("session");
  if (!session.name) return { session };
  const plant = await get("plant");
  setZone(plant.timezone);
  return { session, plant };
}

function Console() {
  const { data, error } = usePolled(describe, DESCRIPTION_SECONDS);
  const [isLeaving, setLeaving] = useState(false);
  useEffect(() => {
    document.body.classList.toggle("may-operate", data?.session.role === "operator");
    if (data?.plant) return;
    setLeaving(false);
    document.getElementById("dialog")?.close();
  }, [data]);
  if (!data) return html`<${NoData} error=${error} />`;
  if (!data.plant) return html`<${LogIn} />`;
  if (isLeaving) return html`<${LogOut} />`;
  return html`<${Page} ...${data} onLogOut=${() => setLeaving(true)} />`;
}

function Page({ session, plant, onLogOut }) {
  const live = useLive(plant);
  const isLoggedOut = live.error?.status === 401;
  useEffect(() => void (isLoggedOut && refresh()), [isLoggedOut]);
  if (!live.status) return html`<${NoData} error=${live.error} />`;
  const named = location.pathname.split("/").at(-1);
  const view = Object.hasOwn(VIEWS, named) ? named : "operator";
  return html`
    <div class="${view}-view ${live.stale ? "is-stale" : ""}">
      <${Header} ...${{ session, plant, live, view, onLogOut }} views=${VIEWS} />
      <main><${VIEWS[view].View} plant=${plant} live=${live} /></main>
    </div>`;
}

function NoData({ error }) {
  return html`<p id="stale" role="alert">NO DATA: ${error?.message ?? "connecting."}</p>`;
}

render(html`<${Console} />`, document.getElementById("page"));
