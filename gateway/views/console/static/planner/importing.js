// The dialog that imports a file of windows, with all the choices that the command has.

import { call } from "../shared/api.js";
import { ask, Field, Warning } from "../shared/dialog.js";
import { html, useState } from "../shared/dom.js";
import { counted, local, seconds, words } from "../shared/format.js";
import { inPageWords } from "../shared/wording.js";
import { work } from "../shared/work.js";

const ACTIONS = ["added", "moved", "updated", "closed", "unchanged"];
const REFUSE = ["", "Refuse them"];
const COLUMN = "column.";

export function importFile() {
  ask({
    title: "Import windows",
    isWide: true,
    fields: html`<${Choices} />`,
    label: "Check",
    submit: check,
  });
}

function Choices() {
  const [{ titles, roles }, setLayout] = useState({ titles: {}, roles: [] });
  const [sheet, setSheet] = useState("");
  const lookInto = async ({
    target: {
      files: [file],
      form,
    },
  }) => {
    const query = { name: file?.name, encoding: form.elements.encoding.value };
    try {
      setLayout(await call("POST", "calendar/layout", { query, body: await file.arrayBuffer() }));
    } catch {
      // Check says what is wrong with the file.
      setLayout({ titles: {}, roles: [] });
    }
  };
  const sheets = Object.keys(titles).filter(Boolean);
  const offered = new Set(sheets.includes(sheet) ? titles[sheet] : Object.values(titles).flat());
  const columns = [
    ["", "Go by the titles"],
    ["=", "none"],
    ...[...offered].map((t) => [`=${t}`, t]),
  ];
  const column = (role) => html`
    <${Field} key=${role} label=${words(role)} name="${COLUMN}${role}" options=${columns} />`;
  return html`
    <${Field} label="CSV, Excel or iCalendar file" name="file" type="file" required
      onChange=${lookInto} />
    <${Field} label="Sheet" name="sheet" onChange=${({ target }) => setSheet(target.value)}
      options=${[["", "The one that has windows"], ...sheets.map((name) => [name, name])]} />
    <${Field} label="Dates like 03/04/2027" name="date_order"
      options=${[REFUSE, ["dmy", "Day first"], ["mdy", "Month first"]]} />
    <${Field} label="Times in a clock change" name="clock_change"
      options=${[REFUSE, ["earlier", "Take the earlier"], ["later", "Take the later"]]} />
    <${Field} label="Rows with no actuator" name="skip_unknown"
      options=${[REFUSE, ["true", "Leave them out"]]} />
    <${Field} label="Time zone" name="timezone" placeholder="The site's" />
    <${Field} label="Repeat until" name="until" placeholder="The end of next year" />
    <${Field} label="Encoding" name="encoding" placeholder="Told from the file" />
    <details class="whole" hidden=${!roles.length}>
      <summary>Columns</summary>
      <div class="fields">${roles.map(column)}</div>
    </details>`;
}

/** A browser will not read a file again once it has changed on disk, so it is asked for. */
async function contentOf(file, form) {
  try {
    return await file.arrayBuffer();
  } catch {
    form.elements.file.value = "";
    form.elements.file.focus();
    throw new Error(`${file.name} has changed since it was chosen. Choose it again.`);
  }
}

function queryOf({ file, ...choices }) {
  const chosen = Object.entries(choices).filter(([, value]) => value);
  const isColumn = ([key]) => key.startsWith(COLUMN);
  return {
    ...Object.fromEntries(chosen.filter((choice) => !isColumn(choice))),
    name: file.name,
    column: chosen.filter(isColumn).map(([key, title]) => key.slice(COLUMN.length) + title),
  };
}

async function check(values, form) {
  const send = async (options) =>
    work("POST", "calendar", {
      isQuestion: options.dry_run,
      query: { ...queryOf(values), ...options },
      body: await contentOf(values.file, form),
    });
  let refusal = null;
  const outcome = await send({ dry_run: true }).catch((error) => {
    if (error.message.includes("“Columns”")) form.querySelector("details").open = true;
    if (error.status !== 409) throw error;
    refusal = error.message;
    return send({ dry_run: true, force: true });
  });
  const force = refusal !== null;
  return {
    shown: html`
      ${force && html`<${Warning}>${refusal}<//>`}
      <${Outcome} heading="It would be" outcome=${outcome} />`,
    label: force ? "Import at risk" : "Import",
    risky: force,
    submit: async () => {
      const done = await send({ force });
      // An isolation may have begun since the check.
      const hasNews = done.notices.some((notice) => !outcome.notices.includes(notice));
      return hasNews && { shown: html`<${Outcome} heading="Imported" outcome=${done} />` };
    },
  };
}

function Outcome({ heading, outcome }) {
  const changed = outcome.windows.filter((each) => each.action !== "unchanged");
  const line = ({ action, actuator, starts_at: start, ends_at: end }) =>
    `${action}: ${actuator}, ${local(seconds(start))} to ${local(seconds(end))}`;
  return html`
    <p class="preview">${heading}: ${ACTIONS.map((key) => `${outcome[key]} ${key}`).join(", ")}.</p>
    <${Lines} id="import-warnings" thing="warning" lines=${outcome.notices.map(inPageWords)} />
    <${Lines} id="import-changes" thing="change" lines=${changed.map(line)} />`;
}

function Lines({ id, thing, lines }) {
  const title = counted(lines.length, thing);
  return (
    lines.length > 0 &&
    html`
    <h2>${title}</h2>
    <ul id=${id} class="lines" tabindex="0" aria-label=${title}>
      ${lines.map((line) => html`<li>${line}</li>`)}
    </ul>`
  );
}
