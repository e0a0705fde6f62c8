// One alert: its strip, why it fired, where it went, and a clinician's verdict.

import { alertPath, api, get, repeat, stayPath, wardPath } from "../api.js";
import { announce, button, card, facts, fill, h, heading, hint, link, notice, painter, priority, shortcuts, tag, useStyles, verdictTag } from "../dom.js";
import { viewer } from "../ecg/viewer.js";
import { ask, attempt, input } from "../forms.js";
import { isClinician } from "../navigation.js";
import { RULES } from "../rules.js";
import { effectiveSettings } from "../settings.js";
import { RANKS } from "../vitals.js";
import { bedTitle, duration, figure, moment, nameAndUnit, patientName, sameName, seconds, wardName, when } from "../words.js";

const DELIVERY = { delivered: ["Delivered", "good"], pending: ["Waiting", "warning"], dead: ["Refused", "error"], discarded: ["Discarded", "error"] };
const CONSEQUENCES = {
  confirmed: "The EHR's Observation becomes final.",
  rejected: "The EHR's Observation and Flag are marked as entered in error.",
};
/** How long after an alert its signal and beat labels may still be arriving. */
const GROWING_MS = 75000;

export default async function alertReview({ me, ward, alert: id }) {
  const path = alertPath(ward, id), stay = stayPath(ward, id);
  let [full, { plugins }, wards] = await Promise.all([get(path), get("/plugins"), get("/wards"), useStyles("ecg.css")]);
  const { title, start, raised, plugin } = full.alert, [onsetS, raisedS] = [start, raised].map(seconds);
  const marks = [[onsetS, "Onset"], [raisedS, "Alert"]];
  const ecg = viewer(stay, { controls: [button("Onset", () => ecg.go(onsetS)), button("Alert", () => ecg.go(raisedS, 0.8))] });

  const place = h("p.place"), standing = h("p"), events = h("div"), delivery = h("div"), problem = h("div");
  const painters = [[place, (each) => drawPlace(ward, each)], [standing, drawStanding], [events, drawEvents], [delivery, drawDelivery]]
    .map(([element, draw]) => painter(element, draw));
  let changes = 0;
  function show(newest) {
    full = newest;
    changes++;
    for (const paint of painters) paint(full);
    acknowledge.disabled = Boolean(full.review);
  }

  async function review(verdict, note) {
    show(await api("PUT", `${path}/review`, { verdict, note }));
    return `${title}: ${verdict}.`;
  }

  /** A dialog stands between a stray key and the patient's chart. */
  function judge(verdict, verb) {
    const { alert, shadow } = full, required = verdict === "rejected" && alert.open && alert.priority === "high";
    ask(`${verb} ${title.toLowerCase()}?`, [
      h("p", {}, h("b", {}, `${bedTitle(alert)}, ${patientName(alert.patient)}. `), shadow ? "It is a shadow alert, so nothing is sent." : CONSEQUENCES[verdict]),
      required && notice("warning", "It is still being detected. Look at the patient first, and say why it is false."),
      input(required ? "Note" : "Note, if any", "note", { required, maxlength: 1000, autocomplete: "off" }),
    ], verb, ({ note }) => review(verdict, note));
  }

  /** The gravest and newest that waits. Those passed over in this tab come round again last. */
  async function next() {
    const waiting = (await get(`${wardPath(ward)}/alerts`, { unjudged: true, shadow: full.shadow, limit: 1000 }))
      .filter((each) => each.id !== id && !each.technical)
      .sort((a, b) => RANKS[b.priority] - RANKS[a.priority]);
    const passed = [id, ...JSON.parse(sessionStorage.passed ?? "[]")];
    const unseen = waiting.find((each) => !passed.includes(each.id)), chosen = unseen ?? waiting[0];
    sessionStorage.passed = JSON.stringify(unseen ? passed.slice(0, 1000) : []);
    if (chosen) location.assign(alertPath(ward, chosen.id));
    else announce("No other alert waits for review.");
  }

  const keys = {};
  function keyed(text, key, act, kind) {
    const element = h("button", { type: "button", class: kind, "aria-keyshortcuts": key, onclick: act }, text, h("kbd", { "aria-hidden": "true" }, key));
    keys[key.toLowerCase()] = () => element.isConnected && element.click();
    return element;
  }
  const acknowledge = keyed("Acknowledge", "A", () => attempt(() => review("acknowledged")));
  const verdicts = [acknowledge, keyed("Confirm", "C", () => judge("confirmed", "Confirm"), "primary"), keyed("Reject", "R", () => judge("rejected", "Reject"), "danger")];
  const buttons = h("div.row", {}, isClinician(me) && verdicts, keyed("Next", "N", () => attempt(next)));
  shortcuts(keys);

  show(full);
  queueMicrotask(() => ecg.show(onsetS, 0.3));
  const openedMs = Date.now();
  repeat(2000, async () => {
    const before = changes, growing = Date.now() - openedMs < GROWING_MS;
    try {
      const newest = await get(path);
      // A verdict given meanwhile is newer than this answer.
      if (changes === before) show(newest);
      if (growing) {
        const { episodes } = await get(`${stay}/history`, { start_s: onsetS - 600, seconds: Math.min(raisedS - onsetS + 1200, 86400) });
        ecg.annotate(episodes, marks);
        await ecg.refresh();
      }
      fill(problem);
    } catch (error) {
      if (!problem.firstChild) fill(problem, notice("error", `This page may be out of date. ${error.message}`));
    }
  });

  const detector = plugins.find((each) => each.name === plugin), choices = wards.find((each) => sameName(each.name, ward));
  const layers = [choices?.plugins[plugin], full.shadow && choices?.shadow[plugin]];
  return [
    heading(title, place, link(`${stay}?at=${onsetS}`, "Open the bed at this time")),
    problem,
    card(null, h("div.verdict", {}, standing, buttons), ecg.element),
    h("div.columns", {},
      card("Why it fired", drawCause(full, detector, detector && effectiveSettings(detector, ...layers))),
      card("When", events),
      card("Delivery", delivery)),
  ];
}

