// What if: a changed limit, price, disturbance or outage, beside the present course.

import { Chart, Key } from "./shared/chart.js";
import { Field, Warning } from "./shared/dialog.js";
import { Button, html, Tag, useMemo, useRef, useState } from "./shared/dom.js";
import { lasting, local, number, quantity, typedDelay } from "./shared/format.js";
import { bookables, unitOf, variablesOf } from "./shared/plant.js";
import { inPageWords } from "./shared/wording.js";
import { Progress, work } from "./shared/work.js";
import { verdictWords } from "./windows/state.js";

const USUAL_PERIODS = 120;
const MOST_CHARTS = 11;

/** The kinds of change, by their list in the request. */
const KINDS = {
  limits: { label: "a limit", Fields: LimitFields },
  values: { label: "a price or disturbance", Fields: ValueFields },
  outages: { label: "an outage", Fields: OutageFields },
};

export function WhatIf({ plant, live }) {
  const [changes, setChanges] = useState([]);
  const [{ courses, error, isBusy, isOutdated }, setAnswer] = useState({});
  const added = useRef(0);
  const outdate = () => setAnswer((old) => ({ ...old, isOutdated: true }));
  const edit = (others) => {
    setChanges(others);
    outdate();
  };
  const run = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const body = requestOf(event.target);
    setAnswer({ isBusy: true });
    const answer = await work("POST", "what-if", { body }).then(
      (found) => ({ courses: found }),
      (failure) => ({ error: failure }),
    );
    setAnswer((old) => ({ ...answer, isOutdated: old.isOutdated }));
  };
  const change = ({ id, kind }) => html`
    <fieldset key=${id} name=${kind} class="fields">
      <${KINDS[kind].Fields} plant=${plant} status=${live.status} />
      <${Button} onClick=${() => edit(changes.filter((each) => each.id !== id))}>Remove<//>
    </fieldset>`;
  const add = ([kind, { label }]) => html`
    <${Button} onClick=${() => edit([...changes, { id: (added.current += 1), kind }])}>
      Add ${label}
    <//>`;
  return html`
    <section>
      <h2>What if</h2>
      <p>
        It simulates the plant from now, with the calendar and the forecast: as it is, and with your
        changes. Nothing is written or booked.
      </p>
      <p class="viewer">Only an operator can run it.</p>
      <form class="operator" onSubmit=${run} onInput=${outdate}>
        <p class="offers">${Object.entries(KINDS).map(add)}</p>
        ${changes.map(change)}
        <div class="fields">
          <${Field} label="For how long" name="duration" required
            value=${typedDelay(Math.ceil(USUAL_PERIODS * plant.period)).slice(1)} />
          <button aria-disabled=${Boolean(isBusy)}>Simulate</button>
        </div>
      </form>
      <div role="status">
        ${isBusy && html`<p class="quiet">Simulating…</p><${Progress} />`}
        ${error && html`<${Warning}>${error.message}<//>`}
        ${courses && isOutdated && html`<${Warning}>The result is from before your last edit.<//>`}
      </div>
    </section>
    ${courses && html`<${Result} plant=${plant} courses=${courses} />`}`;
}

function requestOf(form) {
  const body = { duration: form.elements.duration.value };
  for (const fieldset of form.querySelectorAll("fieldset")) {
    const filled = [...fieldset.elements].filter(({ name, value }) => name && value.trim());
    (body[fieldset.name] ??= []).push(Object.fromEntries(filled.map((e) => [e.name, e.value])));
  }
  return body;
}

function LimitFields({ plant, status }) {
  const option = ({ name, unit }) => {
    const [low, high] = status.limits[name] ?? [];
    return [name, `${name}: now ${number(low)} to ${quantity(high, unit)}`];
  };
  const limited = ["state", "input"].flatMap((kind) => variablesOf(plant, kind));
  return html`
    <${Field} label="Variable" name="name" options=${limited.map(option)} />
    <${Field} label="Low limit" name="min" placeholder="As it is" />
    <${Field} label="High limit" name="max" placeholder="As it is" />`;
}

function ValueFields({ plant, status }) {
  const options = [
    ...variablesOf(plant, "disturbance").map(({ name, unit }) => [
      name,
      `${name}: now ${quantity(status.values[name], unit)}`,
    ]),
    ...Object.entries(plant.parameters).map(([name, value]) => [
      name,
      `${name}: parameter, ${number(value)}`,
    ]),
  ];
  return html`
    <${Field} label="Price or disturbance" name="name" options=${options} />
    <${Field} label="New value" name="value" required />
    <${Field} label="From" name="start" placeholder="Now, or like +2h" />`;
}

function OutageFields({ plant }) {
  return html`
    <${Field} label="Actuator" name="actuator" options=${bookables(plant)} />
    <${Field} label="Start" name="start" placeholder="A time, or like +15min" required />
    <${Field} label="End" name="end" placeholder="A time, or like +2h" required />`;
}

function Result({ plant, courses }) {
  const { start, premises, present, changed } = courses;
  const charts = useMemo(() => chartsOf(plant, courses), [courses]);
  const gain = changed.earned - present.earned;
  const row = (title, tell) => html`
    <tr><th scope="row">${title}</th><td>${tell(present)}</td><td>${tell(changed)}</td></tr>`;
  const broken = ([name, { min, max }]) => html`
    <div>
      <${Tag} kind="alarm">Broken<//> ${name} goes from ${number(min)} to${" "}
      ${quantity(max, unitOf(plant, name))}
    </div>`;
  const limits = ({ summary: { broken_limits: spans } }) =>
    Object.keys(spans).length ? Object.entries(spans).map(broken) : "All kept";
  const window = ({ actuator, start: from, end: to, outcome, reason }) => html`
    <div>
      ${actuator} at ${local(start + from)} for ${lasting(to - from)}:${" "}
      ${outcome === "safe"
          ? "safe"
          : html`
        <${Tag} kind="alarm">${verdictWords(outcome)[0]}<//> ${inPageWords(reason)}`}
    </div>`;
  const windows = ({ summary }) => (summary.windows.length ? summary.windows.map(window) : "None");
  return html`
    <section id="result">
      <p class="countdown" role="status">
        It would earn ${quantity(Math.abs(gain), plant.cost_unit)} ${gain < 0 ? "less" : "more"}.
      </p>
      <table class="comparison">
        <thead><tr><th>From ${local(start)}</th><th>Present course</th><th>What if</th></tr></thead>
        <tbody>
          ${row("Earned", (course) => quantity(course.earned, plant.cost_unit))}
          ${row("Limits", limits)}
          ${row("Windows", windows)}
        </tbody>
      </table>
      ${premises.map((premise) => html`<p class="quiet">${inPageWords(premise)}</p>`)}
      <p><${Key} items=${{
        compared: "present course",
        predicted: "what if",
        limit: "its limit",
        window: "window",
      }} /></p>
      <div class="charts">${charts}</div>
    </section>`;
}

/** Of a large plant, those variables are drawn whose limits or courses differ most. */
function chartsOf(plant, { start, present, changed }) {
  const difference = ({ name }) => {
    const [usual, other] = [present.values[name], changed.values[name]];
    if (String(present.limits[name]?.[0]) !== String(changed.limits[name]?.[0]))
      return Number.MAX_VALUE;
    const size = Math.max(...usual.map(Math.abs), ...other.map(Math.abs)) || 1;
    return (
      Math.max(...usual.map((value, index) => Math.abs(value - (other[index] ?? value)))) / size
    );
  };
  const all = plant.variables.filter((each) => !each.stands_for);
  const telling = [...all].sort((a, b) => difference(b) - difference(a)).slice(0, MOST_CHARTS);
  const profit = { name: "profit", unit: plant.profit_unit };
  const span = [start, changed.times.at(-1)];
  const windows = changed.summary.windows.map((each) => [start + each.start, start + each.end]);
  return [profit, ...all.filter((each) => telling.includes(each))].map(({ name, unit, kind }) => {
    const line = (style, label, { times, values }) => ({
      style,
      label,
      times,
      values: values[name],
    });
    const lines = [line("compared", "present", present), line("predicted", "what if", changed)];
    const limits = (changed.limits[name] ?? []).map((sides, n) => [changed.times[n], ...sides]);
    return html`
      <${Chart} key=${name} title=${name} unit=${unit} caption=${unit} isStepped=${kind !== "state"}
        picture=${{ span, lines, limits, windows }} />`;
  });
}
