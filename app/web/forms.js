// Controls, and forms whose values live in the address.

import { h } from "./dom.js";
import { current, remember } from "./route.js";

export const field = (label, control, more) => h("label", more, label, control);
export const check = (label, name, checked) => h("label", {}, h("input", { type: "checkbox", name, checked }), label);
export const text = (name, more) => h("input", { name, ...more });
export const number = (name, value, more) => h("input", { name, value, type: "number", required: value != null, ...more });
export const count = (name, value, more) => number(name, value, { min: 1, ...more });
export const row = (...controls) => h("div", { class: "controls" }, controls);

// An option is a value, or a value and its label.
export function select(name, options, chosen) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", { name }, pairs.map(([value, label]) => h("option", { value, selected: `${value}` === `${chosen}` }, label)));
}

const named = (place) => [...place.querySelectorAll("[name]")];
const valueOf = (control) => (control.type === "checkbox" ? control.checked : control.value);
export const values = (place) => Object.fromEntries(named(place).map((control) => [control.name, valueOf(control)]));

// Give the controls the values that the address has, and write their changes back to it.
export function keptInAddress(place) {
  const [usual, { options }] = [values(place), current()];
  for (const control of named(place).filter((one) => options.has(one.name))) {
    const value = options.get(control.name);
    if (control.type === "checkbox") control.checked = value === "true";
    else if (!control.options || [...control.options].some((option) => option.value === value)) control.value = value;
  }
  place.addEventListener("change", ({ target }) => {
    if (target.name in usual) remember({ [target.name]: valueOf(target) === usual[target.name] ? null : valueOf(target) });
  });
  return place;
}

export function form(onsubmit, ...children) {
  return h("form", { onsubmit: (event) => (event.preventDefault(), onsubmit(event.currentTarget)) }, children);
}

export const nameInput = () =>
  text("name", { required: true, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}", title: "Letters, digits, dots, hyphens and underscores" });

export function freeName(wanted, taken) {
  const stem = wanted.replace(/[^A-Za-z0-9._-]+/g, "-").replace(/^[._-]+|-+$/g, "").slice(0, 58) || "data";
  let name = stem;
  for (let suffix = 2; taken.includes(name); suffix++) name = `${stem}-${suffix}`;
  return name;
}

// A place to drop files on, which is also a file chooser for the keyboard.
export function dropZone(words, multiple, chosen) {
  const input = h("input", { type: "file", multiple, onchange: () => input.files.length && chosen([...input.files]) });
  const hover = (over) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", over);
    if (event.type === "drop" && event.dataTransfer.files.length) chosen([...(input.files = event.dataTransfer.files)]);
  };
  const zone = h("label", { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) }, words, input);
  return zone;
}
