// All jobs, and all equivalents.

import { card, h, heading } from "../dom.js";
import { count, moment, shortId } from "../format.js";
import { jobListing, listing } from "../parts/listing.js";

const PORTS_SHOWN = 4;

export function jobsView(_, signal) {
  return [heading("Jobs", "Each is one method on one problem."), card("Newest first", jobListing({}, signal))];
}

export function equivalentsView(_, signal) {
  const row = ({ id, kind, ports, reference, hits, pinned, created_at }) => [
    h("a", { href: `#/equivalents/${id}`, class: "id" }, shortId(id)),
    kind,
    ports.slice(0, PORTS_SHOWN).join(", ") +
      (ports.length > PORTS_SHOWN ? ` and ${count(ports.length - PORTS_SHOWN)} more` : ""),
    reference ?? "–",
    count(hits),
    pinned ? "on request" : "in the cache",
    moment(created_at),
  ];
  const titles = ["Equivalent", "Kind", "Ports", "Reference", "Reuses#", "Kept", "Made"];
  const empty = "None yet. Reduce a network on its page, or solve a problem with thevenin.";
  return [
    heading("Equivalents", "Each is a block seen from its ports, which can stand in for the block."),
    card("Newest first", listing({ path: "v1/equivalents", label: "List of equivalents", titles, row, empty }, signal)),
  ];
}
