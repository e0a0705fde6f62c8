// Who may see and do what.

import { api, get, part } from "../api.js";
import { button, card, h, heading, hint, panel, table } from "../dom.js";
import { ask, checkbox, input, select, show } from "../forms.js";
import { adminTabs } from "../navigation.js";

const ROLES = [
  ["viewer", "viewer: sees beds and alerts"],
  ["clinician", "clinician: also reviews, overrides and sets standby"],
  ["admin", "admin: also changes plugins and the engine"],
  ["feed", "feed: only sends waveforms"],
];
const LIFETIMES = [[86400, "1 day"], [2592000, "30 days"], [7776000, "90 days"], [31536000, "1 year"], ["", "No limit"]];

const password = (required) =>
  input("Password", "password", { type: "password", autocomplete: "new-password", minlength: 12, required }, "12 characters or more.");
const rightsFields = (user) => [
  select("Role", "role", ROLES, user?.role ?? "clinician"),
  input("Wards", "wards", { value: user?.wards?.join(", ") }, "With commas between them."),
  checkbox("Every ward", "every", Boolean(user) && !user.wards),
];

/** Every ward must be asked for: an empty field does not grant it. */
function rightsOf({ role, wards, every }) {
  const named = wards.split(",").map((each) => each.trim()).filter(Boolean);
  if (Boolean(every) === named.length > 0) throw new Error("Either name the user's wards, or tick Every ward.");
  return { role, wards: named };
}

export default function users() {
  /** A button that asks first. */
  const change = (text, title, fields, verb, act, kind) => button(text, () => ask(title, fields(), verb, async (values) => {
    const news = await act(values);
    list.reload();
    return news;
  }), kind);

  function actions(user) {
    const { name } = user, path = `/users/${part(name)}`;
    return h("div.row.wrapping", {},
      change("Rights…", `Rights of ${name}`, () => rightsFields(user), "Save",
        (values) => api("PUT", path, rightsOf(values)).then(() => `The rights of ${name} are saved.`)),
      change("Password…", `New password for ${name}`, () => [password(true), hint("It ends their sessions and revokes their tokens.")], "Set password",
        (values) => api("PUT", `${path}/password`, values).then(() => `${name} has a new password.`)),
      change("Token…", `New API token for ${name}`, () => select("Valid for", "lifetime", LIFETIMES, 7776000), "Make token", async ({ lifetime }) => {
        const { token } = await api("POST", `${path}/tokens`, { lifetime_s: Number(lifetime) || null });
        show(`Token of ${name}`, h("p", {}, "Copy it now. It cannot be shown again."), h("pre", {}, token));
      }),
      change("Revoke…", `Sign ${name} out everywhere?`, () => h("p", {}, "All their tokens stop working too."), "Revoke",
        () => api("DELETE", `${path}/tokens`).then(() => `The tokens of ${name} are revoked.`)),
      change("Remove…", `Remove ${name}?`, () => h("p", {}, "What they did stays in the audit trail."), "Remove",
        () => api("DELETE", path).then(() => `${name} is removed.`), "danger"));
  }

  const list = panel(() => get("/users"), (all) => table([
    ["Name", (user) => h("b", {}, user.name)],
    ["Role", (user) => user.role],
    ["Wards", (user) => user.wards?.join(", ").toUpperCase() ?? "Every ward"],
    ["Password", (user) => (user.password ? "Set" : "None")],
    ["Tokens", (user) => user.tokens, "number"],
    ["", actions, "actions"],
  ], all, "There are no users. Add one."));
  const add = change("Add a user…", "Add a user", () => [input("Name", "name", { required: true, maxlength: 64, autocomplete: "off" }), rightsFields(), password(false)], "Add user",
    (values) => api("POST", "/users", { name: values.name, password: values.password || null, ...rightsOf(values) }).then(() => `${values.name} is added.`), "primary");
  return [heading("Users", adminTabs()), card(null, list, h("div.heading.after", {}, hint("Tokens include sessions in a browser, which last 8 hours."), add))];
}
