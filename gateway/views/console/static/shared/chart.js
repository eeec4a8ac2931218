// One variable against time: its lines, its limits as they were, and the windows.

import { html, useLayoutEffect, useRef, useState } from "./dom.js";
import { local, number, quantity, tickLabel, ticks } from "./format.js";

const HEIGHT = 140;
const INK = "#1d2024";
const FONT = "11px system-ui, sans-serif";
const AXIS = {
  stroke: "#52575e",
  font: FONT,
  grid: { stroke: "#0000000d" },
  ticks: { show: false },
};
const STYLES = {
  measured: { stroke: INK, width: 1.3 },
  predicted: { stroke: INK, width: 1.3, dash: [2, 3] },
  compared: { stroke: "#9a9ea3", width: 3 },
};

/**
 * `picture` has the `span` and the `lines`, and may have `limits`, `windows` and `now`. The
 * chart is redrawn when that is another object.
 *
 * A line is `{ style, times, values }`, with `lows` if it is an envelope and a `label` for the
 * readout. A limit is `[time, low, high]`, and holds until the next.
 */
export function Chart({ title, unit, picture, caption, isStepped, floor, onZoom, onPick }) {
  const [figure, plot, latest] = [useRef(), useRef(), useRef()];
  const [readout, setReadout] = useState("");
  latest.current = { picture, unit, floor, onZoom, onPick };

  useLayoutEffect(() => {
    const width = () => figure.current.clientWidth;
    const options = optionsFor(latest, width, isStepped, setReadout);
    plot.current = new uPlot(options, columns(picture), figure.current);
    const resizing = new ResizeObserver(() =>
      requestAnimationFrame(
        () => figure.current && plot.current.setSize({ width: width(), height: HEIGHT }),
      ),
    );
    resizing.observe(figure.current);
    return () => {
      resizing.disconnect();
      plot.current.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current.setData(columns(picture)), [picture]);

  return html`
    <figure data-name=${title}>
      <figcaption><span>${title}</span><b>${readout || caption}</b></figcaption>
      <div ref=${figure} role="img" aria-label=${inWords(title, unit, picture)}></div>
    </figure>`;
}

export function Key({ items }) {
  const item = ([style, text]) => html`<span><i class=${style}></i>${text}</span>`;
  return html`<span class="key">${Object.entries(items).map(item)}</span>`;
}

/** Each line is two of uPlot's series: its highs, and its lows if it has any. */
function columns({ lines }) {
  return uPlot.join(lines.map(({ times, values, lows }) => [times, values, lows ?? values]));
}

function optionsFor(latest, width, isStepped, setReadout) {
  const picture = () => latest.current.picture;
  const marks = () => ticks(...picture().span, Math.max(width() / 80, 2));
  const series = picture().lines.flatMap(({ style, lows, align = 1 }) => {
    const paths = isStepped ? uPlot.paths.stepped({ align }) : undefined;
    const drawn = { ...STYLES[style], paths, points: { show: false } };
    return [drawn, { ...drawn, show: Boolean(lows) }];
  });
  const band = ({ lows }, index) =>
    lows ? [{ series: [2 * index + 1, 2 * index + 2], fill: "#1d202466" }] : [];
  const zoom = (plot) => {
    const { left, width: dragged } = plot.select;
    if (dragged > 4)
      latest.current.onZoom([left, left + dragged].map((x) => plot.posToVal(x, "x")));
    plot.setSelect({ width: 0, height: 0 }, false);
  };
  const pick = (plot) => latest.current.onPick?.(plot.data[0][plot.cursor.idx]);
  return {
    width: width(),
    height: HEIGHT,
    padding: [6, 22, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { x: Boolean(latest.current.onZoom), setScale: false },
      points: { show: false },
    },
    scales: {
      x: { time: false, range: () => picture().span },
      y: { range: (_, low, high) => rangeOf(latest.current, low, high) },
    },
    axes: [
      {
        ...AXIS,
        size: 24,
        splits: () => marks().times,
        values: (_, times) => times.map((time) => tickLabel(time, marks().step)),
      },
      { ...AXIS, size: 52, space: 20, values: (_, values) => values.map((v) => number(v, 5)) },
    ],
    series: [{}, ...series],
    bands: picture().lines.flatMap(band),
    hooks: {
      ready: [(plot) => plot.over.addEventListener("click", () => pick(plot))],
      drawClear: [(plot) => drawBackdrop(plot, picture())],
      setCursor: [(plot) => setReadout(readoutOf(plot, latest.current))],
      setSelect: [zoom],
    },
  };
}

function rangeOf({ picture, floor = -Infinity }, low, high) {
  const limits = (picture.limits ?? []).flatMap(([, ...sides]) => sides);
  const marks = [low, high, ...limits].filter(Number.isFinite).map((each) => Math.max(each, floor));
  const [least, most] = marks.length ? [Math.min(...marks), Math.max(...marks)] : [0, 1];
  const room = Math.max(0.08 * (most - least), 0.005 * Math.abs(most)) || 1;
  return [least - room, most + room];
}

function readoutOf({ cursor: { idx }, data }, { picture, unit }) {
  if (!Number.isInteger(idx) || !data[0][idx]) return "";
  const told = picture.lines.flatMap(({ label = "" }, index) => {
    const [high, low] = [data[2 * index + 1][idx], data[2 * index + 2][idx]];
    if (!Number.isFinite(high)) return [];
    const from = number(low) === number(high) ? "" : `${number(low)} to `;
    return [`${label} ${from}${quantity(high, unit)}`];
  });
  return `${local(data[0][idx]).slice(5)} ${told.join(",")}`;
}

/** What the picture shows, for a reader who cannot see it. */
function inWords(title, unit, { lines, limits = [] }) {
  const ranges = lines.flatMap(({ style, label = style, values, lows = [] }) => {
    const known = [...values, ...lows].filter(Number.isFinite);
    if (!known.length) return [];
    return [`${label} from ${number(Math.min(...known))} to ${quantity(Math.max(...known), unit)}`];
  });
  const sides = ["low", "high"].flatMap((side, index) => {
    const values = [...new Set(limits.map((step) => step[index + 1]))];
    if (values.every((value) => value === null)) return [];
    return [
      `${side} limit ${values
        .slice(0, 5)
        .map((value) => number(value))
        .join(", then ")}`,
    ];
  });
  return `${title}: ${[...ranges, ...sides].join("; ") || "nothing is recorded"}`;
}

function drawBackdrop(plot, { span, lines, now = Infinity, windows = [], limits = [] }) {
  const { ctx, bbox } = plot;
  const x = (time) => plot.valToPos(Math.min(Math.max(time, span[0]), span[1]), "x", true);
  const shade = (colour, start, end) => {
    ctx.fillStyle = colour;
    if (start > span[1] || end < span[0]) return;
    ctx.fillRect(x(start), bbox.top, Math.max(x(end) - x(start), 1), bbox.height);
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  shade("#f6f6f7", ...span);
  shade("#e6ecf3", now, Infinity);
  for (const [start, end] of windows) shade("#00000022", start, end);
  shade("#8b9096", now, now);

  ctx.beginPath();
  for (const side of [1, 2]) {
    limits.forEach((step, index) => {
      if (step[side] === null) return;
      const y = plot.valToPos(step[side], "y", true);
      const goesOn = index > 0 && limits[index - 1][side] !== null;
      ctx[goesOn ? "lineTo" : "moveTo"](x(step[0]), y);
      ctx.lineTo(x(limits[index + 1]?.[0] ?? Infinity), y);
    });
  }
  Object.assign(ctx, { strokeStyle: "#474c53", lineWidth: uPlot.pxRatio });
  ctx.setLineDash([7, 5]);
  ctx.stroke();

  const plan = lines.find((line) => line.style === "predicted");
  if (now < span[1] && plan?.values.length) {
    // The word goes into the half that the line is not in.
    const isHigh = plot.valToPos(plan.values[0], "y", true) < bbox.top + bbox.height / 2;
    const y = bbox.top + (isHigh ? 0.72 : 0.28) * bbox.height;
    const font = `${10 * uPlot.pxRatio}px system-ui, sans-serif`;
    Object.assign(ctx, { font, fillStyle: "#52575e", textAlign: "left", textBaseline: "middle" });
    ctx.fillText("predicted", x(now) + 3 * uPlot.pxRatio, y);
  }
  ctx.restore();
}
