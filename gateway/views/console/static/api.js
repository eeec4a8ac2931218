// Calls to the gateway, and polling.

const READ_TIMEOUT_MS = 8000;

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** `body` is sent as JSON, unless it is a file. A query's arrays become repeated keys. */
export async function call(method, path, { query = {}, body, timeout } = {}) {
  const options = { method, signal: timeout ? AbortSignal.timeout(timeout) : null };
  if (body instanceof Blob) options.body = body;
  else if (body) Object.assign(options, { body: JSON.stringify(body), headers: { "content-type": "application/json" } });
  let response;
  try {
    response = await fetch(url(path, query), options);
  } catch {
    throw new ApiError("The gateway does not answer.", 0);
  }
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new ApiError(answer?.detail ?? `The gateway answered ${response.status}.`, response.status);
  return answer;
}

export function get(path, query, timeout = READ_TIMEOUT_MS) {
  return call("GET", path, { query, timeout });
}

export function url(path, query) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value].flat().map((each) => [key, each]));
  return `api/${path}${pairs.length ? "?" : ""}${new URLSearchParams(pairs)}`;
}

/** Runs `job` again and again, never twice at once. Returns a function that runs it without delay. */
export function poll(job, interval, onTrouble) {
  let wake = () => {};
  let wanted = false;
  (async () => {
    for (;;) {
      wanted = false;
      await job().then(() => onTrouble(null), onTrouble);
      if (!wanted) await new Promise((resolve) => setTimeout((wake = resolve), interval()));
    }
  })();
  return () => {
    wanted = true;
    wake();
  };
}
