// A table that can be sorted and searched. Its order and its search live in the address, under its `id`.

import { fill, h, quietButton } from "./dom.js";
import { counted, whole } from "./format.js";
import { current, remember } from "./route.js";

const SHOWN = 30;
const SEARCHED_FROM = 13;
const collator = new Intl.Collator("en", { numeric: true });

// A column is { title, show, number, wrap }. `show(value, row)` gives a cell's content; sorting goes by the value.
export const words = (title, show) => ({ title, show });
export const prose = (title, show) => ({ title, show, wrap: true });
export const numbers = (title, show = whole) => ({ title, show, number: true });

function sorted(rows, order) {
  if (!order) return rows;
  const compare = (one, other) => (typeof one === "number" && typeof other === "number" ? one - other : collator.compare(one, other));
  const at = Math.abs(order) - 1;
  return rows.toSorted((one, other) => (one[at] == null) - (other[at] == null) || Math.sign(order) * compare(one[at], other[at]));
}

// `rows` are lists of plain values, in the order to show until a heading is clicked.
export function table(id, label, columns, rows, shown = SHOWN) {
  const { options } = current();
  const state = { order: +options.get(`${id}.order`), search: options.get(`${id}.search`) ?? "", all: options.has(`${id}.all`) };
  const kind = ({ number, wrap }) => (number ? "number" : wrap && "wrap");
  const cell = (column, value, row) => h("td", { class: kind(column) }, (column.show ? column.show(value, row) : value) ?? "–");
  const [body, tally] = [h("tbody"), h("span", { role: "status" })];
  const more = quietButton("", () => change({ all: !state.all }));
  const headings = columns.map((column, index) => {
    const usual = (index + 1) * (column.number ? -1 : 1);
    const sort = () => change({ order: state.order === usual ? -usual : usual });
    return h("th", { scope: "col", class: kind(column) }, h("button", { type: "button", onclick: sort }, column.title));
  });

  function paint() {
    const wanted = state.search.toLowerCase();
    const found = rows.filter((row) => !wanted || row.some((value) => typeof value === "string" && value.toLowerCase().includes(wanted)));
    const visible = sorted(found, state.order).slice(0, state.all ? undefined : shown);
    fill(body, visible.map((row) => h("tr", {}, columns.map((column, index) => cell(column, row[index], row)))));
    headings.forEach((heading, index) => (heading.ariaSort = Math.abs(state.order) !== index + 1 ? null : state.order > 0 ? "ascending" : "descending"));
    tally.textContent = visible.length < rows.length ? `${whole(visible.length)} of ${counted(rows.length, "row")}` : "";
    more.hidden = found.length <= shown;
    more.textContent = state.all ? `Show the first ${shown}` : `Show all ${whole(found.length)}`;
  }

  function change(changes) {
    Object.assign(state, changes);
    remember(Object.fromEntries(Object.entries(changes).map(([name, value]) => [`${id}.${name}`, value || null])));
    paint();
  }

  paint();
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": `Search ${label}`, value: state.search, oninput: () => change({ search: search.value }) });
  const grid = h("table", {}, h("thead", {}, h("tr", {}, headings)), body);
  return h(
    "div",
    { class: "table" },
    (rows.length >= SEARCHED_FROM || Boolean(state.search)) && search,
    h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, grid),
    h("p", { class: "tally" }, tally, more),
  );
}

// The same table as a file. Its headings say its units and its horizon.
export function asCsv(columns, rows) {
  const lines = [columns.map((column) => column.title), ...rows.map((row) => row.slice(0, columns.length))];
  return lines.map((line) => `${line.map(csvCell).join(",")}\n`).join("");
}

export function csvCell(value) {
  return typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : (value ?? "");
}
