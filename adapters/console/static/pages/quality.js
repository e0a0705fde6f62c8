// How often each plugin alerts and how often clinicians bear it out, with shadow beside live.

import { get, wardPath } from "../api.js";
import { card, h, heading, hint, link, panel, state, table } from "../dom.js";
import { exportButton } from "../exports.js";
import { filters, select, valuesOf } from "../forms.js";
import { isClinician } from "../navigation.js";
import { duration, figure, wardName } from "../words.js";

const PERIODS = [[1, "Today, in UTC"], [7, "7 days"], [30, "30 days"], [90, "90 days"]];

export default function quality({ me }) {
  const choice = filters(() => wards.reload(), select("Period", "days", PERIODS, 7));
  const wards = panel(
    () => Promise.all(me.wards.map(async (ward) => [ward, await get(`${wardPath(ward)}/quality`, valuesOf(choice))])),
    (all) => (all.length ? all.map(([ward, figures]) => wardCard(me, ward, figures)) : card(null, state("No ward has sent signal yet. Figures appear once one has."))),
  );
  return [
    heading("Alert quality", choice),
    wards,
    hint("A bed-day is 24 hours of analysed signal. The share confirmed is of those alerts that were confirmed or rejected. Shadow counts from its last change."),
  ];
}

function wardCard(me, ward, { live, shadow }) {
  const layers = [["", live], ...(shadow ? [["Shadow: ", shadow]] : [])];
  const names = [...new Set(layers.flatMap(([, layer]) => Object.keys(layer.plugins)))].sort();
  const rows = names.map((name) => [name, [name]]).concat(names.length > 1 ? [[h("b", {}, "All"), names]] : []);
  const columns = layers.flatMap(([prefix, layer]) => {
    const sum = (key, [, plugins]) => plugins.reduce((total, name) => total + (layer.plugins[name]?.[key] ?? 0), 0);
    const kind = prefix ? "number shadow" : "number";
    return [
      [prefix ? "Shadow alerts" : "Live alerts", (row) => figure(sum("alerts", row)), kind],
      ["Per bed-day", (row) => (layer.bed_days ? figure(sum("alerts", row) / layer.bed_days) : null), kind],
      ["Confirmed", (row) => share(sum("confirmed", row), sum("rejected", row)), kind],
    ];
  });
  const covered = ({ bed_days: days }) => (days < 1 ? `${duration(days * 86400)} of signal` : `${figure(days)} bed-days`);
  const title = h("h2", {}, link(`${wardPath(ward)}/alerts`, wardName(ward)), " ", h("span.hint", {}, covered(live), shadow && `; in shadow, ${covered(shadow)}`));
  return card(null,
    h("div.heading", {}, title, isClinician(me) && exportButton(ward)),
    table([["Plugin", ([name]) => name], ...columns], rows, "No alerts in this period. Choose a longer one."));
}

function share(confirmed, rejected) {
  const judged = confirmed + rejected;
  return judged ? [h("b", {}, `${Math.round((100 * confirmed) / judged)}%`), " ", h("span.hint", {}, `${confirmed} of ${judged}`)] : null;
}
