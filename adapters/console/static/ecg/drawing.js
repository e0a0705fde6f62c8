// What all drawings of an ECG share.

const MISSING = -32768;
const colours = new Map();
const scheme = matchMedia("(prefers-color-scheme: dark)");
scheme.addEventListener("change", () => colours.clear());

/** One of the style sheet's colours, such as "trace". */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return colours.get(name);
}

/** Call `draw` when the element's width or the colour scheme changes. */
export function keepDrawn(element, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (element.clientWidth !== width) requestAnimationFrame(draw);
    width = element.clientWidth;
  }).observe(element);
  scheme.addEventListener("change", draw);
}

/** The API's trace as leads of { name, startS, endS, rateHz, mv }, with NaN for a missing sample. */
export function leadsOf({ leads, start_s: startS, rate_hz: rateHz }) {
  return Object.entries(leads).map(([name, base64]) => {
    const bytes = atob(base64), mv = new Float32Array(bytes.length / 2);
    for (let at = 0; at < mv.length; at++) {
      const uv = ((bytes.charCodeAt(2 * at + 1) << 24) >> 16) | bytes.charCodeAt(2 * at);
      mv[at] = uv === MISSING ? NaN : uv / 1000;
    }
    return { name, startS, endS: startS + mv.length / rateHz, rateHz, mv };
  });
}

/** Its pleth and pressure in the same form, with their `kind`, and their own unit in `mv`. */
export function pulseWavesOf({ pulse_waves: waves, start_s: startS }) {
  return waves.map(({ kind, name, rate_hz: rateHz, samples }) => {
    const bytes = new DataView(Uint8Array.from(atob(samples), (byte) => byte.charCodeAt(0)).buffer);
    const mv = Float32Array.from({ length: bytes.byteLength / 4 }, (_, at) => bytes.getFloat32(4 * at, true));
    return { kind, name, startS, rateHz, mv };
  });
}

/** The part of a lead between two times. */
export function cut(lead, startS, endS) {
  const [first, stop] = [startS, endS].map((s) => Math.max(0, Math.round((s - lead.startS) * lead.rateHz)));
  return { ...lead, startS: lead.startS + first / lead.rateHz, mv: lead.mv.subarray(first, stop) };
}

/** Lowest and highest sample, or zeros if all are missing. */
export function extent({ mv }) {
  let low = Infinity, high = -Infinity;
  for (const value of mv) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low > high ? [0, 0] : [low, high];
}

/** An empty canvas of this size in CSS pixels, sharp on any screen. */
export function blank(canvas, width, height) {
  const [wide, high] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== wide || canvas.height !== high) {
    Object.assign(canvas, { width: wide, height: high });
  }
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}

/** Missing samples leave a gap. Where many share a pixel, only the extremes are drawn, so no spike is lost. */
export function stroke(pen, { mv, startS, rateHz }, xOf, yOf, width, ink = "trace") {
  const left = xOf(startS), pxPerSample = (xOf(startS + 1) - left) / rateHz;
  const stride = Math.max(1, Math.floor(1 / pxPerSample));
  let down = false;
  pen.beginPath();
  for (let first = 0; first < mv.length; first += stride) {
    let low = first, high = first;
    for (let at = first + 1; at < first + stride && at < mv.length; at++) {
      if (mv[at] < mv[low]) low = at;
      if (mv[at] > mv[high]) high = at;
    }
    const wasDown = down;
    down = !Number.isNaN(mv[first]);
    if (!down) continue;
    const early = Math.min(low, high), late = Math.max(low, high);
    pen[wasDown ? "lineTo" : "moveTo"](left + early * pxPerSample, yOf(mv[early]));
    if (late !== early) pen.lineTo(left + late * pxPerSample, yOf(mv[late]));
  }
  Object.assign(pen, { strokeStyle: colour(ink), lineWidth: width, lineJoin: "bevel" });
  pen.stroke();
}
