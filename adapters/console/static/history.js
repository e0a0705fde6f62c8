// A stay's episodes and trends, in rows over one time axis. A click on any row goes to that time.

import { h, hint } from "./dom.js";
import { colour } from "./ecg/drawing.js";
import { RANKS, shortTitle } from "./vitals.js";
import { clock, figure, moment } from "./words.js";

const AXIS_PX = 48;
const SERIES = [["accent", []], ["ventricular", [6, 3]], ["supraventricular", [2, 3]], ["ink", [10, 3, 2, 3]], ["low", [12, 6]], ["edge", []]];
const UNITS = { "[g]": "g", 1: "" };
// The range is the least that a chart shows, so that a steady value looks steady.
const TRENDS = [
  { title: "Heart rate", kinds: /^heart_rate$/, range: [40, 120], text: (value) => value.toFixed(0) },
  { title: "Ectopy", kinds: /^(pvc|sveb)_rate$/, range: [0, 10], firstSeries: 1 },
  { title: "AF burden", kinds: /^af_burden$/, range: [0, 100] },
  { title: "Activity", kinds: /^activity$/, range: [0, 0.1], text: (value) => value.toFixed(2) },
  { title: "QTc", kinds: /^qtc$/, range: [350, 520] },
  { title: "Risks", kinds: /_risk$/, range: [0, 1], text: (value) => `${Math.round(100 * value)}%` },
];
const NAMES = {
  pvc_rate: "Ventricular",
  sveb_rate: "Supraventricular",
  af_risk: "AF",
  svt_risk: "SVT",
  vt_risk: "VT",
  bradycardia_risk: "Bradycardia",
  rvr_risk: "Rapid AF",
  rvr_low_activity_risk: "Rapid AF at rest",
};

/** Draws into an element that is on the page. Returns a function that frees the charts. */
export function drawHistory(element, { episodes, trends, startS, endS }, go) {
  const timeAt = (event) => startS + (event.offsetX / event.currentTarget.clientWidth) * (endS - startS);
  const lanes = [...Map.groupBy(episodes, (each) => each.kind).values()];
  const rank = (lane) => lane.reduce((most, each) => Math.max(most, RANKS[each.priority]), 0);
  lanes.sort((a, b) => rank(b) - rank(a));

  const kinds = Object.keys(trends).sort();
  const usual = TRENDS.map((trend) => ({ ...trend, kinds: kinds.filter((kind) => trend.kinds.test(kind)) }));
  const others = kinds.filter((kind) => !TRENDS.some((trend) => trend.kinds.test(kind)))
    .map((kind) => ({ title: trends[kind].title, kinds: [kind], range: [0, 0] }));
  const rows = [...usual, ...others].filter((trend) => trend.kinds.length).map((trend) => trendRow(trend, trends));
  const absent = usual.filter((trend) => !trend.kinds.length).map((trend) => trend.title);

  element.replaceChildren(
    ...lanes.map((lane) => laneRow(lane, startS, endS, timeAt, go)),
    ...rows.map((row) => row.element),
    hint(!lanes.length && "No episodes in this span. ", absent.length > 0 &&
      `Not measured in this span: ${absent.join(", ")}. Each needs its plugin on, and a minute or more of its signal.`),
  );
  const charts = rows.map((row) => row.plot(startS, endS));
  for (const chart of charts) chart.over.addEventListener("click", (event) => go(timeAt(event)));
  return () => charts.forEach((chart) => chart.destroy());
}

