// One job: its bounds live, and then its solution.

import { download, follow, get, post, remove } from "../api.js";
import { button, card, figures, fill, h, heading, later } from "../dom.js";
import { count, duration, number, outcome, problemName } from "../format.js";
import { boundsChart, gapChart } from "../parts/chart.js";
import { solutionBrowser } from "../parts/solution.js";

const EQUIVALENTS_SHOWN = 100;

export async function jobView(id, signal) {
  const path = `v1/jobs/${id}`;
  const job = await get(path, signal);
  const problem = await problemLink(job.problem_id, signal);
  const rows = [];
  const charts = [boundsChart(rows, signal), gapChart(new Map([["gap", rows]]), "iteration", signal)];
  const [title, messages, connection, numbers] = [h("span", {}), h("div", {}), h("div", {}), h("div", {})];
  const actions = h("div", { class: "actions" });
  const verdict = h("div", { class: "verdict", role: "status" });
  const course = h("div", { class: "columns even" }, card("Bounds", charts[0].element), card("Gap", charts[1].element));
  const ending = h("div", { class: "stack wide" });
  const save = (label, route, name) => button(label, messages, () => download(`${path}/${route}`, name));
  let frame;

  function showNumbers() {
    frame = null;
    const last = job.finished_at ? undefined : rows.at(-1);
    const bounds = last ? { primal: last.primal_bound, dual: last.dual_bound, gap: last.gap } : job.bounds;
    const pairs = [
      ["Objective", number(bounds.primal)],
      ["Proven bound", number(bounds.dual)],
      ["Gap", number(bounds.gap, 2)],
      ["Iterations", count(last?.iteration ?? job.iterations)],
      ["Time", duration(last?.elapsed ?? job.seconds)],
    ];
    fill(numbers, figures(pairs));
  }

  function showState() {
    const { reason, limit, detail } = job.termination ?? {};
    const why = job.why && h("p", { class: "muted" }, `Chosen by auto: ${job.why}`);
    fill(title, job.method);
    fill(verdict, outcome(job.state, reason, limit), h("span", {}, detail ?? job.error), why);
    showNumbers();
  }

  function showEnd() {
    const hadFocus = actions.contains(document.activeElement);
    course.hidden = job.iterations < 2; // a direct method has no course to show
    const hasPoint = job.bounds.primal !== null;
    fill(
      actions,
      hasPoint && save("Solution CSV", "result.csv", `result-${id}.csv`),
      save("Result JSON", "result", `result-${id}.json`),
      save("History CSV", "iterations.csv", `iterations-${id}.csv`),
      button("Delete", messages, () => remove("jobs", id, "Delete this job, with its result and history?")),
    );
    if (hadFocus) actions.firstChild.focus();
    fill(ending, hasPoint && card("Solution", later(solutionBrowser(id, signal))), equivalentsCard(job));
  }

  async function learnChoice() {
    const { method, why } = await get(path, signal).catch(() => job);
    if (job.finished_at) return;
    Object.assign(job, { method, why });
    showState();
  }

  function onEvent(kind, data) {
    if (kind === "iteration") {
      rows.push(data);
      if (rows.length === 1 && job.method === "auto") learnChoice();
      frame ??= requestAnimationFrame(showNumbers);
    } else if (!job.finished_at) {
      if (!data.finished_at) rows.length = 0; // it has been queued again, or has only now started
      Object.assign(job, data);
      showState();
      if (job.finished_at) showEnd();
    }
    for (const chart of charts) chart.update();
  }

  showState();
  if (job.finished_at) showEnd();
  else
    fill(
      actions,
      button("Cancel", messages, () => post(`${path}/cancel?wait=10`, undefined, signal)),
    );
  follow(id, signal, onEvent, connection);
  const comparison = job.comparison_id && [
    " · ",
    h("a", { href: `#/comparisons/${job.comparison_id}` }, "its comparison"),
  ];
  return [
    heading(title, [problem, comparison], actions),
    messages,
    connection,
    h("section", { class: "card stack", "aria-label": "Outcome" }, verdict, numbers),
    course,
    ending,
  ];
}

export function problemLink(id, signal) {
  return get(`v1/problems/${id}`, signal).then(
    (problem) => h("a", { href: `#/problems/${id}` }, problemName(problem)),
    () => "Its problem is no longer stored.",
  );
}

function equivalentsCard({ equivalents, reuse }) {
  const all = Object.entries(equivalents);
  const links = all.slice(0, EQUIVALENTS_SHOWN).map(([block, id]) => h("a", { href: `#/equivalents/${id}` }, block));
  const rest =
    all.length > links.length && h("a", { href: "#/equivalents" }, `and ${count(all.length - links.length)} more`);
  const usage = h("p", { class: "muted" }, `${count(reuse.hits)} reused, ${count(reuse.misses)} built.`);
  return all.length > 0 && card("Equivalents", usage, h("div", { class: "actions names" }, links, rest));
}
