// Two legs over the paper, set by dragging across it, or moved with the arrow keys.

import { h } from "../dom.js";
import { MARGIN_PX, PX_PER_S } from "./paper.js";

const SAMPLE_S = 0.004;
const STEPS = { ArrowLeft: -1, ArrowRight: 1 };

/** `view()` gives the paper's { startS, seconds }, and `onUse` is told when measuring starts. */
export function calipers(sheet, view, onUse) {
  let legsS = null, held = null;
  const reading = h("output");
  const legs = ["First", "Second"].map((name, leg) =>
    h("div.leg", { role: "slider", tabindex: 0, "aria-label": `${name} caliper`, "aria-valuemin": 0, onkeydown: (event) => nudge(event, leg) }));
  const march = h("div.march"), element = h("div.calipers", { hidden: true }, march, legs, reading);
  sheet.append(element);

  const within = (timeS) => Math.min(Math.max(timeS, view().startS), view().startS + view().seconds);
  const timeAt = (event) => within(view().startS + (event.clientX - sheet.getBoundingClientRect().left - MARGIN_PX) / PX_PER_S);

  sheet.addEventListener("pointerdown", (event) => {
    if (event.button || view().startS == null) return;
    onUse();
    held = legs.indexOf(event.target);
    if (held < 0) [legsS, held] = [[timeAt(event), timeAt(event)], 1];
    sheet.setPointerCapture(event.pointerId);
  });
  sheet.addEventListener("pointermove", (event) => {
    if (held == null) return;
    legsS[held] = timeAt(event);
    draw();
  });
  sheet.addEventListener("lostpointercapture", () => {
    held = null;
    if (legsS && Math.abs(legsS[1] - legsS[0]) < 0.02) set(null);
  });

  function nudge(event, leg) {
    if (event.key === "Escape") set(null);
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    legsS[leg] = within(legsS[leg] + STEPS[event.key] * SAMPLE_S * (event.shiftKey ? 10 : 1));
    draw();
  }

  function set(timesS) {
    legsS = timesS;
    draw();
    if (legsS) legs[1].focus();
  }

  function draw() {
    element.hidden = !legsS;
    if (!legsS) return;
    const { startS, seconds } = view(), xs = legsS.map((s) => MARGIN_PX + (s - startS) * PX_PER_S);
    const ms = Math.round(Math.abs(legsS[1] - legsS[0]) * 1000);
    reading.value = ms < 150 ? `${ms} ms` : `${ms} ms · ${Math.round(60000 / ms)}/min`;
    reading.style.left = `${(xs[0] + xs[1]) / 2}px`;
    // The interval is marched out along the strip, to show whether a rhythm is regular.
    march.hidden = ms < 150;
    Object.assign(march.style, { backgroundSize: `${Math.abs(xs[1] - xs[0])}px`, backgroundPositionX: `${xs[0]}px` });
    for (const [at, leg] of legs.entries()) {
      leg.style.left = `${xs[at]}px`;
      Object.assign(leg, { ariaValueMax: Math.round(seconds * 1000), ariaValueNow: Math.round((legsS[at] - startS) * 1000), ariaValueText: reading.value });
    }
  }

  return { set, draw, isSet: () => Boolean(legsS) };
}
