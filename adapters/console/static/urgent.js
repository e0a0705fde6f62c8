// High-priority alerts that nobody has answered. They stay in sight on every page of their ward.

import { alertPath, get, repeat, wardPath } from "./api.js";
import { h, painter, priority } from "./dom.js";
import { shortTitle } from "./vitals.js";
import { bedTitle, byName } from "./words.js";

/** A bar across the window, so that it belongs to no tile. Returns a function that takes the open alerts. */
export function urgentBar(ward) {
  const element = document.body.appendChild(h("div.urgent", { role: "alert" }));
  const paint = painter(element, (links) => links.map(([id, text]) => h("a", { href: alertPath(ward, id) }, priority("high"), text)));
  return (alerts) => paint(alerts.filter((each) => each.priority === "high" && !each.verdict)
    .map((each) => [each.id, `${bedTitle(each)}: ${shortTitle(each)}`])
    .sort(([, a], [, b]) => byName(a, b)));
}

/** For a page that shows one bed or a list, while any other bed may arrest. */
export function urgentElsewhere(ward, shownId) {
  const show = urgentBar(ward);
  // The page itself tells of a lost connection.
  repeat(1000, () => get(`${wardPath(ward)}/alerts`, { open: true, limit: 1000 })
    .then((alerts) => show(alerts.filter((each) => each.id !== shownId)), () => {}));
}
