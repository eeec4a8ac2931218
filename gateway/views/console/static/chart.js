// One trend: the record as an envelope, the prediction, the limits and the windows.

import { element } from "./dom.js";
import { local, number, quantity, tickLabel, ticks } from "./format.js";

const HEIGHT = 140;
const INK = "#1d2024";
const AXIS = { stroke: "#52575e", font: "11px system-ui, sans-serif", grid: { stroke: "#0000000d", width: 1 }, ticks: { show: false } };

export class Chart {
  constructor(parent, { title, unit, stepped, floor = -Infinity }) {
    Object.assign(this, { unit, floor, value: null, limits: [], windows: [], span: [0, 1], now: 0 });
    this.readout = element("b");
    this.figure = element("figure", {}, element("figcaption", {}, element("span", {}, title), this.readout));
    parent.append(this.figure);
    const paths = stepped ? uPlot.paths.stepped({ align: 1 }) : undefined;
    const line = { stroke: INK, width: 1.3, points: { show: false }, paths };
    const ahead = { ...line, dash: [2, 3], paths: stepped ? uPlot.paths.stepped({ align: -1 }) : undefined };
    this.plot = new uPlot({
      width: this.figure.clientWidth,
      height: HEIGHT,
      padding: [6, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: "trends" } },
      scales: { x: { time: false, range: () => this.span }, y: { range: (_, low, high) => this.range(low, high) } },
      axes: [
        { ...AXIS, size: 24, splits: () => this.ticks().times, values: (_, times) => times.map((time) => tickLabel(time, this.ticks().step)) },
        { ...AXIS, size: 52, space: 20, values: (_, values) => values.map((value) => number(value, 5)) },
      ],
      series: [{}, line, line, ahead],
      bands: [{ series: [2, 1], fill: "#1d202466" }],
      hooks: { drawClear: [() => this.drawBackdrop()], setCursor: [() => this.read()] },
    }, [[], [], [], []], this.figure);
    this.resizing = new ResizeObserver(() => this.plot.setSize({ width: this.figure.clientWidth, height: HEIGHT }));
    this.resizing.observe(this.figure);
  }

  /** `data` is the times, the lows, the highs and the prediction. */
  show(data, context) {
    Object.assign(this, context);
    this.plot.setData(data);
    this.read();
  }

  remove() {
    this.resizing.disconnect();
    this.plot.destroy();
    this.figure.remove();
  }

  ticks() {
    return ticks(...this.span, Math.max(this.figure.clientWidth / 75, 2));
  }

  range(low, high) {
    const marks = [low && Math.max(low, this.floor), high && Math.max(high, this.floor), ...this.limits].filter((each) => each !== null);
    const [least, most] = marks.length ? [Math.min(...marks), Math.max(...marks)] : [0, 1];
    const room = Math.max(0.08 * (most - least), 0.005 * Math.abs(most)) || 1;
    return [least - room, most + room];
  }

  read() {
    const index = this.plot?.cursor.idx ?? null;
    if (index === null) {
      this.readout.textContent = quantity(this.value, this.unit);
      return;
    }
    const [time, low, high, predicted] = this.plot.data.map((column) => column[index]);
    const from = low !== null && number(low) !== number(high) ? `${number(low)} to ` : "";
    this.readout.textContent = time ? `${local(time).slice(11)}  ${from}${quantity(high ?? predicted, this.unit)}` : "";
  }

  drawBackdrop() {
    if (!this.plot) return;
    const { ctx, bbox } = this.plot;
    const [x, y] = ["x", "y"].map((scale) => (value) => this.plot.valToPos(value, scale, true));
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.fillStyle = "#f6f6f7";
    ctx.fill();
    ctx.fillStyle = "#00000022";
    for (const [start, end] of this.windows) ctx.fillRect(x(start), bbox.top, Math.max(x(end) - x(start), 1), bbox.height);
    ctx.fillStyle = "#8b9096";
    ctx.fillRect(x(this.now), bbox.top, 1, bbox.height);
    ctx.beginPath();
    for (const limit of this.limits.filter((each) => each !== null)) {
      ctx.moveTo(bbox.left, y(limit));
      ctx.lineTo(bbox.left + bbox.width, y(limit));
    }
    Object.assign(ctx, { strokeStyle: "#474c53", lineWidth: uPlot.pxRatio });
    ctx.setLineDash([7, 5]);
    ctx.stroke();
    ctx.restore();
  }
}
