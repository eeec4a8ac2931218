// What a row of the calendar allows, and what it is called.

import { local, seconds } from "../shared/format.js";

const VERDICTS = {
  safe: ["Safe", null],
  unsafe: ["Not safe", "alarm"],
  unknown: ["Not shown to be safe", "alarm"],
  pending: ["Pending", null],
};

export function stateOf(row, now) {
  const [start, end] = [row.starts_at, row.ends_at].map(seconds);
  const isReadable = row.status !== "invalid" && start < end;
  const isOpen = !["done", "cancelled"].includes(row.status);
  const hasBegun = start <= now;
  return {
    start,
    end,
    isReadable,
    isOpen,
    hasBegun,
    mayExtend: isOpen && isReadable && Boolean(row.isolation),
    mayRelease: isOpen && !hasBegun && row.is_postponed,
    mayComplete: Boolean(row.isolation) || (isOpen && hasBegun && isReadable),
  };
}

/** The words for an outcome, and the kind of its tag if it needs one. */
export const verdictWords = (outcome) => VERDICTS[outcome];

export function heldWords({ actuators, until }) {
  return `${actuators.join(" and ")} held until ${until ? local(seconds(until)) : "completed"}.`;
}
