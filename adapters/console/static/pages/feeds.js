// The engine's state: problems, sources, sinks, a cluster's nodes, and beds that are not live.

import { get } from "../api.js";
import { card, facts, h, heading, link, notice, panel, table, tag } from "../dom.js";
import { adminTabs } from "../navigation.js";
import { duration, when } from "../words.js";

const number = (key) => ([, each]) => each[key].toLocaleString();
const SOURCES = [
  ["Source", ([name]) => h("b", {}, name)],
  ["Address", ([, source]) => source.address],
  ["Last heard", ([, source]) => when(source.heard) ?? "Never"],
  ["Accepted", number("accepted"), "number"],
  ["Rejected", number("rejected"), "number"],
  ["Refused", number("refused"), "number"],
];
const SINKS = [
  ["Sink", ([name]) => h("b", {}, name)],
  ["State", ([, sink]) => (sink.problem ? [tag("Held", "error"), ` ${sink.problem}`] : tag("No fault", "good"))],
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
const BEDS = [
  ["Bed", (bed) => bed.place],
  ["State", (bed) => (bed.state === "live" ? "Old signal" : { silent: "Silent", standby: "Standby" }[bed.state])],
  ["Last heard", (bed) => when(bed.heard)],
];

export default function feeds({ me }) {
  return [heading("Feeds", adminTabs(me)), panel(() => get("/status"), draw, 2000)];
}

function draw(status) {
  const doubtful = status.beds.filter((bed) => bed.state !== "live" || bed.late);
  return [
    status.problems.length ? status.problems.map((problem) => notice("warning", problem)) : notice("good", "The engine reports no problems."),
    card("Sources", table(SOURCES, Object.entries(status.sources), "No source is configured. Add one under [sources] in wardbeat.toml, and restart.")),
    card("Sinks", table(SINKS, Object.entries(status.sinks), "No sink is configured. Add one under [sinks] in wardbeat.toml, and restart.")),
    status.nodes.length > 0 && card("Nodes", table(NODES, status.nodes)),
    h("div.columns", {},
      card("Engine", facts([
        ["Started", when(status.started)],
        ["Live beds", status.beds.length - doubtful.length],
        ["Messages waiting", status.backlog],
        ["Analysis behind by", duration(status.lag_s)],
        ["Rejected messages", link("/admin/messages?failed", status.rejected_messages.toLocaleString())],
      ])),
      card("Beds that are not live", table(BEDS, doubtful, "None. A bed shows here when it falls silent, is on standby or sends old signal."))),
  ];
}
