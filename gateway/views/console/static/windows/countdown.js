// The times that run down: to a window's start or end, and to a limit while living on stock.

import { html } from "../shared/dom.js";
import { lasting, local, quantity, seconds } from "../shared/format.js";
import { unitOf } from "../shared/plant.js";

export function countdown(window, isHeld, now) {
  const [start, end] = [window.starts_at, window.ends_at].map(seconds);
  if (now < start) return `${isHeld ? "held, starts" : "out"} in ${lasting(start - now)}`;
  return now < end ? `due back in ${lasting(end - now)}` : `${lasting(now - end)} overdue`;
}

export function TimeLeft({ plant, live: { status, now } }) {
  if (!status.time_left) return null;
  const { state, passed } = status.time_left;
  const end = seconds(status.time_left.ends_at);
  const limit = `its limit of ${quantity(status.time_left.limit, unitOf(plant, state))}`;
  const [headline, text] = passed
    ? [
        `Limit broken for ${lasting(Math.max(now - end, 0))}`,
        `${state} has been beyond ${limit} since ${local(end)}.`,
      ]
    : [
        `${lasting(Math.max(end - now, 0))} left`,
        `If nothing comes back, ${state} reaches ${limit} at ${local(end)}.`,
      ];
  return html`
    <div class="near" id="time-left"><p class="countdown">${headline}</p><p>${text}</p></div>`;
}
