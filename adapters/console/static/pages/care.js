// A ward's beds on standby, and its patients' overrides.

import { api, get, wardPath } from "../api.js";
import { askOverride, askStandby, resumeButton } from "../care.js";
import { card, h, heading, hint, panel, table } from "../dom.js";
import { action } from "../forms.js";
import { wardTabs } from "../navigation.js";
import { describeSettings } from "../settings.js";
import { bedTitle, byName, wardName, when } from "../words.js";

export default function care({ me, ward }) {
  const path = wardPath(ward);

  async function beds(wanted) {
    const { tiles } = await get(`${path}/live`, { traces: false });
    return tiles.filter(wanted).sort((a, b) => byName(bedTitle(a), bedTitle(b)));
  }
  const start = (text, askFor, wanted, list) => action(text, async () => {
    const found = await beds(wanted);
    if (!found.length) throw new Error("The ward view has no bed that this could apply to. Try again once its monitor is sending.");
    await askFor(ward, found, list.reload);
  }, "primary");

  const standbys = panel(
    async () => (await beds((tile) => tile.standby)).map(({ room, bed, patient, standby }) => ({ room, bed, patient, standby })),
    (found) => table([
      ["Bed", bedTitle],
      ["Patient", (bed) => bed.patient],
      ["Until", (bed) => when(bed.standby.expires_s)],
      ["Reason", (bed) => bed.standby.reason],
      ["", (bed) => resumeButton(ward, bed, standbys.reload), "actions"],
    ], found, "No bed is on standby. Use it while a patient is off the monitor, so that the bed raises no alerts."),
    1000,
  );

  const end = ({ id, patient }) => action("End override", async () => {
    await api("DELETE", `${path}/overrides/${id}`);
    overrides.reload();
    return `The override for ${patient} has ended.`;
  });
  const overrides = panel(() => get(`${path}/overrides`), (found) => table([
    ["Patient", (each) => each.patient],
    ["Plugin", (each) => each.plugin],
    ["Change", (each) => [{ true: "On", false: "Off" }[each.enabled], describeSettings(each.settings)].filter(Boolean).join("; ")],
    ["Until", (each) => when(each.expires)],
    ["Reason", (each) => each.reason],
    ["", end, "actions"],
  ], found, "No patient has an override. Add one for known AF, say, or a heart that is always slow."), 5000);

  return [
    heading(wardName(ward), wardTabs(ward)),
    card(null,
      h("div.heading", {}, h("h2", {}, "Standby"), start("Put a bed on standby…", askStandby, (tile) => (tile.bed || tile.room) && !tile.standby, standbys)),
      standbys),
    card(null,
      h("div.heading", {}, h("h2", {}, "Overrides"), start("Add an override…", askOverride, (tile) => tile.patient, overrides)),
      overrides,
      hint("An override follows its patient from ward to ward, and ends at discharge.", me.every_ward && " You see those of every ward.")),
  ];
}
