// Requests to the API. Addresses are relative, so the dashboard also works under a proxy's prefix.

import { fill, h, notice } from "./dom.js";
import { authorization, currentKey, replaceKey } from "./key.js";

const RETRY_MS = 1000;

class Failure extends Error {
  /** `status` is 0 when the server did not answer. */
  constructor(message, status) {
    super(message);
    this.mayPass = status === 0 || status >= 502;
  }
}

export async function request(path, options = {}) {
  for (;;) {
    const key = currentKey();
    const headers = { ...options.headers, ...authorization(key) };
    const response = await fetch(path, { ...options, headers }).catch(() => {
      throw new Failure("The server does not answer. Check that it is running, and try again.", 0);
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const { detail } = await response.json().catch(() => ({}));
      throw new Failure(detail ?? `The server answered ${response.status} ${response.statusText}.`, response.status);
    }
    await replaceKey(key);
  }
}

export async function get(path, signal) {
  return (await request(path, { signal })).json();
}

export async function getBlob(path, signal) {
  return (await request(path, { signal })).blob();
}

export async function post(path, body, signal) {
  const content =
    body instanceof FormData
      ? { body }
      : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  return (await request(path, { method: "POST", signal, ...content })).json();
}

/** A plain link could not carry the key. */
export async function download(path, name) {
  const href = URL.createObjectURL(await getBlob(path));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Asks first, and then goes to the list that held the thing. */
export async function remove(section, id, question) {
  if (!confirm(question)) return;
  await request(`v1/${section}/${id}`, { method: "DELETE" });
  location.hash = `#/${section}`;
}

/** Repeats `step` until it returns true or the view is left. What goes wrong is shown in `troubles`. */
export async function repeat(step, milliseconds, signal, troubles) {
  while (!signal.aborted) {
    let wait = milliseconds;
    try {
      if (await step()) return;
    } catch (error) {
      fill(
        troubles,
        error.mayPass ? notice("The server does not answer. Trying again…", "warn") : notice(error.message),
      );
      if (!error.mayPass) return;
      wait = RETRY_MS;
    }
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

/** Passes on a job's events until it ends, resuming after a break. EventSource could not carry the key. */
export function follow(jobId, signal, onEvent, troubles) {
  const headers = {};
  const listen = async () => {
    const response = await request(`v1/jobs/${jobId}/events`, { signal, headers });
    fill(troubles);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let pending = ""; ;) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) return false;
      const events = (pending + value).split("\n\n");
      pending = events.pop();
      for (const { id, event, data } of events.map(fieldsOf).filter((fields) => fields.data)) {
        const content = JSON.parse(data);
        headers["Last-Event-ID"] = id;
        onEvent(event, content);
        if (content.finished_at) return true;
      }
    }
  };
  return repeat(listen, RETRY_MS, signal, troubles);
}

function fieldsOf(event) {
  return Object.fromEntries(event.split("\n").map((line) => line.split(/: (.*)/s, 2)));
}
