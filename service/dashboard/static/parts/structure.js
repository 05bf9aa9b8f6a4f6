// A problem's blocks and links: the picture, and the report in words.

import { getBlob } from "../api.js";
import { h, table } from "../dom.js";
import { count } from "../format.js";

const ORIGINS = { posted: "as posted", given: "from the .dec file", detected: "detected" };

export async function picture(problemId, signal) {
  const src = URL.createObjectURL(await getBlob(`v1/problems/${problemId}/structure.svg`, signal));
  signal.addEventListener("abort", () => URL.revokeObjectURL(src));
  return h("img", { src, class: "picture", alt: "Which rows hold which variables, reordered by block" });
}

/** `structure` is the digest of the report, whose lists are cut short. */
export function structureFacts(structure) {
  const { blocks, linking_variables: variables, linking_constraints: constraints, properties } = structure;
  const traits = Object.keys(properties).filter((name) => properties[name] && !name.startsWith("linking_"));
  const rest = ({ total, items }) =>
    total > items.length && h("p", { class: "muted" }, `and ${count(total - items.length)} more`);
  const fold = (list, title, content) =>
    list.total > 0 && h("details", {}, h("summary", {}, title), content, rest(list));
  const names = (list, noun) => fold(list, count(list.total, noun), h("p", { class: "names" }, list.items.join(", ")));
  const rows = blocks.items.map((block) => [
    block.name,
    count(block.variables),
    count(block.constraints),
    block.identical_to
      ? `identical to ${block.identical_to}`
      : block.same_matrix_as && `matrix of ${block.same_matrix_as}`,
  ]);
  const blockTable = table("Blocks", ["Block", "Variables#", "Constraints#", "Repeats"], rows);
  return [
    h(
      "div",
      { class: "actions" },
      traits.map((name) => h("span", { class: "badge" }, name)),
    ),
    fold(blocks, `${count(blocks.total, "block")}, ${ORIGINS[structure.origin]}`, blockTable),
    names(variables, "linking variable"),
    names(constraints, "linking constraint"),
  ];
}
