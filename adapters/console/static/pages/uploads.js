// Upload a recording, follow its analysis, and fetch its report.

import { api, get, part, wardPath } from "../api.js";
import { announce, button, card, fill, h, heading, hint, notice, priority, table, tag, useStyles } from "../dom.js";
import { ask, input, select, show } from "../forms.js";
import { isClinician } from "../navigation.js";
import { count, duration, wardName, when } from "../words.js";

const BUSY_MS = 1000;
const IDLE_MS = 15000;
const CHECKING_MS = 30 * 60 * 1000;
const PAGE_ROWS = 50;
const FINDINGS_SHOWN = 3;
const UNITS = [["mV", "Millivolts (mV)"], ["uV", "Microvolts (µV)"], ["V", "Volts (V)"], ["nV", "Nanovolts (nV)"]];
const ASKED = { fs: "sampling rate", units: "unit", lead: "lead" };

const pathOf = (upload) => `${wardPath(upload.ward)}/uploads/${part(upload.id)}`;
const isBusy = (upload) => ["queued", "running"].includes(upload.state);

export default async function uploads({ me }) {
  const [first] = await Promise.all([get("/uploads", { limit: PAGE_ROWS }), useStyles("uploads.css")]);
  const list = uploadList(first, isClinician(me));
  return [
    heading("Uploads"),
    isClinician(me) && card("Upload a recording", uploadForm(me, first.most_mb, list.refresh)),
    card("Reports", list, hint(`Each is kept for ${count(first.kept_days, "day")}. Nothing here raises an alert or goes to the EHR.`)),
  ];
}

function optionField(name, required) {
  if (name === "units") {
    const field = select("Unit", name, [["", required ? "Choose" : "As the file says"], ...UNITS]);
    field.querySelector("select").required = required;
    return field;
  }
  return name === "fs"
    ? input("Sampling rate (Hz)", name, { type: "number", min: 50, max: 4000, step: "any", required })
    : input("Lead", name, { maxlength: 200, required });
}

function uploadForm(me, mostMb, refresh) {
  const wards = [...new Set([...me.wards, ...(me.every_ward ? [""] : [])])].map((ward) => [ward, wardName(ward)]);
  const ward = select("Ward", "ward", wards.length > 1 ? [["", "Choose"]] : [], null, "Its users see the report, and its plugins are used.");
  // The ward decides who sees the report, so none is chosen for the user.
  ward.querySelector("select").append(...wards.map(([name, text]) => h("option", { value: wardPath(name) }, text)));
  ward.querySelector("select").required = true;
  const [bar, step] = [h("progress", { "aria-label": "Sent" }), h("span", { role: "status" })];
  const sending = h("div.row", { hidden: true }, bar, step);
  const [submit, problem] = [h("button.primary", {}, "Upload"), h("div")];
  const stay = (event) => event.preventDefault();

  function sent(share) {
    if (share < 1) bar.value = share;
    else bar.removeAttribute("value");
    step.textContent = share < 1 ? "Sending. Keep this page open." : "Checking the file…";
  }

  async function onsubmit(event) {
    event.preventDefault();
    const body = new FormData(event.target);
    const path = `${body.get("ward")}/uploads`;
    body.delete("ward");
    fill(problem);
    sent(0);
    [submit.disabled, sending.hidden] = [true, false];
    addEventListener("beforeunload", stay);
    try {
      if (body.getAll("files").reduce((sum, file) => sum + file.size, 0) > mostMb * 1e6) {
        throw new Error(`The upload is more than ${mostMb} MB. Split the recording, or have an admin raise limits.upload_mb.`);
      }
      const upload = await send(path, body, sent);
      // A name or a rate must not carry over to the next patient's file.
      event.target.reset();
      await refresh();
      if (upload.asks) answer(upload, refresh);
      else announce("Stored. You may leave this page.");
    } catch (error) {
      fill(problem, notice("error", error.message));
    }
    removeEventListener("beforeunload", stay);
    [submit.disabled, sending.hidden] = [false, true];
  }

  return h("form.upload", { onsubmit },
    input("Files", "files", { type: "file", multiple: true, required: true },
      `One recording of up to ${mostMb.toLocaleString()} MB: EDF, CSV, aECG, all the files of a WFDB record (.hea and .dat), or a ZIP or tar archive of these.`),
    h("div.across", {}, ward, input("Patient", "patient", { maxlength: 200, autocomplete: "off" }, "Optional. It is printed on the report.")),
    h("details", {}, h("summary", {}, "Sampling rate, unit and lead, if the file does not state them"),
      h("div.across", {}, Object.keys(ASKED).map((name) => optionField(name, false)))),
    problem, h("div.row", {}, submit, sending));
}

