// A tile's moving trace. It is drawn once for each piece of signal, and the browser slides it along.
// It slides on out of sight when no more comes, so even a page that has hung shows no frozen trace.

import { h } from "../dom.js";
import { blank, extent, leadsOf, stroke } from "./drawing.js";

const PX_PER_S = 60;
const GONE_AFTER_S = 10;
// How far the right edge trails the newest sample when that arrives. It hides an uneven arrival.
const LAG_S = { least: 0.9, usual: 1.5, most: 2.4 };
// Never more gain than the first, or the hiss of asystole would look like fibrillation.
const HEIGHTS_MV = [1.5, 2, 3, 4, 6, 10];
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export function ribbon() {
  const canvas = h("canvas"), scale = h("span.scale", { title: "1 mV" }), name = h("span.lead");
  const element = h("div.ribbon", { "aria-hidden": "true" }, canvas, scale, name);
  let frame = null, motion = null, clockS = NaN;

  function show(trace, heightPx) {
    const [lead] = leadsOf(trace);
    canvas.hidden = !lead;
    if (!lead) return;
    frame = framed(extent(lead), frame);
    const pxPerMv = heightPx / frame.heightMv;
    const pen = blank(canvas, Math.round((lead.endS - lead.startS) * PX_PER_S), heightPx);
    stroke(pen, lead, (s) => (s - lead.startS) * PX_PER_S, (mv) => heightPx / 2 - (mv - frame.middleMv) * pxPerMv, 1.3);
    scale.style.height = `${pxPerMv}px`;
    if (name.textContent !== lead.name) name.textContent = lead.name;
    slide(lead.endS);
  }

  function slide(endS) {
    const nowMs = performance.now();
    let lagS = endS - (clockS + nowMs / 1000);
    if (!(lagS >= LAG_S.least && lagS <= LAG_S.most)) lagS = LAG_S.usual;
    clockS = endS - lagS - nowMs / 1000;
    const from = calm.matches ? 0 : Math.round(lagS * PX_PER_S), distance = from + GONE_AFTER_S * PX_PER_S;
    motion?.cancel();
    motion = canvas.animate(
      { transform: [`translateX(${from}px)`, `translateX(${from - distance}px)`] },
      // Whole pixels keep the line sharp.
      { duration: (1000 * distance) / PX_PER_S, easing: `steps(${calm.matches ? 2 : distance})`, fill: "forwards" },
    );
    motion.startTime = nowMs;
  }

  return { element, show };
}

/** The frame stays while the signal fits it, so that the trace does not hop about. */
function framed([low, high], old) {
  const heightMv = HEIGHTS_MV.find((each) => each > 1.2 * (high - low)) ?? HEIGHTS_MV.at(-1);
  const fits = old && low >= old.middleMv - old.heightMv / 2 && high <= old.middleMv + old.heightMv / 2;
  return fits && old.heightMv <= 1.5 * heightMv ? old : { heightMv, middleMv: (low + high) / 2 };
}
