// What the gateway is doing now, and how far that can be believed.

import { get } from "./api.js";
import { seconds } from "./format.js";
import { SILENT_SECONDS, usePolled, useTicking } from "./polling.js";

const STATUS_SECONDS = 0.5;
/** Clocks that differ by less than this read as one. */
const CLOCK_SLACK_SECONDS = 60;

/** Returns the `status` with what follows from it. Until the first answer there is none. */
export function useLive(plant) {
  useTicking(STATUS_SECONDS);
  const { data: status, error, age, isPresent } = usePolled(() => get("status"), STATUS_SECONDS);
  if (!status) return { error };
  const isUnanswered = age > STATUS_SECONDS + SILENT_SECONDS;
  const realNow = seconds(status.real_time) + age;
  // The plant's time runs on between readings, but by no more than a period.
  const sinceReading = Math.min((status.age + age) * status.speed, plant.period);
  const now = status.time ? seconds(status.time) + sinceReading : realNow;
  const stale = status.stale || isUnanswered;
  const isOffset =
    Math.abs(seconds(status.time) + status.age - realNow + age) > CLOCK_SLACK_SECONDS;
  return {
    status,
    error,
    now,
    realNow,
    stale,
    /** The seconds for which the gateway has not been heard, or zero. */
    silence: isUnanswered ? age + status.silence : status.silence,
    /** Whether the status is evidence of the present. Nothing is safe to isolate without it. */
    vouches: isPresent && !stale,
    /** Whether the plant's clock is not real time, as on a simulator. */
    hasTwoClocks: isOffset || Math.abs(status.speed - 1) > 0.2,
  };
}

/** Whether a row of the calendar is safe to isolate now. `polled` is the poll that read it. */
export function isSafe(row, polled, { status, vouches }) {
  if (!(row.safe_to_isolate && polled.isPresent && vouches)) return false;
  // The gateway in control knows of a withdrawal first. Any other goes by the database.
  const told = status.windows.find((each) => each.id === row.id);
  return status.authority !== "control" || Boolean(told?.safe_to_isolate);
}
