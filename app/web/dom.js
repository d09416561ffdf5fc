// Elements are built from text nodes only, so no name from the data can become markup.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const field = (label, control) => h("label", {}, label, control);
export const check = (label, attributes) => h("label", {}, h("input", { type: "checkbox", ...attributes }), label);
export const empty = (text) => h("p", { class: "soft" }, text);
export const failure = (error) => h("p", { class: "error", role: "alert" }, error.message);

// An option is a value, or a value and its label.
export function select(name, options, chosen) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", { name }, pairs.map(([value, text]) => h("option", { value, selected: `${value}` === `${chosen}` }, text)));
}

export function warnings(list) {
  return list?.length ? h("ul", { class: "warnings", "aria-label": "Warnings" }, list.map((one) => h("li", {}, one.detail))) : null;
}

export function facts(pairs) {
  return h("dl", { class: "facts" }, (pairs instanceof Map ? [...pairs] : Object.entries(pairs)).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

// `numbers` is the first column that is aligned to the right.
export function table(headings, rows, numbers = headings.length) {
  const cells = (tag, row) => row.map((cell, index) => h(tag, { class: index >= numbers && "number" }, cell ?? "–"));
  const whole = h("table", {}, h("thead", {}, h("tr", {}, cells("th", headings))), h("tbody", {}, rows.map((row) => h("tr", {}, cells("td", row)))));
  return h("div", { class: "scroll", tabindex: 0 }, whole);
}

export const fixed = (value, digits = 2) => value?.toFixed(digits);
export const figure = (value) => (value == null ? null : Math.abs(value) >= 1e4 ? value.toFixed(1) : value.toPrecision(4));
export const percent = (share, digits = 1) => (share == null ? null : `${(100 * share).toFixed(digits)}%`);
export const moment = (iso) => `${iso.slice(0, 16).replace("T", " ")} UTC`;
export const UNIT = { decimal: 1, percent: 100, basis_points: 10000 };
