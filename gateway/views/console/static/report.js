// The choice of a period to report on.

import { get, LONG_SECONDS, url } from "./shared/api.js";
import { ask, Field } from "./shared/dialog.js";
import { html } from "./shared/dom.js";
import { fromLocal, iso, local, seconds } from "./shared/format.js";

export function askForReport(now) {
  const today = local(now).slice(0, 10);
  const firstOfMonth = `${today.slice(0, 8)}01`;
  ask({
    title: "Report",
    fields: html`
      <${Field} label="First day" name="first" type="date" value=${firstOfMonth} required />
      <${Field} label="Last day" name="last" type="date" value=${today} required />`,
    label: "Show the report",
    submit: async ({ first, last }) => {
      const dayAfter = iso(seconds(last) + 86400).slice(0, 10);
      const period = { start: iso(fromLocal(first)), end: iso(Math.min(fromLocal(dayAfter), now)) };
      const record = await get("trends", { ...period, name: "profit", points: 2 }, LONG_SECONDS);
      if (!record.times.length) throw new Error("Nothing is recorded on those days.");
      location.assign(url("report", period));
    },
  });
}
