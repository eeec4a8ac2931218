// Numbers and times as operators read them. Times are seconds since 1970, shown in the site's zone.

const ROUNDING_ERROR = 1e-13;

let wallClock = null;

export function useZone(timeZone) {
  // Swedish spells a time as ISO 8601 does.
  wallClock = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" });
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const iso = (time) => new Date(1000 * time).toISOString();
export const local = (time) => wallClock.format(1000 * time);
export const words = (name) => name.replaceAll("_", " ");

export function tickLabel(time, step) {
  const text = local(time);
  if (step >= 86400) return text.slice(5, 10);
  return step >= 6 * 3600 ? text.slice(5, 16) : text.slice(11, step >= 60 ? 16 : 19);
}

const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]
  .concat([1, 2, 7, 14, 28, 56, 112, 364].map((days) => days * 86400));

/** At most `count` round times on the site's clock, and the step between them. */
export function ticks(start, end, count) {
  const step = STEPS.find((each) => (end - start) / each <= count) ?? STEPS.at(-1);
  const ahead = seconds(`${local(start).replace(" ", "T")}Z`) - Math.floor(start);
  const times = [];
  for (let time = Math.ceil((start + ahead) / step) * step - ahead; time <= end; time += step) times.push(time);
  return { times, step };
}

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size < ROUNDING_ERROR) return "0";
  if (size >= 1e6 || size < 1e-3) return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

/** In per cent of the way from the centre, and negative outside. V is a square, hence the root. */
export const distanceToEdge = (fill) => 100 * (1 - Math.sqrt(fill));

export const quantity = (value, unit) => `${number(value)} ${unit}`.trim();

export function lasting(span) {
  const whole = Math.round(Math.abs(span));
  const parts = [[Math.floor(whole / 86400), "d"], [Math.floor(whole / 3600) % 24, "h"], [Math.floor(whole / 60) % 60, "min"], [whole % 60, "s"]];
  const first = parts.findIndex(([count]) => count);
  return first < 0 ? "0 s" : parts.slice(first, first + 2).filter(([count]) => count).flat().join(" ");
}

const SPANS = [60, 300, 900, 3600, 4 * 3600, 12 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400];

/** Fills a list of spans, and picks the first that is at least `wanted`. */
export function offerSpans(select, wanted) {
  select.replaceChildren(...SPANS.map((span) => new Option(lasting(span), span)));
  select.value = SPANS.find((span) => span >= wanted) ?? SPANS.at(-1);
}
