// Leads on ECG paper, at 25 mm/s and 10 mm/mV, and pleth and pressure under them.

import { isBackground, shortTitle } from "../vitals.js";
import { clock } from "../words.js";
import { blank, colour, cut, extent, stroke } from "./drawing.js";

const MM = 4;
export const PX_PER_S = 25 * MM;
const PX_PER_MV = 10 * MM;
/** Where the signal starts, after the calibration pulse. */
export const MARGIN_PX = 15 * MM;
const SQUARE = 5 * MM;
const PULSE_ROW_PX = 4 * SQUARE;
const PULSE_COLOURS = { pleth: "accent", pressure: "ventricular" };
const SCALE_STEP_MMHG = 20;
const BEAT_COLOURS = { V: "ventricular", F: "ventricular", S: "supraventricular" };
const BAD_SIGNAL = { n: "Noise", o: "Lead off" };

export const secondsIn = (widthPx) => (widthPx - MARGIN_PX) / PX_PER_S;

/** `signal` has leads, pulseWaves, beats and quality. Each of `marks` is [time, name]. */
export function drawPaper(canvas, width, { signal, startS, episodes, marks }) {
  const endS = startS + secondsIn(width), xOf = (s) => MARGIN_PX + (s - startS) * PX_PER_S;
  const bands = [...episodeBands(episodes), ...badStretches(signal.quality)]
    .filter((band) => band.startS < endS && band.endS > startS);
  const lines = Math.max(1, assignLines(bands));
  const beatsY = lines * SQUARE + 15;
  let bottom = (lines + 1) * SQUARE;
  const rows = signal.leads.map((whole) => {
    const lead = cut(whole, startS, endS), [low, high] = extent(lead);
    // Rows grow for a tall signal, which is never clipped or scaled down.
    const squares = Math.max(signal.leads.length > 3 ? 5 : 7, Math.ceil(((high - low) * PX_PER_MV) / SQUARE) + 1);
    const top = bottom;
    bottom += Math.min(squares, 24) * SQUARE;
    return { lead, top, bottom, middleMv: Math.round(low + high) / 2 };
  });
  const pulsesTop = Math.max(bottom, 9 * SQUARE);
  bottom = pulsesTop + signal.pulseWaves.length * PULSE_ROW_PX;

  const pen = blank(canvas, width, bottom + SQUARE);
  const write = (text, x, y, ink, textAlign = "left", weight = 600) => {
    Object.assign(pen, { font: `${weight} 12px system-ui, sans-serif`, fillStyle: colour(ink), textAlign });
    pen.fillText(text, x, y);
  };
  drawGrid(pen, width, bottom);
  for (const band of bands) {
    const left = Math.max(xOf(band.startS), MARGIN_PX), wide = Math.min(xOf(band.endS), width) - left;
    Object.assign(pen, { fillStyle: colour(band.ink), globalAlpha: band.alpha });
    pen.fillRect(left, 0, wide, bottom);
    pen.globalAlpha = 1;
    pen.fillRect(left, (band.line + 1) * SQUARE - 3, wide, 3);
    write(band.title, left + 4, band.line * SQUARE + 13, "ink");
  }
  for (const [timeS, label] of signal.beats) {
    if (timeS >= startS) write(label, xOf(timeS), beatsY, BEAT_COLOURS[label] ?? "soft", "center", label in BEAT_COLOURS ? 800 : 400);
  }
  for (const row of rows) {
    const middle = Math.round((row.top + row.bottom) / 2 / SQUARE) * SQUARE;
    drawCalibration(pen, middle + SQUARE);
    write(row.lead.name, 6, middle - SQUARE - 8, "ink");
    stroke(pen, row.lead, xOf, (mv) => middle - (mv - row.middleMv) * PX_PER_MV, 1.3);
  }
  for (const [at, whole] of signal.pulseWaves.entries()) {
    const wave = cut(whole, startS, endS), [low, high] = pulseScale(whole, wave), ink = PULSE_COLOURS[wave.kind];
    const top = pulsesTop + at * PULSE_ROW_PX + 8, tall = PULSE_ROW_PX - 16;
    stroke(pen, wave, xOf, (value) => top + ((high - value) / (high - low)) * tall, 1.3, ink);
    write(wave.name, 6, top + tall / 2 + 4, ink);
    if (wave.kind !== "pressure") continue;
    write(high, 6, top + 8, "soft", "left", 400);
    write(`${low} mmHg`, 6, top + tall, "soft", "left", 400);
  }
  for (let second = Math.ceil(startS / 2) * 2; second < endS - 0.7; second += 2) {
    write(clock(second), xOf(second) + 4, bottom + 15, "soft", "left", 400);
    pen.fillRect(Math.round(xOf(second)), bottom, 1, 14);
  }
  for (const [at, [timeS, name]] of marks.entries()) {
    if (timeS < startS || timeS > endS) continue;
    const x = Math.round(xOf(timeS)), flipped = x > width - 60;
    write(name, x + (flipped ? -5 : 6), bottom - 6 - 14 * at, "accent", flipped ? "right" : "left", 700);
    // Dashed, so that it cannot pass for a spike.
    for (let y = (lines + 1) * SQUARE; y < bottom; y += 10) pen.fillRect(x, y, 1.5, 4);
  }
}

