// Dialogs for a bed's standby and a patient's override. Beds are given as tiles.

import { api, get, part, wardPath } from "./api.js";
import { fill, h, hint, notice } from "./dom.js";
import { action, ask, reason, select } from "./forms.js";
import { effectiveSettings, settingsForm } from "./settings.js";
import { bedTitle, duration, moment, patientName, sameName } from "./words.js";

const HOUR_S = 3600;
const durations = (hours, usual) =>
  select("For", "duration_s", hours.map((each) => [each * HOUR_S, duration(each * HOUR_S)]), usual * HOUR_S);
const standbyPath = (ward, { room, bed }) => `${wardPath(ward)}/beds/${part(bed)}/standby${room ? `?room=${encodeURIComponent(room)}` : ""}`;

/** With several beds none is chosen at first, so that nobody silences the wrong one. */
function bedChoice(label, beds) {
  const options = beds.map((bed, at) => [at, `${bedTitle(bed)}, ${patientName(bed.patient)}`]);
  const choice = select(label, "bed", beds.length === 1 ? options : [["", "Choose…"], ...options]);
  choice.control.required = true;
  return choice;
}

export function askStandby(ward, beds, done = () => {}) {
  ask("Put a bed on standby", [
    notice("warning", "Nothing is analysed and no alert is raised until the time is up, or a new patient arrives."),
    bedChoice("Bed", beds), durations([0.25, 0.5, 1, 2, 4, 8, 24], 0.5), reason(),
  ], "Start standby", async (values) => {
    const bed = beds[values.bed];
    const { expires } = await api("PUT", standbyPath(ward, bed), { reason: values.reason, duration_s: Number(values.duration_s) });
    done();
    return `${bedTitle(bed)} is on standby until ${moment(expires)}.`;
  });
}

export const resumeButton = (ward, bed, done = () => {}) => action("End standby", async () => {
  await api("DELETE", standbyPath(ward, bed));
  done();
  return `${bedTitle(bed)} is monitored again.`;
});

export async function askOverride(ward, beds, done = () => {}) {
  const [{ plugins }, wards] = await Promise.all([get("/plugins"), get("/wards")]);
  const choices = wards.find((each) => sameName(each.name, ward))?.plugins ?? {};
  const which = select("Plugin", "plugin", [["", "Choose…"], ...plugins.map(({ name }) => name)]), settings = h("div");
  let form;
  which.control.required = true;
  which.addEventListener("change", () => {
    const plugin = plugins.find(({ name }) => name === which.control.value);
    form = plugin && settingsForm(plugin, {}, effectiveSettings(plugin, choices[plugin.name]));
    fill(settings, plugin && [hint(plugin.summary), form.element]);
  });
  const switches = [["null", "As the ward has it"], ["false", "Off for this patient"], ["true", "On for this patient"]];
  ask("Override a plugin for one patient", [
    bedChoice("Patient", beds), h("div.settings", {}, which, select("Switch", "enabled", switches)), settings,
    durations([4, 12, 24, 72, 168, 720], 24), reason(),
  ], "Add override", async (values) => {
    const { patient, authority } = beds[values.bed], enabled = JSON.parse(values.enabled), changes = form.changes();
    if (enabled == null && !Object.keys(changes).length) throw new Error("This would change nothing. Switch the plugin, or fill in a setting.");
    const { expires } = await api("POST", `${wardPath(ward)}/overrides`, {
      patient, authority, plugin: values.plugin, enabled, settings: changes, reason: values.reason, duration_s: Number(values.duration_s),
    });
    done();
    return `The override for ${patient} lasts until ${moment(expires)}, or discharge.`;
  });
}
