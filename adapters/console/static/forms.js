// Fields, and dialogs that ask before something is changed.

import { announce, button, fill, h, notice, prose } from "./dom.js";

export const field = (label, control, help) => h("label", {}, label, control, help && h("span.hint", {}, help));
export const input = (label, name, attributes, help) => field(label, h("input", { name, ...attributes }), help);
export const checkbox = (label, name, checked) =>
  h("label.check", {}, h("input", { type: "checkbox", name, checked }), label);
export const reason = (required = true) =>
  input("Reason", "reason", { required, maxlength: 500 }, "It goes into the audit trail.");

/** Options are values, or [value, text]. */
export function select(label, name, options, chosen, help) {
  const pairs = options.map((each) => (Array.isArray(each) ? each : [each, each]));
  const items = pairs.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return field(label, h("select", { name }, items), help);
}

export const valuesOf = (form) => Object.fromEntries(new FormData(form));

/** A row of fields that calls `apply` whenever one changes. */
export function filters(apply, ...fields) {
  const onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  return h("form.row.fields", { onchange: apply, onsubmit }, fields);
}

/** Do something at once. `act` may resolve to news, and a failure shows its cause. */
export const attempt = (act) =>
  act().then((news) => news && announce(news), (error) => show("That did not work", h("p", {}, prose(error.message))));
export const action = (text, act, kind) => button(text, () => attempt(act), kind);

/** Show something until it is closed. */
export function show(title, ...content) {
  open(title, h("form", { method: "dialog" },
    h("h2", {}, title), content, h("div.buttons", {}, h("div.row", {}, h("button", {}, "Close")))));
}

/** A dialog that stays open, with the cause, until `act(values)` succeeds. That may return news. */
export function ask(title, fields, verb, act) {
  const problem = h("div");
  const submit = h("button.primary", {}, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      const news = await act(valuesOf(event.target));
      dialog.close();
      if (news) announce(news);
    } catch (error) {
      fill(problem, notice("error", error.message));
    }
    submit.disabled = false;
  };
  const buttons = h("div.row", {}, button("Cancel", () => dialog.close()), submit);
  const dialog = open(title, h("form", { onsubmit }, h("h2", {}, title), fields, h("div.buttons", {}, problem, buttons)));
}

function open(title, content) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, content);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
