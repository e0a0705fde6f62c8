// Findings that wait for a sink, and dead letters.

import { api, get } from "../api.js";
import { button, card, h, heading, hint, panel, table, tag } from "../dom.js";
import { action, ask, reason } from "../forms.js";
import { adminTabs } from "../navigation.js";
import { count, nameAndUnit, when } from "../words.js";

const LIMIT = 200;

export default function outbox() {
  const retry = (text, entries) => action(text, async () => {
    const answer = await api("POST", "/outbox/retry", entries);
    list.reload();
    return `${count(answer.count, "finding")} will be sent again.`;
  });
  const discard = (text, entries, what) => button(text, () => ask(`Discard ${what}?`, [
    h("p", {}, "The receiver will never get what is discarded. The findings stay in wardbeat."), reason(),
  ], "Discard", async (values) => {
    const answer = await api("POST", "/outbox/discard", { ...entries, ...values });
    list.reload();
    return `${count(answer.count, "finding")} discarded.`;
  }), "danger");

  const columns = [
    ["Queued", (each) => when(each.queued)],
    ["Sink", (each) => each.sink],
    ["Finding", (each) => [nameAndUnit(each.kind)[0], " ", h("span.hint", {}, each.place, each.alert && `, alert ${each.alert}`)]],
    ["Cause", (each) => each.error ?? tag("In the queue"), "long"],
    ["", (each) => h("div.row", {}, each.state === "dead" && retry("Retry", { ids: [each.id] }), discard("Discard…", { ids: [each.id] }, "this finding")), "actions"],
  ];
  const load = () => Promise.all([get("/outbox", { dead: true, limit: LIMIT }), get("/outbox", { limit: 1000 })]);
  const list = panel(load, ([dead, all]) => {
    const waiting = all.filter((each) => each.state !== "dead").slice(0, LIMIT);
    const every = dead.length > 0 && h("div.row", {}, retry("Retry all", { all_dead: true }), discard("Discard all…", { all_dead: true }, "every dead letter"));
    const more = (some) => some.length === LIMIT && hint(`The first ${LIMIT}. Feeds has the full count.`);
    const hidden = all.length === 1000 && !waiting.length;
    return [
      card(null, h("div.heading", {}, h("h2", {}, "Dead letters"), every),
        table(columns, dead, "None. A finding that a receiver rejects is listed here, to be retried once the cause is fixed."), more(dead)),
      card("Waiting", table(columns, waiting, hidden ? "Retry or discard the dead letters to see what waits." : "The queue is empty. During an outage findings wait here, and are sent automatically afterwards."), more(waiting)),
    ];
  }, 3000);
  return [heading("Outbox", adminTabs()), list];
}
