// One patient in one bed: live, or scrolled back through what is retained.

import { alertPath, get, repeat, stayPath, wardPath } from "../api.js";
import { askOverride, askStandby, resumeButton } from "../care.js";
import { button, card, fill, h, heading, hint, link, notice, painter, priority, shortcuts, table, useStyles, verdictTag } from "../dom.js";
import { keepDrawn } from "../ecg/drawing.js";
import { viewer } from "../ecg/viewer.js";
import { action, filters, select, valuesOf } from "../forms.js";
import { drawHistory } from "../history.js";
import { followWard } from "../live.js";
import { isClinician } from "../navigation.js";
import { isBackground, vitals } from "../vitals.js";
import { bedTitle, duration, moment, patientName, wardName, when } from "../words.js";

const SPANS = [[600, "10 minutes"], [3600, "1 hour"], [21600, "6 hours"], [86400, "24 hours"], [259200, "3 days"]];
const LISTED = 50;

export default async function bedView({ me, ward, anchor }) {
  const path = stayPath(ward, anchor);
  const [stay] = await Promise.all([get(path), ...["ward.css", "ecg.css", "vendor/uPlot.min.css"].map(useStyles)]);
  const wantedS = Number(new URLSearchParams(location.search).get("at"));
  let following = !wantedS, tile = null, drawnS = null, drawing = false;

  const now = vitals(ward), status = h("p.standing"), care = h("div.row"), live = button("Live", goLive);
  const ecg = viewer(path, { onMove: () => setFollowing(false), controls: live });
  const past = pastOf(ward, path, ecg, () => tile?.end_s ?? stay.time_s + 60);
  const paintStatus = painter(status, ([kind, text]) => h("span", { class: kind }, text));
  const paintCare = painter(care, (bed) => bed && isClinician(me) && [
    bed.patient && action("Override…", () => askOverride(ward, [bed])),
    bed.standby ? resumeButton(ward, bed) : (bed.bed || bed.room) && button("Standby…", () => askStandby(ward, [bed])),
  ]);

  function setFollowing(value) {
    following = value;
    showStanding();
  }

  function goLive() {
    drawnS = null;
    ecg.putCalipersAway();
    past.toPresent();
    setFollowing(true);
  }

  function showStanding() {
    const warning = tile ? tile.silence ?? tile.delay : "This patient is not monitored in this bed now";
    live.ariaPressed = following && !warning;
    ecg.element.classList.toggle("frozen", following && Boolean(tile?.silence));
    if (!following) paintStatus(["past", "Looking back, not live"]);
    else paintStatus(warning ? ["stale", warning] : ["live", "Live"]);
    past.mark();
  }

  async function drawNewest() {
    const endS = tile?.end_s ?? stay.time_s;
    if (!following || drawing || endS === drawnS) return;
    [drawing, drawnS] = [true, endS];
    await ecg.show(endS, 1, true);
    drawing = false;
  }

  const banner = followWard(ward, false, ({ tiles }) => {
    const before = tile;
    tile = tiles.find((each) => each.id === stay.id);
    now.update(tile ?? { episodes: [], silence: true });
    paintCare(tile ? { room: tile.room, bed: tile.bed, patient: tile.patient, authority: tile.authority, standby: tile.standby } : null);
    if (before === null || JSON.stringify(before?.episodes) !== JSON.stringify(tile?.episodes)) past.load();
    showStanding();
    drawNewest();
  });
  if (wantedS) ecg.show(wantedS, 0.3);
  shortcuts({ l: goLive });
  const place = h("p.place", {}, h("b", {}, patientName(stay.patient)), " · ", link(wardPath(ward), wardName(ward)));
  return [
    heading(bedTitle(stay), place, care),
    banner,
    card(null, h("div.present", {}, now.rate, now.words, status), now.alerts, ecg.element),
    past.elements,
  ];
}

/** Whether all that is known of the stay fits the shortest span. */
function isShort({ episodes, trends }, endS) {
  const firstsS = [episodes[0]?.start_s, ...Object.values(trends).map((trend) => trend.times_s[0])];
  return !firstsS.some((timeS) => timeS < endS - SPANS[0][0]);
}

