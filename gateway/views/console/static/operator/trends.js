// The grid of trends, at the present or at any past time.

import { get, url } from "../shared/api.js";
import { Chart, Key } from "../shared/chart.js";
import { Button, html, Search, Trouble } from "../shared/dom.js";
import {
  distanceToEdge,
  fromLocal,
  iso,
  lasting,
  local,
  quantity,
  seconds,
} from "../shared/format.js";
import { tellingVariables } from "../shared/plant.js";
import { usePolled } from "../shared/polling.js";

const FILL = "region.fill";
const USUAL = { state: 6, input: 8, disturbance: 2 };
const DAY = 86400;
const SPANS = [15, 60, 300, 900, 3600, 4 * 3600, 12 * 3600, DAY, 7 * DAY, 30 * DAY, 365 * DAY];
/** The share of a span that is added to the right of the present, for the prediction. */
const AHEAD = 0.25;
const KEY = { measured: "measured", predicted: "predicted", limit: "limit", window: "window" };
const POINTS = 400;
const SLOW_SECONDS = 60;

/** The address has the `span` in seconds, its end `until` unless that is now, and a `trend`. */
export function Trends({ plant, live, address, change }) {
  const usualSpan = SPANS.find((each) => each >= 150 * plant.period) ?? SPANS.at(-1);
  const span = Number(address.span) > 0 ? Number(address.span) : usualSpan;
  const until = seconds(address.until) || null;
  const end = until ?? live.now;
  const specs = chosenTrends(plant, live.status, address.trend ?? "", address.all);
  const names = specs.map((each) => each.name);
  const perPoint = span / POINTS / live.status.speed;
  const polled = usePolled(
    () => pictures(plant, live, names, span, until),
    until ? SLOW_SECONDS : Math.min(Math.max(1, perPoint / 4), SLOW_SECONDS),
    [names, span, until, Boolean(live.status.time)],
  );

  const show = (to, length = span) =>
    change({ until: to < live.now && iso(Math.max(to, length)), span: Math.ceil(length) });
  // The middle stays where it is, unless the trends follow the present.
  const zoom = (length) => show(until ? until + (length - span) / 2 : Infinity, length);
  const [closer, wider] = [SPANS.findLast((s) => s < span), SPANS.find((s) => s > span)];
  const goTo = (event) => {
    event.preventDefault();
    show(fromLocal(event.target.elements.time.value) + span / 2);
  };
  const spans = [...new Set([...SPANS, span])].sort((a, b) => a - b);
  const option = (each) => html`<option key=${each} value=${each}>${lasting(each)}</option>`;
  const period = { start: iso(end - span), end: iso(end + plant.period) };
  const chart = ({ name, ...spec }) =>
    polled.data?.[name] &&
    html`
    <${Chart} key=${name} ...${spec} picture=${polled.data[name]}
      caption=${until ? spec.unit : quantity(presentValue(live.status, name), spec.unit)}
      onZoom=${([from, to]) => show(Math.min(to, live.now - 1), Math.max(to - from, 1))} />`;
  return html`
    <section id="trends-section">
      <div class="heading">
        <h2>Trends</h2>
        <${Search} label="Find a trend" value=${address.trend}
          onSearch=${(trend) => change({ trend })} />
        <label>
          <input type="checkbox" checked=${Boolean(address.all)}
            onChange=${({ target }) => change({ all: target.checked })} /> All variables
        </label>
        <span class="spacer"></span>
        <span class="group">
          <${Button} onClick=${() => show(end - span / 2)}>◀ Earlier<//>
          <${Button} off=${!until} onClick=${() => show(end + span / 2)}>Later ▶<//>
          <${Button} off=${!until} onClick=${() => show(Infinity)}>Now<//>
        </span>
        <span class="group">
          <${Button} aria-label="Zoom in" off=${!closer} onClick=${() => zoom(closer)}>+<//>
          <select aria-label="Span of the trends" value=${span}
            onChange=${({ target }) => zoom(Number(target.value))}>
            ${spans.map(option)}
          </select>
          <${Button} aria-label="Zoom out" off=${!wider} onClick=${() => zoom(wider)}>−<//>
        </span>
        <form class="group" onSubmit=${goTo}>
          <input type="datetime-local" name="time" aria-label="Time to go to" required
            min="1971-01-01T00:00" max="2999-01-01T00:00" />
          <button>Go</button>
        </form>
      </div>
      <div class="heading">
        <b id="trend-period">
          ${until ? `The past: ${local(end - span)} to ${local(end)}` : `The last ${lasting(span)}`}
        </b>
        <${Key} items=${KEY} />
        <span class="spacer"></span>
        <a href=${url("report", period)} target="_blank">Report on this span</a>
        <a href=${url("history.csv", period)}>CSV</a>
      </div>
      <${Trouble} error=${polled.error} />
      <div id="trends" class="charts ${until ? "" : "live"}" aria-busy=${!polled.isCurrent}>
        ${specs.length ? specs.map(chart) : "No variable has that in its name."}
      </div>
    </section>`;
}

