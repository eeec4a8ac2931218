// The plot of a window's rehearsal.

import { Chart, Key } from "../shared/chart.js";
import { html, useMemo } from "../shared/dom.js";
import { variablesOf } from "../shared/plant.js";

const MOST_STATES = 4;

export function Rehearsal({ plant, limits, path, window }) {
  const charts = useMemo(
    () => path?.times.length > 1 && chartsOf(plant, limits, path, window),
    [path],
  );
  return (
    charts &&
    html`
    <div class="heading">
      <h2>The rehearsal</h2>
      <${Key} items=${{ predicted: "predicted", limit: "limit now", window: "window" }} />
    </div>
    <div id="rehearsal" class="charts">${charts}</div>`
  );
}

/** Of a large plant, the states that come nearest to a limit are drawn. */
function chartsOf(plant, limits, { times, values }, window) {
  const sidesOf = ({ name, min, max }) => limits[name] ?? [min, max];
  const room = (variable) => {
    const [least, most] = [Math.min(...values[variable.name]), Math.max(...values[variable.name])];
    const [low, high] = sidesOf(variable);
    const gap = Math.min(least - (low ?? -Infinity), (high ?? Infinity) - most);
    return Math.min(gap / (most - least || Number.EPSILON), Number.MAX_VALUE);
  };
  const states = variablesOf(plant, "state").sort((a, b) => room(a) - room(b));
  const span = [times[0], Math.max(times.at(-1), window[1])];
  return states.slice(0, MOST_STATES).map((variable) => {
    const { name, unit } = variable;
    const lines = [{ style: "predicted", times, values: values[name] }];
    const picture = { span, lines, windows: [window], limits: [[span[0], ...sidesOf(variable)]] };
    return html`
      <${Chart} key=${name} title=${name} unit=${unit} caption=${unit} picture=${picture} />`;
  });
}
