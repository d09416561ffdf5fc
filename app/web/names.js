// Names for new panels and models.

import { h } from "./dom.js";

export function freeName(wanted, taken) {
  const stem = wanted.replace(/[^A-Za-z0-9._-]+/g, "-").replace(/^[._-]+|-+$/g, "").slice(0, 58) || "data";
  let name = stem;
  for (let number = 2; taken.includes(name); number++) name = `${stem}-${number}`;
  return name;
}

export const nameInput = () =>
  h("input", { name: "name", required: true, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}", title: "Letters, digits, dots, hyphens and underscores" });
