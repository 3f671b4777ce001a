// The functions that build the page's elements. They never parse markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A message writes a field as `date="2026-03-13"`. In a form, its value is typed with no quotes.
export const withFields = (text) =>
  text.replace(/`(\w+)(?:="?([^`]+?)"?)?`/g, (_, field, value) => (value ? `${field} ${value}` : field));

export const note = (text, className = "note") => element("p", { className }, text);
export const warnings = (answer) => answer.warnings.map((notice) => note(withFields(notice.message), "warning"));

export function table(header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
}

// A value to two digits of its error, and that error rounded up.
export function figures(value, error) {
  if (error === null) return [value.toPrecision(6), "not measured"];
  if (!error) return [String(Number(value.toPrecision(10))), "0"];
  const shown = Math.max(error, 1e-10 * Math.abs(value), 1e-12);
  const places = Math.max(1 - Math.floor(Math.log10(shown)), 0);
  return [value.toFixed(places), (Math.ceil(shown * 10 ** places) / 10 ** places).toFixed(places)];
}
