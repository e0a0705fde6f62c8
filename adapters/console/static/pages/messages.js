// The journal: every message as it came.

import { api, get } from "../api.js";
import { card, facts, h, heading, hint, panel, table, tag } from "../dom.js";
import { action, checkbox, filters, input, show, valuesOf } from "../forms.js";
import { adminTabs } from "../navigation.js";
import { capital, count, when } from "../words.js";

const LIMIT = 100;

export default function messages() {
  const view = ({ id }) => action("View", async () => {
    const { summary, text } = await get(`/messages/${id}`);
    show(`Message ${id}`,
      facts([["Received", when(summary.received)], ["Source", summary.source], ["Size", count(summary.bytes, "byte")], ["Cause", summary.reason]]),
      h("pre.message", { tabindex: 0 }, text.replace(/\r\n?/g, "\n")));
  });
  const reprocess = ({ id }) => action("Reprocess", async () => {
    await api("POST", `/messages/${id}/reprocess`);
    list.reload();
    return `Message ${id} is accepted now.`;
  });
  const columns = [
    ["Received", (each) => when(each.received)],
    ["Source", (each) => each.source],
    ["Bed and patient", (each) => (each.place || each.patient) && [each.place, " ", h("span.hint", {}, each.patient)]],
    ["Status", (each) => [tag(capital(each.status), each.status === "rejected" && "error"), " ", each.reason], "long"],
    ["", (each) => h("div.row", {}, each.status === "rejected" && reprocess(each), view(each)), "actions"],
  ];
  const search = filters(() => list.reload(),
    input("Text", "text", { type: "search" }), input("Patient id", "patient", { type: "search", size: 12 }), input("Source", "source", { type: "search", size: 12 }),
    checkbox("Rejected only", "failed", new URLSearchParams(location.search).has("failed")), h("button", {}, "Search"));
  const list = panel(() => get("/messages", { ...valuesOf(search), limit: LIMIT }, 60000), (found) => [
    table(columns, found, "No message matches. Search more widely, or see under Feeds whether the source has received anything."),
    found.length === LIMIT && hint(`The newest ${LIMIT}. Search more narrowly for older ones.`),
  ]);
  return [heading("Messages", adminTabs()), card(null, search, list)];
}
