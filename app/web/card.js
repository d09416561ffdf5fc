// A card shows the answer to a request: with its controls, its loading and error states, its CSV and its curl line.

import { curl, send } from "./api.js";
import { draw, release } from "./charts.js";
import { empty, failure, fill, h } from "./dom.js";
import { remember } from "./route.js";

export const box = (title, wide, ...content) =>
  h("section", { class: wide ? "card wide" : "card", "aria-label": title }, h("h2", {}, title), content);

export function values(form) {
  return Object.fromEntries([...form.elements].map((one) => [one.name, one.type === "checkbox" ? one.checked : one.value]));
}

function asCsv(rows) {
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : (value ?? ""));
  return new Blob([rows.map((row) => `${row.map(cell).join(",")}\n`).join("")], { type: "text/csv" });
}

function footer(title, requests, rows) {
  const note = h("span");
  async function download() {
    try {
      const href = URL.createObjectURL(rows ? asCsv(rows) : await (await send(requests[0], { Accept: "text/csv" })).blob());
      h("a", { href, download: `${title.toLowerCase().replaceAll(" ", "-")}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    } catch (error) {
      fill(note, failure(error));
    }
  }
  const line = h("details", {}, h("summary", {}, "curl"), h("pre", {}, requests.map(curl).join("\n")));
  return [h("footer", {}, h("button", { type: "button", class: "quiet", onclick: download }, "Download CSV"), line), note];
}

// `load(values of the controls)` gives { content, requests, rows }. Without `rows`, the service makes the CSV.
export function card({ title, wide, controls = [], load }) {
  const body = h("div", { class: "body" }, empty("Loading…"));
  const form = h("form", { class: "controls", onchange: changed, onsubmit: (event) => event.preventDefault() }, controls);
  const section = box(title, wide, form, body);
  let latest = 0;

  async function refresh() {
    const turn = ++latest;
    section.setAttribute("aria-busy", "true");
    const parts = await load(values(form)).then(
      ({ content, requests, rows }) => [content, requests && footer(title, requests, rows)],
      (error) => [failure(error), h("button", { type: "button", class: "quiet", onclick: refresh }, "Try again")],
    );
    if (turn !== latest || !section.isConnected) return;
    release(body);
    await draw(fill(body, parts));
    section.setAttribute("aria-busy", "false");
  }

  function changed() {
    if (!form.reportValidity()) return;
    remember(values(form));
    refresh();
  }

  section.setAttribute("aria-busy", "true");
  setTimeout(refresh);
  return section;
}
