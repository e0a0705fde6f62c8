// A grid of wards by plugins. Each cell opens that plugin's switches and settings on that ward.

import { api, get, part, wardPath } from "../api.js";
import { button, card, h, heading, hint, panel, state } from "../dom.js";
import { ask, checkbox, input, reason, select } from "../forms.js";
import { adminTabs } from "../navigation.js";
import { effectiveSettings, settingsForm } from "../settings.js";
import { wardName } from "../words.js";

export default async function pluginGrid() {
  const { plugins, profiles } = await get("/plugins");
  const grid = panel(() => get("/wards"), (wards) => {
    if (!wards.length) return state("There is no ward yet. Add one, under the name that its monitors send.");
    const head = h("tr", {}, h("th", { scope: "col" }, "Ward"), plugins.map(({ name, summary }) =>
      h("th", { scope: "col", title: summary }, h("span", {}, name.split(/(?<=_)/).map((word) => [word, h("wbr")])))));
    const rows = wards.map((ward) => h("tr", {},
      h("th", { scope: "row" }, wardName(ward.name)), plugins.map((plugin) => h("td", {}, cell(ward, plugin, grid.reload)))));
    return h("div.scroller", {}, h("table.grid", {}, h("thead", {}, head), h("tbody", {}, rows)));
  });
  const addWard = () => ask("Add a ward", [
    input("Name", "name", { required: true, maxlength: 100 }, "As the monitors send it, in PV1-3.1."),
    select("Start from the profile", "profile", profiles, "default"),
  ], "Add ward", async ({ name, profile }) => {
    await api("POST", wardPath(name.trim()), { profile });
    grid.reload();
    return `Ward ${name} is added.`;
  });
  return [
    heading("Plugins", adminTabs()),
    card(null, grid, h("div.heading.after", {},
      hint("Shadow is recorded and sends nothing. * marks settings of the ward's own. The engine follows a change within 2 s."),
      button("Add a ward…", addWard))),
  ];
}

function cell(ward, plugin, done) {
  const live = ward.plugins[plugin.name], trial = ward.shadow[plugin.name];
  const name = live?.enabled ? (trial ? "On + shadow" : "On") : trial ? "Shadow" : "Off";
  const tuned = Object.keys(live?.settings ?? {}).length > 0;
  return h("button", {
    type: "button",
    class: [live?.enabled ? "on" : plugin.life_critical ? "off danger" : "off", trial && "shadow"].filter(Boolean).join(" "),
    "aria-label": `${plugin.name} on ${wardName(ward.name)}: ${name}`,
    "data-key": `${ward.name} ${plugin.name}`,
    disabled: !ward.name,
    onclick: () => edit(ward, plugin, done),
  }, name, tuned && "*");
}

function edit(ward, plugin, done) {
  const live = ward.plugins[plugin.name], trial = ward.shadow[plugin.name];
  const layers = [
    layer(plugin, false, "On: charts and alerts", Boolean(live?.enabled), live, effectiveSettings(plugin)),
    layer(plugin, true, "Shadow: recorded, sends nothing", Boolean(trial), trial, effectiveSettings(plugin, live)),
  ];
  ask(`${plugin.name} on ${ward.name}`, [
    h("p", {}, plugin.summary, " ", h("span.hint", {}, `Version ${plugin.version}`)),
    layers.map((each) => each.element),
    reason(false),
  ], "Save", async (values) => {
    const changes = layers.map((each) => each.change()).filter(Boolean);
    if (!changes.length) return "Nothing was changed.";
    const silences = ({ shadow, enabled, settings }) => !shadow && (enabled === false || Object.values(settings?.priorities ?? {}).includes("none"));
    if (plugin.life_critical && changes.some(silences) && !values.reason.trim()) {
      throw new Error(`${plugin.name} watches for lethal rhythms. To silence it, give a reason.`);
    }
    try {
      if (!ward.added) await api("POST", wardPath(ward.name), {});
      ward.added = true;
      for (const change of changes) {
        await api("PATCH", `${wardPath(ward.name)}/plugins/${part(plugin.name)}`, { ...change, reason: values.reason || null });
      }
    } finally {
      done();
    }
    return `${plugin.name} is changed on ${ward.name}.`;
  });
}

/** The live plugin or its trial. `change()` gives the request's body, or null if there is none. */
function layer(plugin, shadow, label, wasOn, choice, inherited) {
  const toggle = checkbox(label, null, wasOn), form = settingsForm(plugin, choice?.settings ?? {}, inherited);
  const details = h("details", { hidden: shadow && !wasOn }, h("summary", {}, shadow ? "Settings on trial" : "Settings"), form.element);
  toggle.addEventListener("change", () => (details.hidden = shadow && !toggle.control.checked));
  // The browser cannot point at a bad value that is folded away.
  details.addEventListener("invalid", () => (details.open = true), true);
  function change() {
    const enabled = toggle.control.checked, settings = details.hidden ? {} : form.changes();
    const body = { ...(enabled !== wasOn && { enabled }), ...(Object.keys(settings).length > 0 && { settings }) };
    return Object.keys(body).length ? { ...body, shadow } : null;
  }
  return { element: h("div.layer", {}, toggle, details), change };
}
