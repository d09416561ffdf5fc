// A panel's assets and their gaps, and a way to record what happened to one.

import { call } from "../api.js";
import { card } from "../card.js";
import { box, h, note } from "../dom.js";
import { field, form, number, row, select, text, values } from "../forms.js";
import { act } from "../notices.js";
import { asCsv, numbers, table, words } from "../table.js";

const ELIGIBLE_FROM = 20;
const KINDS = [["split", "It split"], ["dividend", "It paid a dividend"], ["break", "A move was no return"], ["delist", "It was delisted"], ["rename", "It has a new name"], ["ignore", "A value is wrong"], ["confirm", "A value is real"]];

function assetsCard({ path, panel }) {
  return card({
    title: "Assets",
    async load(_, ask) {
      const main = panel.tables.includes("returns") ? "returns" : "realized_covariance";
      const [{ items }, { dates }] = await Promise.all([ask({ path: `${path}/assets` }), ask({ path: `${path}/tables/${main}`, query: { assets: panel.assets[0] } })]);
      const place = new Map(dates.map((date, index) => [date, index]));
      const state = (one) => (!one.active ? "inactive" : one.rows < ELIGIBLE_FROM ? "too new to fit" : one.last === panel.end ? "active" : "latest value missing");
      const inside = ({ first, last, rows }) => (place.has(first) && place.has(last) ? Math.max(place.get(last) - place.get(first) + 1 - rows, 0) : null);
      const columns = [words("Asset"), words("State"), words("First value"), words("Last value"), numbers("Rows with a value"), numbers("Gaps in between")];
      const rows = items.map((one) => [one.asset, state(one), one.first, one.last, one.rows, inside(one)]);
      rows.sort((one, other) => (one[1] === "active") - (other[1] === "active") || one[4] - other[4]);
      const content = [note(`The panel has ${panel.rows} rows. Assets that need a look come first, and then those with the fewest values.`), table("assets", "the assets", columns, rows)];
      return { content, downloads: [{ name: [panel.name, "assets"], csv: () => asCsv(columns, rows) }] };
    },
  });
}

function eventBox({ path, panel }) {
  const [kind, post, place, details] = [select("kind", KINDS), h("button", {}, "Record it"), h("div"), h("span", { class: "controls" })];
  function askForDetails() {
    const date = field("Date", text("date", { required: true, value: panel.end, size: 12 }));
    const ratio = field("New shares for one old", number("ratio", 2, { step: "any", min: 0 }));
    const amount = field("Cash for one share", number("amount", 1, { step: "any", min: 0 }));
    details.replaceChildren(...({ split: [date, ratio], dividend: [date, amount], rename: [field("New name", text("to", { required: true }))] }[kind.value] ?? [date]));
  }
  kind.addEventListener("change", askForDetails);
  askForDetails();
  const record = (whole) => act(post, place, () => call({ path: `${path}/events`, body: { events: [values(whole)] } }), "The event is recorded.");
  return box("Record an event", true, form(record, row(field("Asset", select("asset", panel.assets)), field("What happened", kind), details, post)), place);
}

export const assetCards = (view) => [assetsCard(view), eventBox(view)];
