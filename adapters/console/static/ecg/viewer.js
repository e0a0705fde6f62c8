// One stay's signal: the paper, the minute around it, and the controls that move through it.

import { get } from "../api.js";
import { button, fill, h, hint, shortcuts } from "../dom.js";
import { moment } from "../words.js";
import { calipers } from "./calipers.js";
import { blank, colour, cut, extent, keepDrawn, leadsOf, pulseWavesOf, stroke } from "./drawing.js";
import { drawPaper, secondsIn } from "./paper.js";

const AROUND_S = 60;
const OVERVIEW_PX = 48;
const NOTHING = { leads: [], pulseWaves: [], beats: [], quality: [] };
const NO_SIGNAL = "No signal of this patient is retained for this time. Move to another.";

/**
 * `path` is the stay's. `onMove` is told when the user takes over, and `controls` join the toolbar.
 * A position is a time and the fraction of the paper's width at which that time lies.
 */
export function viewer(path, { onMove = () => {}, controls = [] }) {
  const canvas = h("canvas", { role: "img" }), overview = h("canvas.overview", { "aria-hidden": "true", onclick: jump });
  const message = h("p.message", { role: "status" }, "Loading…"), sheet = h("div.sheet", {}, canvas, message);
  let position = null, signal = NOTHING, loadedS = null, episodes = [], marks = [], latest = 0, problem = null;

  function view() {
    const seconds = secondsIn(sheet.clientWidth || 1000);
    return { seconds, startS: position && position.timeS - position.share * seconds };
  }
  const measure = calipers(sheet, view, onMove);

  /** Resolves once it is drawn. The old picture stays until then, under its own times. */
  async function show(timeS, share, reload = false) {
    const mine = ++latest, { seconds } = view(), startS = timeS - share * seconds;
    if (reload || loadedS == null || startS < loadedS || startS + seconds > loadedS + AROUND_S) {
      const isSame = timeS === position?.timeS && loadedS != null;
      const fromS = isSame ? loadedS : timeS - share * AROUND_S;
      const answer = await get(`${path}/signal`, { start_s: fromS, seconds: AROUND_S }).catch((error) => error);
      if (mine !== latest) return;
      problem = answer.message;
      [signal, loadedS] = problem ? [NOTHING, null] : [{ ...answer.trace, leads: leadsOf(answer.trace), pulseWaves: pulseWavesOf(answer.trace) }, fromS];
    }
    position = { timeS, share };
    draw();
  }

  function draw() {
    if (!position || !sheet.clientWidth) return;
    const { startS, seconds } = view();
    drawPaper(canvas, sheet.clientWidth, { signal, startS, episodes, marks });
    drawOverview(startS, seconds);
    measure.draw();
    const namesIn = (rows) => rows.filter((row) => cut(row, startS, startS + seconds).mv.some(Number.isFinite)).map((row) => row.name);
    const there = namesIn(signal.leads), pulses = namesIn(signal.pulseWaves);
    canvas.ariaLabel = `ECG from ${moment(startS)}, leads: ${there.join(", ") || "none"}${pulses.length ? `; pulse: ${pulses.join(", ")}` : ""}`;
    fill(message, problem ?? (!there.length && NO_SIGNAL));
  }

  function drawOverview(startS, seconds) {
    const width = sheet.clientWidth, pen = blank(overview, width, OVERVIEW_PX), [lead] = signal.leads;
    if (!lead) return;
    const xOf = (s) => ((s - loadedS) * width) / AROUND_S, [low, high] = extent(lead);
    pen.fillStyle = colour("accent-wash");
    pen.fillRect(xOf(startS), 0, (seconds * width) / AROUND_S, OVERVIEW_PX);
    pen.fillStyle = colour("accent");
    for (const [timeS] of marks) pen.fillRect(xOf(timeS), 0, 2, OVERVIEW_PX);
    const pxPerMv = (OVERVIEW_PX - 6) / Math.max(high - low, 1.5);
    stroke(pen, lead, xOf, (mv) => OVERVIEW_PX / 2 - (mv - (low + high) / 2) * pxPerMv, 0.8);
  }

  function go(timeS, share = 0.3) {
    onMove();
    return show(timeS, share);
  }

  function jump(event) {
    if (loadedS != null) go(loadedS + (event.offsetX / overview.clientWidth) * AROUND_S, 0.5);
  }

  function page(direction) {
    const { startS, seconds } = view();
    if (position) go(startS + seconds * (0.5 + direction * 0.75), 0.5);
  }

  /** They open on the two beats nearest the middle. */
  function toggleCalipers() {
    if (measure.isSet() || !position) return measure.set(null);
    onMove();
    const { startS, seconds } = view(), fromS = startS + 0.4 * seconds;
    const beatsS = signal.beats.map(([timeS]) => timeS).filter((s) => s > fromS && s < startS + seconds);
    measure.set(beatsS.length > 1 ? beatsS.slice(0, 2) : [fromS, fromS + 1]);
  }

  keepDrawn(sheet, draw);
  shortcuts({ arrowleft: () => page(-1), arrowright: () => page(1) });
  const toolbar = h("div.row.toolbar", {},
    button("← Earlier", () => page(-1)), button("Later →", () => page(1)), controls, button("Calipers", toggleCalipers),
    h("span.hint", {}, "25 mm/s · 10 mm/mV"));
  const legend = hint("Drag across the paper to measure. Beats as the model labelled them: N normal, S supraventricular, V ventricular, F fusion, Q paced or not classed.");
  return {
    element: h("div.viewer", {}, toolbar, sheet, overview, legend),
    show,
    go,
    view,
    refresh: () => position && show(position.timeS, position.share, true),
    putCalipersAway: () => measure.set(null),
    annotate(newEpisodes, newMarks = []) {
      [episodes, marks] = [newEpisodes, newMarks];
      draw();
    },
  };
}
