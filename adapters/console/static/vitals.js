// What a tile and the bed view say of a bed as it is now.

import { alertPath } from "./api.js";
import { h, painter, priority } from "./dom.js";
import { capital, moment } from "./words.js";

export const RANKS = { none: 0, low: 1, medium: 2, high: 3 };
const SIGNAL = { good: "Good signal", noisy: "Noisy", off: "Lead off" };
const STILL_G = 0.05;
const WITHOUT_RATE = ["ventricular_fibrillation", "asystole"];
// Of those going on, the first names the rhythm.
const RHYTHMS = {
  ventricular_fibrillation: "VF",
  asystole: "Asystole",
  sustained_ventricular_tachycardia: "Sustained VT",
  ventricular_tachycardia: "VT",
  av_block: "AV block",
  idioventricular_rhythm: "Idioventricular",
  extreme_bradycardia: "Bradycardia",
  af_rvr_low_activity: "Rapid AF",
  af_rvr: "Rapid AF",
  atrial_flutter: "Flutter",
  supraventricular_tachycardia: "SVT",
  atrial_fibrillation: "AF",
  extreme_tachycardia: "Tachycardia",
  ventricular_bigeminy: "Bigeminy",
  ventricular_trigeminy: "Trigeminy",
  ventricular_quadrigeminy: "Quadrigeminy",
  bradycardia: "Bradycardia",
  tachycardia: "Tachycardia",
  paced_rhythm: "Paced",
  frequent_pvcs: "Frequent PVCs",
};
const SHORT_TITLES = {
  af_rvr: "Rapid AF",
  af_rvr_low_activity: "Rapid AF at rest",
  frequent_pvcs: "Frequent PVCs",
};

export const shortTitle = ({ kind, title }) => SHORT_TITLES[kind] ?? title;

/** The class of a stretch, or a note that something was not measured. These would drown the events. */
export const isBackground = ({ kind, priority }) => priority === "none" && /^(rhythm|multi_lead)_|_unavailable$/.test(kind);

/** Those that are open, and those that have ended and wait to be seen. */
export const alertsOf = (tile) =>
  tile.episodes.filter((each) => each.priority !== "none" && (each.alerting || each.end_s));

/** An alert that has ended ranks just below an open one of its priority. */
export const gravity = (alert) => RANKS[alert.priority] - (alert.alerting ? 0 : 0.5);
export const gravest = (alerts) => alerts.toSorted((a, b) => gravity(b) - gravity(a))[0];

/**
 * Elements for a bed's rate, its state in words and its alerts, and `update(tile)` for them all.
 * Past `lines`, alerts are only counted, unless they are open or of high priority.
 */
export function vitals(ward, lines = Infinity) {
  const rate = h("p.rate"), words = h("p.words"), alerts = h("ul.alerts");
  const paintRate = painter(rate, (value) => [h("span.unseen", {}, "Heart rate "), h("b", {}, value ?? "–"), "/min"]);
  const paintWords = painter(words, ([rhythm, ...rest]) => [h("b", {}, rhythm), rest.map((each) => each && h("span", {}, each))]);
  const paintAlerts = painter(alerts, ([listed, more]) =>
    [listed.map((alert) => alertLine(ward, alert)), more > 0 && h("li.more", {}, `and ${more} more that ended`)]);
  function update(tile) {
    const goingOn = tile.episodes.filter((each) => !each.end_s && !each.technical);
    const hasRate = !tile.silence && !goingOn.some((each) => WITHOUT_RATE.includes(each.kind));
    paintRate(hasRate ? tile.heart_rate : null);
    paintWords(tile.silence ? ["Not monitored", tile.standby?.reason] : inWords(tile, goingOn));
    const ranked = alertsOf(tile).sort((a, b) => gravity(b) - gravity(a));
    const alike = Map.groupBy(ranked, (each) => (each.alerting ? each.id : each.kind));
    const all = [...alike.values()].map((same) => ({ ...same[0], times: same.length }));
    const isDue = (each) => each.alerting || each.priority === "high";
    let spare = lines - all.filter(isDue).length;
    const listed = all.filter((each) => isDue(each) || spare-- > 0);
    paintAlerts([listed, ranked.length - listed.reduce((sum, each) => sum + each.times, 0)]);
  }
  return { rate, words, alerts, update };
}

function inWords({ quality, measurements: { activity } }, goingOn) {
  const named = Object.keys(RHYTHMS).find((kind) => goingOn.some((each) => each.kind === kind));
  const without = quality === "noisy" || quality === "off" ? "Rhythm unknown" : "No finding";
  const rhythm = RHYTHMS[named] ?? goingOn.find((each) => each.alerting)?.title ?? without;
  return [rhythm, SIGNAL[quality], activity == null ? null : activity > STILL_G ? "Active" : "Still"];
}

/** Ended alerts of one kind share a line, which leads to the newest. */
function alertLine(ward, alert) {
  const status = alert.verdict ? capital(alert.verdict) : !alert.alerting && "Ended";
  return h("li", { class: !alert.alerting && "ended" },
    h("a", { href: alertPath(ward, alert.id) },
      priority(alert.priority),
      h("b", {}, shortTitle(alert), alert.times > 1 && ` ×${alert.times}`),
      status && h("span.status", {}, status),
      h("span.time", {}, moment(alert.end_s ?? alert.start_s))));
}