function laneRow(lane, startS, endS, timeAt, go) {
  const percent = (s) => (100 * (Math.min(Math.max(s, startS), endS) - startS)) / (endS - startS);
  const marks = lane.map((each) => {
    const mark = h(`i.${each.priority}`, { title: `${each.title}, ${moment(each.start_s)}` });
    Object.assign(mark.style, { left: `${percent(each.start_s)}%`, width: `${percent(each.end_s ?? endS) - percent(each.start_s)}%` });
    return mark;
  });
  // An episode may be far thinner than a finger, so a click near its start goes to that.
  function onclick(event) {
    const timeS = timeAt(event), nearS = (14 / event.currentTarget.clientWidth) * (endS - startS);
    const [nearest] = lane.map((each) => each.start_s).sort((a, b) => Math.abs(a - timeS) - Math.abs(b - timeS));
    go(Math.abs(nearest - timeS) < nearS ? nearest : timeS);
  }
  return h("div.track", {}, h("p", {}, shortTitle(lane[0]), lane.length > 1 && h("span.hint", {}, ` ×${lane.length}`)), h("div.lane", { onclick }, marks));
}

function trendRow({ title, kinds, range, firstSeries = 0, text = figure }, trends) {
  const styleOf = (at) => (firstSeries + at) % SERIES.length;
  const unit = UNITS[trends[kinds[0]].unit] ?? trends[kinds[0]].unit;
  const values = kinds.map(() => h("b")), box = h("div.chart", { role: "img", "aria-label": `Trend of ${title}` });
  const keys = kinds.map((kind, at) => h("span.key", {},
    kinds.length > 1 && [h(`i.series-${styleOf(at)}`), NAMES[kind] ?? trends[kind].title, " "], values[at], ` ${unit}`));

  /** Under the pointer, or else the latest. */
  function showValues(chart) {
    for (const [at, kind] of kinds.entries()) {
      const value = chart.cursor.idx == null ? trends[kind].values.at(-1) : chart.data[at + 1][chart.cursor.idx];
      values[at].textContent = value == null ? "–" : text(value);
    }
  }

  function plot(startS, endS) {
    const axis = { stroke: colour("soft"), font: "11px system-ui, sans-serif", grid: { stroke: colour("line"), width: 1 }, ticks: { show: false }, gap: 5 };
    const tick = (s) => (endS - startS > 86400 ? `${new Date(s * 1000).toLocaleDateString([], { weekday: "short" })} ` : "") + clock(s).slice(0, 5);
    const series = kinds.map((_, at) => {
      const [ink, dash] = SERIES[styleOf(at)];
      return { stroke: colour(ink), dash, width: 1.75, points: { size: 4, fill: colour(ink) } };
    });
    const chart = new uPlot({
      width: box.clientWidth,
      height: Math.max(96, 22 * kinds.length + 24),
      padding: [8, 0, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: "history" } },
      scales: { x: { range: [startS, endS] }, y: { range: (_, low, high) => [Math.min(low, range[0]), Math.max(high * 1.05, range[1]) || 1] } },
      axes: [{ ...axis, size: 22, space: 90, values: (_, times) => times.map((s) => (s - startS > (endS - startS) / 25 ? tick(s) : "")) }, { ...axis, side: 1, size: AXIS_PX, space: 20, values: (_, levels) => levels.map((level) => text(level)) }],
      series: [{}, ...series],
      hooks: { setCursor: [showValues] },
    }, uPlot.join(kinds.map((kind) => withGaps(trends[kind]))), box);
    showValues(chart);
    return chart;
  }
  return { element: h("div.track", {}, h("p", {}, h("b", {}, title), keys), box), plot };
}

/** A line must not bridge a time in which nothing was measured. */
function withGaps({ times_s: timesS, values }) {
  const points = timesS.map((timeS, at) => [timeS, values[at]]).sort(([a], [b]) => a - b);
  const steps = points.slice(1).map(([timeS], at) => timeS - points[at][0]);
  const usualS = steps.toSorted((a, b) => a - b)[Math.floor((steps.length - 1) / 2)];
  const broken = points.flatMap((point, at) => (steps[at] > 2.5 * usualS ? [point, [point[0] + usualS, null]] : [point]));
  return [broken.map(([timeS]) => timeS), broken.map(([, value]) => value)];
}
