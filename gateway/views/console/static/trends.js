// The grid of trends.

import { get, poll, url } from "./api.js";
import { Chart } from "./chart.js";
import { byId, troubleIn } from "./dom.js";
import { distanceToEdge, iso, offerSpans, seconds } from "./format.js";

const FILL = "region.fill";
const MOST = { state: 6, input: 8, disturbance: 2 };
const AHEAD = 0.25;
const POINTS = 400;
const SLOW_MS = 60000;

export function startTrends(plant, live) {
  const [spans, all] = [byId("trend-span"), byId("all-trends")];
  const usual = usualVariables(plant);
  let charts = new Map();
  const build = () => {
    charts.forEach((chart) => chart.remove());
    const specs = (all.checked ? plant.variables : usual)
      .map((each) => [each.name, { title: each.name, unit: each.unit, stepped: each.kind === "input" }])
      .concat([
        ["profit", { title: "Profit", unit: plant.profit_unit }],
        [FILL, { title: "Distance to the region's edge", unit: "%", floor: -100 }],
      ]);
    charts = new Map(specs.map(([name, spec]) => [name, new Chart(byId("trends"), spec)]));
  };

  async function refresh() {
    if (!live.status.time) return;
    const span = Number(spans.value);
    const period = { start: iso(seconds(live.status.time) - span), end: iso(seconds(live.status.time) + plant.period) };
    byId("report").href = url("report", period);
    byId("history").href = url("history.csv", period);
    const asked = charts;
    const name = all.checked ? [] : [...asked.keys()];
    const [record, windows] = await Promise.all([
      get("trends", { ...period, name, points: POINTS }, SLOW_MS),
      get("windows", { start: period.start, end: iso(seconds(period.end) + AHEAD * span) }),
    ]);
    if (asked === charts) draw(charts, record, windows, live.status, span, plant.period);
  }

  offerSpans(spans, 150 * plant.period);
  byId("all-label").hidden = usual.length === plant.variables.length;
  build();
  const interval = () => (live.status.time ? Math.min(Math.max(1000, (1000 * spans.value) / POINTS / live.status.speed / 4), SLOW_MS) : 300);
  spans.onchange = poll(refresh, interval, troubleIn("trends-trouble"));
  all.onchange = () => {
    build();
    spans.onchange();
  };
}

/** Of a large plant, the states that are limited on both sides come first. */
function usualVariables(plant) {
  const sides = (each) => (each.min !== null) + (each.max !== null);
  const chosen = Object.entries(MOST).flatMap(([kind, most]) =>
    plant.variables.filter((each) => each.kind === kind).sort((a, b) => sides(b) - sides(a)).slice(0, most));
  return plant.variables.filter((each) => chosen.includes(each));
}

function draw(charts, record, windows, status, span, period) {
  const now = seconds(status.time);
  const past = record.times.filter((time) => time < now);
  // The record is a moment behind, so the line is joined to the present unless that hides a gap.
  const joined = now - past.at(-1) < 2.5 * Math.max(record.width, period) + 3 * status.speed;
  const times = joined ? past : [...past, now - 1e-3];
  const ahead = status.prediction?.times ?? [];
  const shaded = windows.filter((each) => !["cancelled", "invalid"].includes(each.status));
  const context = { now, span: [now - span, now + AHEAD * span], windows: shaded.map((each) => [each.starts_at, each.ends_at].map(seconds)) };
  const values = { ...status.values, profit: status.profit, [FILL]: status.fill };
  const blank = (list) => list.map(() => null);
  for (const [name, chart] of charts) {
    const shown = (value) => (value === null || value === undefined ? null : name === FILL ? distanceToEdge(value) : value);
    const value = shown(values[name]);
    const edges = [record.series[name].low, record.series[name].high]
      .map((edge) => [...times.map((_, index) => shown(index < past.length ? edge[index] : null)), value, ...blank(ahead)]);
    const predicted = [...blank(times), value, ...(status.prediction?.values[name] ?? blank(ahead))];
    chart.show([[...times, now, ...ahead], ...edges, predicted], { ...context, value, limits: name === FILL ? [0, 100] : status.limits[name] ?? [] });
  }
}
