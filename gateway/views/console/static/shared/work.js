// Calls that may wait for rehearsals: their news while they last, and the means to stop them.

import { call, get } from "./api.js";
import { Button, html, Tag, useEffect, useState } from "./dom.js";
import { inPageWords } from "./wording.js";

const GLANCE_SECONDS = 0.5;

/** The calls that are under way, by id and the oldest first, with whether each is a question. */
const underWay = new Map();

/**
 * Does as `call` does, for work that `Progress` can show.
 *
 * The gateway does one such piece of work at a time, so this first stops the questions, which are
 * the calls that change nothing.
 */
export async function work(method, path, { isQuestion = false, ...options } = {}) {
  stopQuestions();
  // `randomUUID` is missing from a page that came over plain HTTP.
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  underWay.set(id, isQuestion);
  try {
    return await call(method, path, { ...options, headers: { "work-id": id } });
  } finally {
    underWay.delete(id);
  }
}

export function stopQuestions() {
  underWay.forEach((isQuestion, id) => isQuestion && stop(id));
}

/** The stopped call's own answer tells what came of it. */
const stop = (id) => call("POST", `work/${id}/stop`).catch(() => {});

/** The news of the latest work, once that has lasted for a moment. */
export function Progress() {
  const [{ id, news }, setLast] = useState({});
  const [stopped, setStopped] = useState();
  useEffect(() => {
    let isAsking = false;
    const timer = setInterval(async () => {
      const latest = [...underWay.keys()].at(-1);
      if (isAsking || !latest) return;
      isAsking = true;
      setLast({ id: latest, news: await get(`work/${latest}`).catch(() => null) });
      isAsking = false;
    }, 1000 * GLANCE_SECONDS);
    return () => clearInterval(timer);
  }, []);
  if (!news) return null;
  const { answer, progress } = news;
  const onStop = () => {
    setStopped(id);
    stop(id);
  };
  return html`
    ${answer && html`
      <p id="early-answer">
        <${Tag} kind=${answer.safe ? "firm" : "alarm"}>${answer.safe ? "Safe" : "Not safe"}<//>
        ${" "}${inPageWords(answer.reason)}
      </p>`}
    <p id="progress" class="offers">
      <span class="quiet" aria-live="off">${stopped === id ? "Stopping" : progress}…</span>
      <${Button} id="stop" off=${stopped === id} onClick=${onStop}>Stop<//>
    </p>`;
}
