// Numbers, times and outcomes in words.

import { h } from "./dom.js";

const TONES = {
  optimal: "good",
  locally_optimal: "good",
  feasible: "warn",
  infeasible: "warn",
  unbounded: "warn",
  no_solution: "bad",
  numerical_error: "bad",
  failed: "bad",
  running: "busy",
};

export function number(value, digits = 9) {
  if (typeof value !== "number") return String(value ?? "–");
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e10) ? rounded.toExponential() : String(rounded);
}

export function count(amount, noun) {
  const text = amount.toLocaleString("en");
  return noun ? `${text} ${noun}${amount === 1 ? "" : "s"}` : text;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  return seconds < 1 ? `${number(seconds * 1000, 3)} ms` : `${number(seconds, 3)} s`;
}

export function moment(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

export function words(name) {
  return name.replaceAll("_", " ");
}

export function shortId(id) {
  return id.slice(0, 8);
}

export function problemName(problem) {
  return problem.name ?? `Problem ${shortId(problem.id)}`;
}

/** What a job claims and the limit that stopped it, or else its state. */
export function outcome(state, reason, limit) {
  const stop = limit && (limit === "time" || limit === "iterations" ? `${limit.replace(/s$/, "")} limit` : limit);
  return h(
    "span",
    { class: `badge ${TONES[reason ?? state] ?? ""}` },
    words(reason ?? state),
    stop ? ` · ${stop}` : "",
  );
}
