// The first page: add a problem, or open a stored one.

import { card, h, heading } from "../dom.js";
import { count, moment, problemName } from "../format.js";
import { listing } from "../parts/listing.js";
import { examplesCard, uploadCard } from "../parts/upload.js";

export function startView(_, signal) {
  const row = (problem) => [
    h("a", { href: `#/problems/${problem.id}` }, problemName(problem)),
    problem.kind,
    count(problem.variables),
    count(problem.constraints),
    count(problem.blocks),
    moment(problem.created_at),
  ];
  const titles = ["Name", "Kind", "Variables#", "Constraints#", "Posted blocks#", "Stored"];
  const stored = { path: "v1/problems", label: "List of problems", titles, row, empty: "None yet." };
  return [
    heading("Solve a problem", "See its blocks, run one method or compare several, and watch the bounds close."),
    uploadCard(signal),
    examplesCard(signal),
    card("Stored problems", listing(stored, signal)),
  ];
}
