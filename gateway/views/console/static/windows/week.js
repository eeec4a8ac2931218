// What a window would cost at each start in the week, and the choice of one.

import { Chart } from "../shared/chart.js";
import { Instead, TryInstead } from "../shared/dialog.js";
import { html, useContext, useEffect, useMemo, useState } from "../shared/dom.js";
import { local, quantity, seconds, typedDelay, typedTime } from "../shared/format.js";
import { Progress, work } from "../shared/work.js";

/** A start must save this share of the cost to be offered as cheaper. The costs are estimates. */
const WORTHWHILE = 0.02;

export function Week({ plant, wish }) {
  const [{ starts, error }, setAnswer] = useState({});
  useEffect(() => {
    let isWanted = true;
    setAnswer({});
    work("POST", "windows/costs", { body: wish, isQuestion: true })
      .then(
        (found) => ({ starts: found }),
        (failure) => ({ error: failure }),
      )
      .then((answer) => isWanted && setAnswer(answer));
    return () => (isWanted = false);
  }, [JSON.stringify(wish)]);
  if (starts?.length === 0) return null;
  return html`
    <div id="week">
      <h2>What each start in the week would cost</h2>
      ${starts
          ? html`<${Starts} plant=${plant} wish=${wish} starts=${starts} />`
          : html`<p class="quiet">${error?.message ?? "Working it out…"}</p>`}
      ${!starts && !error && html`<${Progress} />`}
    </div>`;
}

function Starts({ plant, wish, starts }) {
  const tryInstead = useContext(TryInstead);
  const [start, end] = [wish.start, wish.end].map(seconds);
  const [picked, pick] = useState(start);
  const picture = useMemo(
    () => ({
      span: [starts[0].start, starts.at(-1).start],
      windows: [[start, end]],
      lines: [
        {
          style: "measured",
          label: "costs",
          times: starts.map((each) => each.start),
          values: starts.map((each) => each.cost),
        },
      ],
    }),
    [starts],
  );
  const possible = starts.filter((each) => each.cost !== null);
  if (!possible.length)
    return html`<p>No start in the week was found safe for so long a window.</p>`;

  const valuesFor = (time) => ({ start: typedTime(time), end: typedDelay(end - start) });
  const told = ({ start: time, cost, overlaps }) =>
    `${local(time).slice(0, 16)}: ` +
    (cost === null ? "not safe" : `about ${quantity(cost, plant.cost_unit)}`) +
    (overlaps ? ", beside another window" : "");
  const distance = (each) => Math.abs(each.start - start);
  const asked = starts.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  const [cheapest] = possible
    .filter((each) => !each.overlaps)
    .sort((a, b) => a.cost - b.cost || distance(a) - distance(b));
  const isCheaper =
    cheapest &&
    (asked.cost === null || asked.cost - cheapest.cost > WORTHWHILE * Math.abs(asked.cost));
  const option = (each) => html`
    <option value=${each.start} defaultSelected=${each === asked}>${told(each)}</option>`;
  return html`
    <${Chart} title="Estimated cost" unit=${plant.cost_unit} caption=${plant.cost_unit} isStepped
      picture=${picture} onPick=${(time) => time && tryInstead(valuesFor(time))} />
    <p class="offers">
      ${isCheaper
          ? html`<${Instead} values=${valuesFor(cheapest.start)}>Cheapest, ${told(cheapest)}<//>`
          : html`<span>No free start is clearly cheaper.</span>`}
      <span class="spacer"></span>
      <select aria-label="Another start" onChange=${({ target }) => pick(Number(target.value))}>
        ${starts.map(option)}
      </select>
      <${Instead} values=${valuesFor(picked)}>Try it<//>
    </p>`;
}