/** The timeline, the trends and the list of episodes. `newestS()` is where the signal ends. */
function pastOf(ward, path, ecg, newestS) {
  const tracks = h("div"), marker = h("div.marker"), list = h("div"), span = h("span.hint"), problem = h("div");
  const choice = filters(load, select("Span", "seconds", SPANS, 3600), button("← Earlier span", () => shift(-1)), button("Later span →", () => shift(1)));
  const seconds = () => Number(valuesOf(choice).seconds);
  let history = null, pinnedEndS = null, loadedMs = 0, latest = 0, free = () => {};

  function go(timeS) {
    ecg.go(timeS).then(mark);
    ecg.element.scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  function shift(direction) {
    const endS = (pinnedEndS ?? newestS()) + direction * seconds();
    pinnedEndS = endS < newestS() ? endS : null;
    load();
  }

  async function load() {
    const mine = ++latest, endS = pinnedEndS ?? newestS(), startS = endS - seconds();
    loadedMs = Date.now();
    const answer = await get(`${path}/history`, { start_s: startS, seconds: seconds() + 60 }, 60000).catch((error) => error);
    if (mine !== latest) return;
    fill(problem, answer.message && notice("error", answer.message, " ", button("Try again", load)));
    if (answer.message) return;
    if (!history && isShort(answer, endS) && seconds() > SPANS[0][0]) {
      choice.elements.seconds.value = SPANS[0][0];
      return load();
    }
    history = { ...answer, startS, endS };
    span.textContent = `${moment(startS)} to ${moment(endS)}`;
    ecg.annotate(history.episodes);
    paintList(history.episodes.filter((each) => !isBackground(each)).reverse());
    draw();
  }

  function draw() {
    if (!history) return;
    free();
    free = drawHistory(tracks, history, go);
    mark();
  }

  /** Show where the paper is. Once that has left the span, the span follows it. */
  let markedS = null;
  function mark() {
    const { startS, seconds: wide } = ecg.view();
    if (!history || startS == null) return;
    const share = (startS - history.startS) / (history.endS - history.startS);
    marker.hidden = share < 0 || share > 1;
    marker.style.setProperty("--share", share);
    const hasLeft = startS !== markedS && (share < 0 || (share > 1 && pinnedEndS != null));
    markedS = startS;
    if (!hasLeft) return;
    pinnedEndS = startS + wide + seconds() / 2 < newestS() ? startS + seconds() / 2 : null;
    load();
  }

  const columns = [
    ["Start", (each) => when(each.start_s)],
    ["Episode", (each) => each.title],
    ["Lasted", (each) => (each.end_s ? duration(each.end_s - each.start_s) : "Going on")],
    ["Alert", (each) => (each.priority === "none" ? null : h("div.row", {}, priority(each.priority), verdictTag(each.verdict)))],
    ["", (each) => h("div.row", {},
      each.priority !== "none" && link(alertPath(ward, each.id), "Review"),
      h("button", { type: "button", "data-key": each.id, onclick: () => go(each.start_s) }, "Show")), "actions"],
  ];
  const paintList = painter(list, (episodes) => [
    table(columns, episodes.slice(0, LISTED), "No episodes in this span. Choose a longer or an earlier one."),
    episodes.length > LISTED && hint(`The newest ${LISTED} of ${episodes.length}. The timeline has them all; a shorter span lists others.`),
  ]);

  keepDrawn(tracks, draw);
  // A long span is costly to read, and hardly moves.
  repeat(5000, () => history && pinnedEndS == null && Date.now() - loadedMs > seconds() * 8 && load());
  return {
    load,
    mark,
    toPresent() {
      pinnedEndS = null;
      load();
    },
    elements: [
      card(null, h("div.heading", {}, h("h2", {}, "Timeline and trends ", span), choice), problem, h("div.history", {}, tracks, marker)),
      card("Episodes", list),
    ],
  };
}
