// High-priority alerts that nobody has answered. They stay in sight on every page of their ward.

import { alertPath, get, repeat, wardPath } from "./api.js";
import { h, painter, priority } from "./dom.js";
import { shortTitle } from "./vitals.js";
import { bedTitle } from "./words.js";

/** `show(alerts)` takes the open ones, each with its room and bed. */
export function urgentBar(ward) {
  const element = h("div.urgent", { role: "alert" });
  const paint = painter(element, (links) => links.map(([id, text]) => h("a", { href: alertPath(ward, id) }, priority("high"), text)));
  const show = (alerts) => paint(alerts.filter((each) => each.priority === "high" && !each.verdict)
    .map((each) => [each.id, `${bedTitle(each)}: ${shortTitle(each)}`]));
  return { element, show };
}

/** For a page that shows one bed or a list, while any other bed may arrest. */
export function urgentElsewhere(ward, shownId) {
  const { element, show } = urgentBar(ward);
  // The page itself tells of a lost connection.
  repeat(1000, () => get(`${wardPath(ward)}/alerts`, { open: true, limit: 1000 })
    .then((alerts) => show(alerts.filter((each) => each.id !== shownId)), () => {}));
  return element;
}
