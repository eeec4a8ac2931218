// Calls to the gateway.

import { inPageWords } from "./wording.js";

const READ_SECONDS = 8;
/** A change may wait for rehearsals. After this long, its answer counts as lost. */
export const LONG_SECONDS = 900;

export class ApiError extends Error {
  /** `status` is zero if no answer came. A refusal has its `verdict`. */
  constructor(message, status, verdict = null) {
    super(message);
    Object.assign(this, { status, verdict });
  }
}

/** `body` is sent as JSON, unless it is a file's content. A query's arrays become repeated keys. */
export async function call(method, path, { query, body, headers, patience = LONG_SECONDS } = {}) {
  const options = { method, body, headers, signal: AbortSignal.timeout(1000 * patience) };
  if (body && !(body instanceof ArrayBuffer)) {
    options.body = JSON.stringify(body);
    options.headers = { ...headers, "content-type": "application/json" };
  }
  let response, text;
  try {
    response = await fetch(url(path, query), options);
    text = await response.text();
  } catch {
    throw new ApiError("The gateway does not answer.", 0);
  }
  const isJson = response.headers.get("content-type")?.includes("json");
  const answer = isJson && text ? JSON.parse(text) : null;
  if (response.ok) return answer;
  if (!answer?.detail) throw new ApiError(`The gateway answered ${response.status}.`, 0);
  throw new ApiError(inPageWords(answer.detail), response.status, answer.verdict);
}

export const get = (path, query, patience = READ_SECONDS) => call("GET", path, { query, patience });

/** What is empty in the query is left out. */
export function url(path, query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([key, value]) => [value].flat().map((each) => [key, each]))
    .filter(([, value]) => (value ?? "") !== "");
  return `api/${path}${pairs.length ? "?" : ""}${new URLSearchParams(pairs)}`;
}