function chosenTrends(plant, status, search, wantsAll) {
  const words = search
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  const variables = words.length || wantsAll ? plant.variables : tellingVariables(plant, USUAL);
  const specs = variables
    .filter((each) => !each.stands_for)
    .map(({ name, unit, kind }) => ({ name, title: name, unit, isStepped: kind === "input" }));
  specs.push({ name: "profit", title: "Profit", unit: plant.profit_unit });
  if (status.fill !== null) {
    specs.push({ name: FILL, title: "Distance to the region's edge", unit: "%", floor: -100 });
  }
  const isFound = ({ title }) => words.some((word) => title.toLowerCase().includes(word));
  return words.length ? specs.filter(isFound) : specs;
}

const drawn = (name, value) => (name === FILL && value !== null ? distanceToEdge(value) : value);

function presentValue(status, name) {
  return drawn(
    name,
    { ...status.values, profit: status.profit, [FILL]: status.fill }[name] ?? null,
  );
}

/** Reads the record, and returns each variable's picture by name. */
async function pictures(plant, { status, now: clock }, names, length, until) {
  if (!names.length) return {};
  const now = status.time ? seconds(status.time) : clock;
  const span = until ? [until - length, until] : [now - length, now + AHEAD * length];
  const [start, end] = span.map(iso);
  const [record, rows] = await Promise.all([
    get("trends", { start, end, name: names, points: POINTS }, SLOW_SECONDS),
    get("windows", { start, end, limit: 100000 }, SLOW_SECONDS),
  ]);
  const windows = rows
    .filter((each) => !["cancelled", "invalid"].includes(each.status))
    .map((each) => [each.starts_at, each.ends_at].map(seconds));
  const picture = (name) => {
    const { low, high } = record.series[name];
    const [lows, values] = [low, high].map((edge) => edge.map((value) => drawn(name, value)));
    const measured = { style: "measured", times: record.times, values, lows };
    const limits = name === FILL ? [[span[0], 0, 100]] : (record.limits[name] ?? []);
    const past = { span, windows, limits, lines: [measured, predicted([], [])] };
    return until
      ? past
      : withPresent(past, name, status, now, Math.max(record.width, plant.period));
  };
  return Object.fromEntries(names.map((name) => [name, picture(name)]));
}

const predicted = (times, values) => ({
  style: "predicted",
  label: "predicted",
  align: -1,
  times,
  values,
});

/** Adds the present value, the limits now in force and the prediction to a recorded picture. */
function withPresent(past, name, status, now, step) {
  const [record] = past.lines;
  const value = presentValue(status, name);
  const count = record.times.filter((time) => time < now).length;
  // The record is a moment behind, so the line is joined to the present unless that hides a gap.
  const isJoined = now - record.times[count - 1] < 2.5 * step + 3 * status.speed;
  const ending = (list, gap, last) => [...list.slice(0, count), ...(isJoined ? [] : [gap]), last];
  const measured = {
    ...record,
    times: ending(record.times, now - 1e-3, now),
    values: ending(record.values, null, value),
    lows: ending(record.lows, null, value),
  };
  const ahead = status.prediction?.values[name];
  const plan = ahead
    ? [
        [now, ...status.prediction.times],
        [value, ...ahead],
      ]
    : [[], []];
  const inForce = status.limits[name] ? [[now, ...status.limits[name]]] : [];
  const limits = [...past.limits.filter(([time]) => time < now), ...inForce];
  return { ...past, now, limits, lines: [measured, predicted(...plan)] };
}
