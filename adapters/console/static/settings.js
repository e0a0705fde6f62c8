// A plugin's settings form, made from the JSON Schema of its typed model.

import { h } from "./dom.js";
import { input, select } from "./forms.js";
import { nameAndUnit } from "./words.js";

const PRIORITIES = ["none", "low", "medium", "high"];

/** The defaults, with each layer's `settings` laid over them. */
export function effectiveSettings(plugin, ...layers) {
  const defaults = Object.entries(plugin.settings.properties).map(([name, schema]) => [name, schema.default]);
  return Object.assign(Object.fromEntries(defaults), ...layers.map((layer) => layer?.settings));
}

/**
 * Fields that hold `own`. An empty one shows and means the value in `inherited`.
 * `changes()` gives what differs from `own`, with null for what was emptied.
 */
export function settingsForm(plugin, own, inherited) {
  const { priorities: _, ...properties } = plugin.settings.properties;
  const fields = Object.entries(properties).map(([name, schema]) =>
    settingField(name, resolved(schema, plugin.settings.$defs), own[name], inherited[name]));
  const priorities = plugin.episodes.map(({ name, title, priority }) =>
    choiceField(name, title, PRIORITIES, own.priorities?.[name], inherited.priorities?.[name] ?? priority));

  function changes() {
    const changed = (some) => Object.fromEntries(some.map((each) => [each.name, each.read()])
      .filter(([, value], at) => JSON.stringify(value) !== JSON.stringify(some[at].initial ?? null)));
    const newPriorities = changed(priorities);
    return { ...changed(fields), ...(Object.keys(newPriorities).length > 0 && { priorities: newPriorities }) };
  }
  const group = (title, some) => some.length > 0 && h("fieldset.settings", {}, h("legend", {}, title), some.map((each) => each.element));
  return { element: h("div", {}, group("Limits", fields), group("Alert priorities", priorities)), changes };
}

/** Follow a reference, and look through "this or null". */
function resolved(schema, definitions) {
  const options = schema.anyOf?.filter(({ type }) => type !== "null");
  const inner = options?.length === 1 ? options[0] : schema;
  return { ...definitions?.[inner.$ref?.split("/").at(-1)], ...inner, ...schema };
}

function settingField(name, schema, initial, inherited) {
  const [words, unit] = nameAndUnit(name), label = unit ? `${words} (${unit})` : words;
  if (schema.enum || schema.type === "boolean") {
    return choiceField(name, label, schema.enum ?? [true, false], initial, inherited, schema.description);
  }
  const isNumber = schema.type === "number" || schema.type === "integer", isText = schema.type === "string";
  const written = (value) => (value == null || isText ? value : JSON.stringify(value));
  const limits = isNumber && {
    type: "number",
    step: schema.type === "integer" ? 1 : "any",
    min: schema.minimum ?? schema.exclusiveMinimum,
    max: schema.maximum ?? schema.exclusiveMaximum,
  };
  const element = input(label, null, { value: written(initial), placeholder: written(inherited), ...limits }, schema.description);
  function read() {
    const { value } = element.control;
    if (value === "" || isText) return value || null;
    try {
      return isNumber ? Number(value) : JSON.parse(value);
    } catch {
      throw new Error(`${label} must be written as JSON, such as ["II", "V1"].`);
    }
  }
  return { name, initial, element, read };
}

function choiceField(name, label, values, initial, inherited, help) {
  const text = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : String(value));
  const options = [["", inherited == null ? "As usual" : `As usual: ${text(inherited)}`], ...values.map((value, at) => [at, text(value)])];
  const element = select(label, null, options, values.indexOf(initial), help);
  return { name, initial, element, read: () => values[element.control.value] ?? null };
}

/** Such as "Bradycardia 45 /min, pause: none". */
export function describeSettings({ priorities = {}, ...rest }) {
  const limits = Object.entries(rest).map(([key, value]) => {
    const [name, unit] = nameAndUnit(key);
    return `${name} ${JSON.stringify(value)} ${unit}`.trim();
  });
  return [...limits, ...Object.entries(priorities).map(([kind, priority]) => `${nameAndUnit(kind)[0]}: priority ${priority}`)].join(", ");
}