const drawPlace = (ward, { alert }) => [
  priority(alert.priority), " ", h("b", {}, `${bedTitle(alert)} · ${patientName(alert.patient)}`), " · ", link(wardPath(ward), wardName(ward)),
];

function drawStanding({ alert, review, shadow }) {
  return [
    shadow && [tag("Shadow"), " "],
    alert.open ? tag("Open", "error") : tag("Ended"), " ",
    review ? [verdictTag(review.verdict), ` by ${review.by}, ${moment(review.time)}`, review.note && [": ", h("q", {}, review.note)]] : "Not reviewed yet",
  ];
}

function drawCause({ alert, plugin_version: version }, detector, settings) {
  const rule = RULES[alert.kind]?.replace(/\{(\w+)\}/g, (_, name) => settings?.[name] ?? "?");
  const details = Object.entries(alert.details).map(([key, value]) => {
    const [name, unit] = nameAndUnit(key);
    return [name, typeof value === "number" ? `${figure(value)} ${unit}` : String(value)];
  });
  return [
    h("p.rule", {}, rule ?? detector?.summary),
    facts([...details, ["Plugin and model", `${alert.plugin}, version ${version}`]]),
    rule !== RULES[alert.kind] && hint("The limits are the ward's as they are now, without any override for this patient."),
  ];
}

function drawEvents({ alert, end }) {
  const after = (time) => time && [when(time), ` (+${duration(seconds(time) - seconds(alert.start))})`];
  return [
    facts([["Onset", when(alert.start)], ["Alert", after(alert.raised)], ["Episode ended", after(end) ?? "Not yet"]]),
    alert.late && hint("The signal was old when it arrived, so this may have paged nobody."),
  ];
}

function drawDelivery({ deliveries, shadow }) {
  if (shadow) return h("p.rule", {}, "A shadow alert is recorded, and sent nowhere.");
  if (!deliveries.length) return notice("warning", "No sink is configured for this alert, so it shows only here. An admin can add one.");
  return [
    facts(deliveries.map(({ sink, state, error }) => [sink, [tag(...DELIVERY[state]), error && ` ${error}`]])),
    deliveries.some(({ state }) => state !== "delivered") && hint("Pending deliveries are retried automatically. An admin finds the rest in the outbox."),
  ];
}
