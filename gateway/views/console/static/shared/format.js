// Numbers and times as operators read them. Times are seconds since 1970, shown in the site's zone.

const ROUNDING_ERROR = 1e-13;

let wallClock = clockOf("UTC");

function clockOf(timeZone) {
  // Swedish spells a time as ISO 8601 does.
  return new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" });
}

export function setZone(timeZone) {
  wallClock = clockOf(timeZone);
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const iso = (time) => new Date(1000 * time).toISOString();
export const local = (time) => wallClock.format(1000 * time);
export const words = (name) => name.replaceAll("_", " ");

/** The seconds by which the site's clock is ahead of UTC at a time. */
const offset = (time) => seconds(`${local(time).replace(" ", "T")}Z`) - Math.floor(time);

/** The time at which the site's clock shows `text`, such as 2027-03-01 or 2027-03-01T08:00. */
export function fromLocal(text) {
  const shown = seconds(text.includes("T") ? `${text}Z` : text);
  return shown - offset(shown - offset(shown));
}

/** A time as it can be typed into a field, and be read back as the same. */
export function typedTime(time) {
  const isNearClockChange = offset(time - 7200) !== offset(time + 7200);
  return isNearClockChange || !Number.isInteger(time) ? iso(time) : local(time);
}

/** A length as it can be typed into a field, such as +90min. */
export function typedDelay(span) {
  const units = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, size] = units.find(([, each]) => span % each === 0) ?? ["s", 1];
  return `+${Number((span / size).toFixed(3))}${unit}`;
}

export function tickLabel(time, step) {
  const text = local(time);
  if (step >= 86400) return text.slice(5, 10);
  return step >= 6 * 3600 ? text.slice(5, 16) : text.slice(11, step >= 60 ? 16 : 19);
}

const STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
].concat([1, 2, 7, 14, 28, 56, 112, 364].map((days) => days * 86400));

/** At most `count` round times on the site's clock, and the step between them. */
export function ticks(start, end, count) {
  const step = STEPS.find((each) => (end - start) / each <= count) ?? STEPS.at(-1);
  const first = Math.ceil((start + offset(start)) / step) * step - offset(start);
  const times = [];
  for (let time = first; time <= end; time += step) {
    // After a change of the clocks, a day still begins at midnight.
    times.push(step < 86400 ? time : time + offset(start) - offset(time));
  }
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
  const parts = [
    [Math.floor(whole / 86400), "d"],
    [Math.floor(whole / 3600) % 24, "h"],
    [Math.floor(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const first = parts.findIndex(([count]) => count);
  if (first < 0) return "0 s";
  return parts
    .slice(first, first + 2)
    .filter(([count]) => count)
    .flat()
    .join(" ");
}

export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;
