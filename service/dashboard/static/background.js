// A document that may be huge is parsed and kept in a worker, and the page gets only what it shows.

import { getBlob } from "./api.js";

/** Gives `ask(question, argument)`, which calls the function of that name in digests.js on the document. */
export async function openDocument(path, signal) {
  const blob = await getBlob(path, signal);
  signal.throwIfAborted();
  const worker = new Worker(new URL("digests.js", import.meta.url));
  signal.addEventListener("abort", () => worker.terminate());
  const waiting = [];
  worker.onmessage = ({ data }) => waiting.shift()(data);
  worker.onerror = () => waiting.splice(0).forEach((settle) => settle({ error: "its reader did not start" }));
  const ask = async (question, argument) => {
    worker.postMessage({ question, argument });
    const { answer, error } = await new Promise((settle) => waiting.push(settle));
    if (error) throw new Error(`The browser cannot show this (${error}). Download it instead.`);
    return answer;
  };
  await ask("open", blob);
  return ask;
}
