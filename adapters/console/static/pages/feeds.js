// The engine's state: problems, sources, sinks, a cluster's nodes, and beds that need attention.

import { get } from "../api.js";
import { card, facts, h, heading, link, notice, panel, table, tag } from "../dom.js";
import { adminTabs } from "../navigation.js";
import { duration, when } from "../words.js";

const number = (key) => ([, each]) => each[key].toLocaleString();
const SOURCES = [
  ["Source", ([name]) => h("b", {}, name)],
  ["State", ([, source]) => (source.silent ? tag("All beds silent", "error") : null)],
  ["Address", ([, source]) => source.address],
  ["Last heard", ([, source]) => when(source.heard) ?? "Never"],
  ["Accepted", number("accepted"), "number"],
  ["Rejected", number("rejected"), "number"],
  ["Refused", number("refused"), "number"],
];
const SINKS = [
  ["Sink", ([name]) => h("b", {}, name)],
  ["State", ([, sink]) => sinkState(sink)],
  ["Delivered", number("delivered"), "number"],
  ["Waiting", number("pending"), "number"],
  ["Dead letters", number("dead"), "number"],
];
const NODES = [
  ["Node", (each) => h("b", {}, each.node)],
  ["Roles", (each) => each.roles.join(", ")],
  ["Started", (each) => when(each.started)],
  ["Serves", (each) => each.serves.join(", ") || null, "long"],
];
const BED = ["Bed", (each) => (each.place || "No bed") + (each.facility ? ` at ${each.facility}` : "")];
const BEDS = [
  BED,
  ["Source", (bed) => bed.source],
  ["State", (bed) => ({ live: bed.late ? "Old signal" : "Live", silent: "Silent", standby: "Standby" })[bed.state]],
  ["In ADT", (bed) => (bed.in_census === false ? tag("Never named", "error") : bed.in_census && "Yes")],
  ["Last heard", (bed) => when(bed.heard)],
];
const BED_ALERTS = [
  BED,
  ["Alert", (alert) => (alert.deliberate ? [alert.title, " ", tag("Deliberately")] : tag(alert.title, "error"))],
  ["Source", (alert) => alert.source],
  ["Since", (alert) => when(alert.raised)],
];

function sinkState(sink) {
  if (sink.problem) return [tag("Failing", "error"), ` ${sink.problem}`];
  return sink.backlog_growing ? tag("Backlog growing", "error") : tag("No fault", "good");
}

export default function feeds({ me }) {
  return [heading("Feeds", adminTabs(me)), panel(() => get("/status"), draw, 2000)];
}

function draw(status) {
  const doubtful = status.beds.filter((bed) => bed.state !== "live" || bed.late || bed.in_census === false);
  return [
    status.problems.length ? status.problems.map((problem) => notice("warning", problem)) : notice("good", "The engine reports no problems."),
    status.bed_alerts.length > 0 && card("Open technical alerts", table(BED_ALERTS, status.bed_alerts)),
    card("Sources", table(SOURCES, Object.entries(status.sources), "No source is configured. Add one under [sources] in wardbeat.toml, and restart.")),
    card("Sinks", table(SINKS, Object.entries(status.sinks), "No sink is configured. Add one under [sinks] in wardbeat.toml, and restart.")),
    status.nodes.length > 0 && card("Nodes", table(NODES, status.nodes)),
    h("div.columns", {},
      card("Engine", facts([
        ["Started", when(status.started)],
        ["Live beds", status.beds.filter((bed) => bed.state === "live" && !bed.late).length],
        ["Messages waiting", status.backlog],
        ["Analysis behind by", duration(status.lag_s)],
        ["Rejected messages", link("/admin/messages?failed", status.rejected_messages?.toLocaleString() ?? "Unknown")],
      ])),
      card("Beds that need attention", table(BEDS, doubtful, "None. A bed shows here when it falls silent, is on standby, sends old signal or is unknown to ADT."))),
  ];
}
