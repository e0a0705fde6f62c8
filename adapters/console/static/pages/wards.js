// The user's wards. Someone with one ward goes straight to it.

import { get, wardPath } from "../api.js";
import { card, h, heading, link, panel, state, table } from "../dom.js";
import { wardName } from "../words.js";

export default function wards({ me }) {
  if (me.wards.length === 1) {
    location.replace(wardPath(me.wards[0]));
    return state("Loading…");
  }
  const columns = [
    ["Ward", ({ name }) => h("b", {}, link(wardPath(name), wardName(name)))],
    ["Open alerts", openAlerts],
    ["", ({ name }) => link(`${wardPath(name)}/alerts`, "Review alerts"), "number"],
  ];
  const empty = "No ward has sent signal yet. Point a monitor at wardbeat, or try `wardbeat replay`, and its ward appears here.";
  return [heading("Wards"), card(null, panel(() => get("/wards"), (all) => table(columns, all, empty), 2000))];
}

function openAlerts({ open_alerts: counts }) {
  const given = ["high", "medium", "low"].filter((name) => counts[name]);
  return given.length ? h("div.row", {}, given.map((name) => h(`span.priority.${name}`, {}, `${counts[name]} ${name}`))) : "None";
}