/** Unlike fetch, XMLHttpRequest tells how much it has sent. */
function send(path, body, sent) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", `/api${path}`);
    request.setRequestHeader("X-Requested-With", "wardbeat");
    request.responseType = "json";
    request.upload.onprogress = (event) => sent(event.loaded / event.total);
    request.onerror = () => reject(new Error("The connection broke. If the recording is not listed below, upload it again."));
    request.onload = () => request.status === 202
      ? resolve(request.response)
      : reject(new Error(request.response?.detail ?? `The upload failed (${request.status}). Try again, or tell an admin.`));
    request.send(body);
  });
}

function answer(upload, refresh) {
  const fields = [h("p", {}, h("strong", {}, upload.file), ": ", upload.cause), optionField(upload.asks, true)];
  ask(`Give the ${ASKED[upload.asks]}`, fields, "Continue", async (values) => {
    const next = await api("PATCH", pathOf(upload), values, CHECKING_MS).finally(refresh);
    if (next.asks) answer(next, refresh);
  });
}

function remove(upload, refresh) {
  ask("Delete this upload?", h("p", {}, `${upload.file} and its report cannot be brought back.`), "Delete", async () => {
    await api("DELETE", pathOf(upload));
    await refresh();
    return "Deleted.";
  });
}

function uploadList(first, mayChange) {
  const [problem, rows] = [h("div"), h("div.uploads")];
  let [limit, latest, drawn, timer] = [PAGE_ROWS, 0];

  function draw({ uploads, total }) {
    // Progress moves in place, so that a button keeps its focus.
    const shape = JSON.stringify([total, uploads.map(({ progress, ...rest }) => rest)]);
    if (shape !== drawn) {
      const more = button("Show older", () => refresh((limit += PAGE_ROWS)));
      const empty = mayChange ? "No recordings yet. Upload one above." : "No recordings yet. A clinician can upload one.";
      fill(rows, table(columns(mayChange, refresh), uploads, empty), total > uploads.length && more);
    }
    drawn = shape;
    for (const bar of rows.querySelectorAll("progress")) {
      bar.value = uploads.find((upload) => upload.id === bar.dataset.id).progress;
      bar.nextSibling.textContent = `${Math.floor(100 * bar.value)}%`;
    }
    timer = setTimeout(refresh, uploads.some(isBusy) ? BUSY_MS : IDLE_MS);
  }

  async function refresh() {
    const mine = ++latest;
    clearTimeout(timer);
    const listed = await get("/uploads", { limit }).catch((error) => error);
    if (mine !== latest) return;
    const failed = listed instanceof Error;
    fill(problem, failed && notice("error", `This list is out of date. ${listed.message}`));
    if (failed) timer = setTimeout(refresh, 5 * BUSY_MS);
    else draw(listed);
  }

  draw(first);
  return Object.assign(h("div", {}, problem, rows), { refresh });
}

function columns(mayChange, refresh) {
  const actions = (upload) => h("div.row", {},
    upload.state === "done" && h("a.button.primary", { href: `/api${pathOf(upload)}/report`, download: true }, "PDF report"),
    mayChange && upload.asks && button(`Give the ${ASKED[upload.asks]}`, () => answer(upload, refresh), "primary"),
    mayChange && button("Delete", () => remove(upload, refresh)));
  return [
    ["Recording", (upload) => [h("strong", {}, upload.patient ?? upload.file),
      hint([upload.patient && upload.file, upload.duration_s && duration(upload.duration_s)].filter(Boolean).join(" · "))], "name"],
    ["Uploaded", (upload) => [when(upload.received), hint(`${wardName(upload.ward)} · ${upload.user}`)]],
    ["Result", result],
    ["", actions],
  ];
}

function result(upload) {
  if (upload.state === "queued") return tag("Waiting its turn");
  if (upload.state === "running") {
    return h("div.row", {}, h("progress", { "data-id": upload.id, "aria-label": "Analysed" }), h("span"));
  }
  if (upload.cause) return [upload.asks ? tag("Needs an answer", "warning") : tag("Failed", "error"), hint(upload.cause)];
  const { findings, warnings } = upload;
  const line = (found) => h("li", {}, found.priority !== "none" && [priority(found.priority), " "], `${found.title} (${found.episodes})`);
  const warn = () => show(`About ${upload.file}`, warnings.map((warning) => h("p", {}, warning)));
  return [
    upload.incomplete && tag("Incomplete: a plugin failed", "error"),
    findings.length ? h("ul", {}, findings.slice(0, FINDINGS_SHOWN).map(line)) : h("p", {}, "No episode found. See the report."),
    findings.length > FINDINGS_SHOWN && hint(`and ${findings.length - FINDINGS_SHOWN} more in the report`),
    warnings.length > 0 && button(count(warnings.length, "warning"), warn),
  ];
}
