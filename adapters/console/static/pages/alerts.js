// A ward's alerts, newest first. Of those that wait for someone, the gravest come first.

import { alertPath, get, wardPath } from "../api.js";
import { card, h, heading, hint, link, panel, priority, table, tag, verdictTag } from "../dom.js";
import { exportButton } from "../exports.js";
import { filters, select, valuesOf } from "../forms.js";
import { isClinician, wardTabs } from "../navigation.js";
import { RANKS } from "../vitals.js";
import { bedTitle, duration, seconds, wardName, when } from "../words.js";

const LIMIT = 200;
const VIEWS = {
  unjudged: ["To review", "No alert waits for review. Choose All to see those that were reviewed."],
  open: ["Open", "No alert is open. Choose All to see those that have ended."],
  all: ["All", "This ward has had no alerts. They appear here as they are raised."],
  shadow: ["Shadow", "There are no shadow alerts. An admin can put a plugin in shadow to try it out."],
};
const OUTBOX = { pending: ["Waiting to be sent", "warning"], dead: ["Not delivered", "error"] };

export default function alerts({ me, ward }) {
  const columns = [
    ["Raised", (each) => when(each.raised)],
    ["Priority", (each) => priority(each.priority)],
    ["Alert", (each) => h("b", {}, link(alertPath(ward, each.id), each.title))],
    ["Bed and patient", (each) => [bedTitle(each), " ", h("span.hint", {}, each.patient)]],
    ["Alerted for", (each) => (each.open ? tag("Open", "error") : duration(seconds(each.ended) - seconds(each.raised)))],
    ["Review", (each) => h("div.row", {}, verdictTag(each.verdict) ?? "–", each.outbox in OUTBOX && tag(...OUTBOX[each.outbox]))],
  ];
  const views = Object.entries(VIEWS).map(([name, [text]]) => [name, text]);
  const choice = filters(() => list.reload(), select("Show", "view", views, "unjudged"), isClinician(me) && exportButton(ward));
  const list = panel(
    async () => {
      const { view } = valuesOf(choice);
      const found = await get(`${wardPath(ward)}/alerts`, { limit: LIMIT, [view]: view === "all" ? null : true });
      if (view === "unjudged" || view === "open") found.sort((a, b) => RANKS[b.priority] - RANKS[a.priority]);
      return { view, found };
    },
    ({ view, found }) => [table(columns, found, VIEWS[view][1]), found.length === LIMIT && hint(`The newest ${LIMIT}. A bed's timeline reaches further back.`)],
    2000,
  );
  return [heading(wardName(ward), wardTabs(ward)), card(null, choice, list)];
}
