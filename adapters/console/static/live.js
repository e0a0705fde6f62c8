// Following a ward, and judging whether each bed's signal is live.

import { get, repeat, wardPath } from "./api.js";
import { h, notice, painter } from "./dom.js";
import { clock, moment } from "./words.js";

const ASK_EVERY_MS = 200;
const LOST_AFTER_S = 4;
const STALE_AFTER_S = 4;
const LONGEST_BLOCK_S = 15;
const DELAYED_S = 30;

/**
 * Calls `show({ tiles, lost })` with each answer, and twice a second while none comes. Each tile
 * gains `silence`, why it has no signal now, and `delay`, a warning that its signal is old.
 * Returns the banner that tells of a lost connection or a delayed analysis.
 */
export function followWard(ward, traces, show) {
  const banner = h("div.banner");
  const warn = painter(banner, (warning) => warning && notice("error", h("strong", {}, warning[0]), " ", warning[1]));
  const openedMs = Date.now();
  let answer = { tiles: [], now_s: 0, cursor: 0 }, heardMs = openedMs, cause = "wardbeat does not answer.";

  function judge() {
    const unheardS = Math.abs(Date.now() - heardMs) / 1000;
    const lost = unheardS > LOST_AFTER_S, nowS = answer.now_s + unheardS;
    if (lost) warn(["Not live.", `No update from the server since ${clock(heardMs / 1000)}, so alerts may be missing. ${cause} This page keeps trying.`]);
    else warn(answer.behind ? ["Delayed.", "The analysis is behind the monitors, so traces and alerts come late. Tell an admin."] : null);
    for (const tile of answer.tiles) {
      tile.silence = lost ? "No connection" : silenceOf(tile, nowS, Date.now() - openedMs < 2500);
      const isOld = tile.late || nowS - tile.end_s > DELAYED_S + tile.blockS;
      tile.delay = !tile.silence && isOld ? `Not live: signal of ${moment(tile.end_s)}` : null;
    }
    if (answer.now_s) show({ tiles: answer.tiles, lost });
    for (const tile of answer.tiles) tile.trace = null;
  }

  repeat(ASK_EVERY_MS, async () => {
    try {
      const before = new Map(answer.tiles.map((tile) => [tile.id, tile]));
      answer = await get(`${wardPath(ward)}/live`, { after: answer.cursor, traces }, 10000);
      for (const tile of answer.tiles) tile.blockS = blockOf(tile, before.get(tile.id));
      heardMs = Date.now();
    } catch (error) {
      cause = error.message;
    }
    judge();
  });
  setInterval(() => Math.abs(Date.now() - heardMs) > 500 && judge(), 500);
  document.addEventListener("visibilitychange", judge);
  return banner;
}

/** A monitor that sends ten seconds at a time is not silent in between. */
function blockOf(tile, before) {
  if (!before?.written_s) return 1;
  if (before.written_s === tile.written_s) return before.blockS;
  return Math.max(1, Math.min(tile.end_s - before.end_s, tile.written_s - before.written_s, LONGEST_BLOCK_S));
}

function silenceOf(tile, nowS, justOpened) {
  if (tile.standby) return `Standby until ${moment(tile.standby.expires_s)}`;
  if (!tile.written_s) return "No signal";
  const ageS = Math.abs(nowS - tile.written_s);
  if (!tile.ended && ageS <= STALE_AFTER_S + tile.blockS) return null;
  // A ward that nobody was watching is written only every ten seconds.
  return justOpened && !tile.ended ? "Waiting for signal" : `No signal since ${moment(tile.end_s)}`;
}
