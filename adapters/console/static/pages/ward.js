// A tile for each bed, gravest first.

import { get, repeat, stayPath } from "../api.js";
import { h, heading, notice, painter, state, useStyles } from "../dom.js";
import { ribbon } from "../ecg/ribbon.js";
import { followWard } from "../live.js";
import { wardTabs } from "../navigation.js";
import { urgentBar } from "../urgent.js";
import { alertsOf, gravest, gravity, vitals } from "../vitals.js";
import { bedTitle, byName, count, patientName, sameName, wardName } from "../words.js";

const DENSE_FROM = 21;
const TILE_LINES = 3;
const TRACE_PX = { roomy: 88, dense: 48 };

export default async function wardView({ ward }) {
  await useStyles("ward.css");
  document.querySelector("main").classList.add("wide");
  const grid = h("div.tiles"), empty = state("Loading…"), tally = h("p.tally"), showUrgent = urgentBar(ward);
  const paintTally = painter(tally, drawTally), shown = new Map();

  const banner = followWard(ward, true, ({ tiles, lost }) => {
    const density = tiles.length >= DENSE_FROM ? "dense" : "roomy";
    if (grid.dataset.density !== density) grid.dataset.density = density;
    const ids = new Set(tiles.map((tile) => tile.id));
    for (const id of shown.keys()) {
      if (ids.has(id)) continue;
      shown.get(id).element.remove();
      shown.delete(id);
    }
    for (const [place, tile] of tiles.toSorted(gravestFirst).entries()) {
      if (!shown.has(tile.id)) shown.set(tile.id, bedTile(ward));
      const { element, update } = shown.get(tile.id);
      update(tile, TRACE_PX[density]);
      if (grid.children[place] !== element) grid.insertBefore(element, grid.children[place] ?? null);
    }
    empty.hidden = tiles.length > 0;
    if (!empty.hidden) empty.textContent = "No bed of this ward is sending signal. If one should be, check its monitor, or ask an admin to look at the feeds.";

    const open = tiles.flatMap((tile) => alertsOf(tile).filter((each) => each.alerting).map((each) => ({ ...each, room: tile.room, bed: tile.bed })));
    const high = open.filter((each) => each.priority === "high");
    showUrgent(open);
    paintTally({ beds: tiles.length, silent: tiles.filter((tile) => tile.silence && !tile.standby).length, open: open.map((each) => each.priority).sort() });
    const title = `${lost ? "NOT LIVE · " : high.length ? `(${high.length} high) ` : ""}${wardName(ward)} · wardbeat`;
    if (document.title !== title) document.title = title;
  });
  return [heading(wardName(ward), tally, wardTabs(ward)), banner, blindSpots(ward), grid, empty];
}

function gravestFirst(a, b) {
  const rank = (tile) => Math.max(tile.standby ? -1 : 0, ...alertsOf(tile).map(gravity));
  return rank(b) - rank(a) || byName(bedTitle(a), bedTitle(b)) || byName(a.id, b.id);
}

function bedTile(ward) {
  const trace = ribbon(), { rate, words, alerts, update: updateVitals } = vitals(ward, TILE_LINES);
  const name = h("a"), patient = h("p.patient"), warning = h("p.warning");
  const element = h("article", {}, h("header", {}, h("h2", {}, name), patient, rate), h("div.screen", {}, trace.element, warning), words, alerts);
  const text = (part) => painter(part, (value) => value);
  const [paintName, paintPatient, paintWarning] = [name, patient, warning].map(text);

  function update(tile, tracePx) {
    const alert = gravest(alertsOf(tile));
    const marks = [alert?.priority, alert?.alerting && !alert.verdict && "unanswered", tile.silence && "silent", tile.delay && "delayed"];
    const className = ["tile", ...marks.filter(Boolean)].join(" ");
    if (element.className !== className) element.className = className;
    const href = tile.anchor && stayPath(ward, tile.anchor);
    if (href && name.getAttribute("href") !== href) name.href = href;
    paintName(bedTitle(tile));
    paintPatient(patientName(tile.patient));
    paintWarning(tile.silence ?? tile.delay ?? (tile.quality === "off" ? "Lead off" : null));
    updateVitals(tile);
    if (tile.trace) trace.show(tile.trace, tracePx);
  }
  return { element, update };
}

function drawTally({ beds, silent, open }) {
  const alerts = ["high", "medium", "low"].map((name) => {
    const number = open.filter((each) => each === name).length;
    return number > 0 && h(`span.priority.${name}`, {}, `${number} ${name}`);
  });
  return [h("span", {}, count(beds, "bed"), silent > 0 && `, ${silent} without signal`), alerts];
}

/** A quiet ward must not be taken for a well one when nothing looks for lethal rhythms. */
function blindSpots(ward) {
  const element = h("div");
  const paint = painter(element, (titles) => titles.length > 0 &&
    notice("warning", `This ward is not watched for: ${titles.join(", ")}. An admin can switch that on.`));
  repeat(30000, async () => {
    // The banner tells of a lost connection.
    const [catalogue, wards] = await Promise.all([get("/plugins"), get("/wards")]).catch(() => []);
    const choices = wards?.find((each) => sameName(each.name, ward))?.plugins;
    if (!choices) return;
    const unwatched = ({ name, episodes }) => episodes.filter((kind) =>
      kind.priority === "high" && (!choices[name]?.enabled || choices[name].settings.priorities?.[kind.name] === "none"));
    paint(catalogue.plugins.flatMap(unwatched).map((kind) => kind.title.toLowerCase()));
  });
  return element;
}