/** Pleth has no unit, so it is scaled to the minute around: a lost pulse must not be magnified. */
function pulseScale(whole, shown) {
  const [low, high] = extent(whole.kind === "pleth" ? whole : shown);
  if (whole.kind === "pleth") return low < high ? [low, high] : [low - 1, low + 1];
  const from = Math.floor(low / SCALE_STEP_MMHG) * SCALE_STEP_MMHG;
  return [from, Math.max(Math.ceil(high / SCALE_STEP_MMHG) * SCALE_STEP_MMHG, from + 3 * SCALE_STEP_MMHG)];
}

function drawGrid(pen, width, height) {
  for (const [step, ink] of [[MM, "grid-minor"], [SQUARE, "grid-major"]]) {
    pen.fillStyle = colour(ink);
    for (let x = 0; x <= width; x += step) pen.fillRect(x, 0, 1, height);
    for (let y = 0; y <= height; y += step) pen.fillRect(0, y, width, 1);
  }
}

/** 1 mV for 200 ms. */
function drawCalibration(pen, y) {
  Object.assign(pen, { strokeStyle: colour("trace"), lineWidth: 1.3, lineJoin: "miter" });
  pen.stroke(new Path2D(`M8.5 ${y + 0.5} H${SQUARE + 0.5} v${-PX_PER_MV} h${0.2 * PX_PER_S} v${PX_PER_MV} h12`));
}

/** Noise and a lead off are shaded from each second's quality instead. */
function episodeBands(episodes) {
  return episodes.filter((each) => !isBackground(each) && !["noise", "lead_off"].includes(each.kind)).map((each) => ({
    title: shortTitle(each),
    startS: each.start_s,
    endS: each.end_s ?? Infinity,
    ink: each.priority === "none" ? "edge" : each.priority,
    alpha: each.priority === "high" ? 0.08 : 0.05,
  }));
}

function badStretches(quality) {
  const bands = [];
  for (const [fromS, letters] of quality) {
    for (const { 0: run, index } of letters.matchAll(/n+|o+/g)) {
      const title = BAD_SIGNAL[run[0]], startS = fromS + index, endS = startS + run.length, last = bands.at(-1);
      if (last?.title === title && startS - last.endS < 0.5) last.endS = endS;
      else bands.push({ title, startS, endS, ink: "edge", alpha: 0.25 });
    }
  }
  return bands;
}

/** Give each band the first line on which its title has room. Returns the number of lines. */
function assignLines(bands) {
  const takenUntilS = [];
  for (const band of bands.sort((a, b) => a.startS - b.startS)) {
    const free = takenUntilS.findIndex((s) => s <= band.startS);
    band.line = free < 0 ? takenUntilS.length : free;
    takenUntilS[band.line] = Math.max(band.endS, band.startS) + (band.title.length * 8) / PX_PER_S;
  }
  return takenUntilS.length;
}
