// Keeping what the page shows up to date, and knowing when it is not.

import { useEffect, useRef, useState } from "./dom.js";

/** An answer that is this many seconds overdue no longer vouches for anything. */
export const SILENT_SECONDS = 4;

const wakers = new Set();
let sleeps = 0;

/** Has everything read again at once, as after a change. */
export const refresh = () => wakers.forEach((wake) => wake());

document.addEventListener("visibilitychange", () => {
  sleeps += 1;
  refresh();
});

const stamp = () => ({ steady: performance.now(), wall: Date.now(), sleeps });

/** The steady clock may stand still while a phone sleeps, and the wall clock may be set back. */
const ageOf = ({ steady, wall }) => Math.max(performance.now() - steady, Date.now() - wall) / 1000;

/**
 * Runs `job` every so many seconds, never twice at once, and afresh when `inputs` change.
 *
 * Returns its last `data`, its `error`, the `age` of that data from when it was asked for, whether
 * it `isCurrent` for the inputs, and whether it `isPresent`: young, and asked for since any sleep.
 */
export function usePolled(job, every, inputs = []) {
  const key = JSON.stringify(inputs);
  const [last, setLast] = useState({});
  const latest = useRef();
  latest.current = { job, every };

  useEffect(() => {
    let [isOver, isWanted, resume] = [false, false, () => {}];
    const wake = () => {
      isWanted = true;
      resume();
    };
    (async () => {
      while (!isOver) {
        isWanted = false;
        const asked = stamp();
        const news = await latest.current.job().then(
          (data) => ({ data, asked, key, error: null }),
          (error) => ({ error }),
        );
        if (isOver) return;
        setLast((old) => ({ ...old, ...news }));
        if (isWanted) continue;
        await new Promise((resolve) => setTimeout((resume = resolve), 1000 * latest.current.every));
      }
    })();
    wakers.add(wake);
    return () => {
      isOver = true;
      wakers.delete(wake);
    };
  }, [key]);

  const age = last.asked ? ageOf(last.asked) : Infinity;
  const isAwake = last.asked?.sleeps === sleeps && !document.hidden;
  const isPresent = isAwake && age < every + SILENT_SECONDS;
  return { data: last.data, error: last.error, age, isPresent, isCurrent: last.key === key };
}

/** Redraws by the clock, so that a call which hangs still shows as stale, and on falling asleep. */
export function useTicking(every) {
  const [, setTick] = useState();
  useEffect(() => {
    const tick = () => setTick({});
    const timer = setInterval(tick, 1000 * every);
    document.addEventListener("visibilitychange", tick);
    return () => {
      clearInterval(timer);
      document.removeEventListener("visibilitychange", tick);
    };
  }, []);
}
