// Who changed what, and who viewed which patient.

import { get } from "../api.js";
import { card, h, heading, hint, panel, table } from "../dom.js";
import { filters, input, valuesOf } from "../forms.js";
import { adminTabs } from "../navigation.js";
import { when } from "../words.js";

const LIMIT = 200;
const COLUMNS = [
  ["Time", (each) => when(each.time)],
  ["Who", (each) => each.actor],
  ["Action", (each) => each.action],
  ["On", (each) => each.target],
  ["Detail and reason", (each) => [h("span.hint", {}, each.detail), " ", each.reason && h("q", {}, each.reason)], "long"],
];

export default function audit() {
  const search = filters(() => list.reload(),
    input("User", "actor", { type: "search" }), input("Patient id", "patient", { type: "search" }), h("button", {}, "Search"));
  const list = panel(() => get("/audit", { ...valuesOf(search), limit: LIMIT }), (found) => [
    table(COLUMNS, found, "Nothing matches. Give a whole name or id, or empty the fields."),
    found.length === LIMIT && hint(`The newest ${LIMIT}. Search more narrowly for older ones.`),
  ]);
  return [heading("Audit", adminTabs()), card(null, search, list)];
}
