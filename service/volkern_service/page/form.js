// Fields made from the OpenAPI document, so that a new model or contract needs nothing here.
import { call } from "./api.js";
import { $, element } from "./dom.js";

const { schemas } = (await call("openapi.json")).components;
const LONG_VALUE = 18; // characters that fit beside a label
const named = (reference) => schemas[reference.split("/").pop()];
const shown = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

// A field's text as a value. What is not JSON stays text, and the server says what is wrong with it.
function typed(text) {
  try {
    return JSON.parse(text, (_, x) => (typeof x === "number" && !isFinite(x) ? text : x));
  } catch {
    return text;
  }
}

function choicesOf(schema) {
  const forms = (schema.anyOf ?? [schema]).filter((form) => form.type !== "null");
  if (forms.length > 1) return undefined;
  return forms[0].type === "boolean" ? [true, false] : forms[0].enum;
}

// A script's events: each has its fields, and an editor for its statements.
function events(id, contract) {
  const holder = element("div", {});
  const changed = () => (show(), holder.dispatchEvent(new Event("input", { bubbles: true })));
  const button = (text, act) => element("button", { type: "button", onclick: () => (act(), changed()) }, text);
  const one = (event, i) => {
    const value = [event.do ?? ""].flat().join("\n");
    const editor = element("textarea", { id: `${id}[${i}].do`, value, rows: value.split("\n").length + 1, wrap: "off" });
    Object.assign(editor, { spellcheck: false, ariaLabel: `statements of event ${i}` });
    editor.oninput = () => (event.do = editor.value.split("\n"));
    const rest = fields(`${id}[${i}].`, schemas.ScriptEvent, event, { skip: ["do"] });
    const remove = button("Remove", () => contract.events.splice(i, 1));
    return element("fieldset", {}, element("legend", {}, `Event ${i}`), ...rest, editor, remove);
  };
  const show = () => {
    const add = button("Add an event", () => contract.events.push({ at: "expiry", do: "" }));
    holder.replaceChildren(...contract.events.map(one), add);
  };
  const isList = Array.isArray(contract.events) && contract.events.every((event) => event?.constructor === Object);
  if (!isList) contract.events = [{ at: "expiry", do: "pay(max(spot - 100, 0))" }];
  return show(), holder;
}

function field(id, name, schema, owner) {
  if (name === "events") return events(id, owner);
  const [choices, value, usual] = [choicesOf(schema), shown(owner[name]), shown(schema.default ?? undefined)];
  const names = choices && [...new Set(["", ...choices.map(shown), value])];
  const input = names
    ? element("select", {}, ...names.map((choice) => new Option(choice || (usual && `(${usual})`), choice)))
    : element("input", { placeholder: usual, spellcheck: false, autocomplete: "off" });
  Object.assign(input, { id, value, title: schema.description ?? "" });
  input.addEventListener("input", () => {
    const text = input.value.trim();
    if (!text) delete owner[name];
    else if (name === "greeks" && text !== "all" && text[0] !== "[") owner[name] = text.match(/(\[.*?\]|[^\s,])+/g);
    else owner[name] = typed(text);
  });
  if (name === "greeks" && Array.isArray(owner[name])) input.value = owner[name].join(" ");
  const className = !names && value.length > LONG_VALUE && name !== "greeks" ? "field long" : "field";
  return element("div", { className }, element("label", { htmlFor: id }, name), input);
}

// A schema's fields. Those that are required, filled in or `first` stand in view, and the rest fold away.
function fields(prefix, schema, owner, { skip = [], first = [] } = {}) {
  const [main, more] = [[], []];
  for (const [name, property] of Object.entries(schema.properties)) {
    const inView = name in owner || first.includes(name) || schema.required?.includes(name);
    if (!skip.includes(name)) (inView ? main : more).push(field(prefix + name, name, property, owner));
  }
  return more.length ? [...main, element("details", {}, element("summary", {}, "More"), ...more)] : main;
}

function section(name, request) {
  const schema = schemas.PriceRequest.properties[name];
  const kinds = schema.discriminator?.mapping;
  if (request[name]?.constructor !== Object) request[name] = name === "method" ? { type: "auto" } : {};
  const part = request[name];
  const legend = element("legend", {}, name[0].toUpperCase() + name.slice(1));
  const made = element("fieldset", { id: name }, legend);
  if (!kinds) return made.append(...fields(`${name}.`, named(schema.$ref), part)), made;
  const schemaOf = () => (Object.hasOwn(kinds, part.type) ? named(kinds[part.type]) : { properties: {} });
  const rest = () => fields(`${name}.`, schemaOf(), part, { skip: ["type"] });
  const type = field(`${name}.type`, "type", { enum: Object.keys(kinds) }, part);
  const holder = element("div", {}, ...rest());
  type.addEventListener("input", () => {
    for (const key in part) if (key !== "type" && !(key in schemaOf().properties)) delete part[key];
    holder.replaceChildren(...rest());
  });
  return made.append(type, holder), made;
}

// Shows the form for a price request. Its fields write into `request` itself.
export function showRequest(request) {
  const parts = ["model", "market", "contract", "method"];
  const skip = [...parts, "surface", "real_world"];
  const asked = fields("", schemas.PriceRequest, request, { skip, first: ["tolerance", "greeks"] });
  const last = element("fieldset", {}, element("legend", {}, "Wanted"), ...asked);
  $("fields").replaceChildren(...parts.map((name) => section(name, request)), last);
}

export function showOptions(options) {
  const layout = { skip: ["file", "quotes"], first: ["model", "spot", "date", "rate", "exercise"] };
  $("options").replaceChildren(...fields("fit.", schemas.CalibrateRequest, options, layout));
}

export function clearFaults() {
  for (const message of $("inputs").querySelectorAll(".error")) message.remove();
  for (const input of $("inputs").querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-describedby");
  }
}

// Puts each fault beside the nearest field that holds it. Returns the first such field.
export function showFaults(errors, prefix) {
  const marked = errors.map(({ field: path, message }, place) => {
    const whole = prefix + path.replace(/^request\./, "");
    const holders = [...$("inputs").querySelectorAll("input, select, textarea")];
    const input = holders.find(({ id }) => whole === id || [".", "["].some((c) => whole.startsWith(id + c)));
    if (!input) return undefined;
    const text = whole === input.id ? message : `${path} ${message}`;
    input.after(element("p", { className: "error", id: `fault-${place}` }, text));
    input.setAttribute("aria-invalid", "true");
    input.setAttribute("aria-describedby", `fault-${place}`);
    input.closest("details")?.setAttribute("open", "");
    return input;
  });
  return marked.find(Boolean);
}
