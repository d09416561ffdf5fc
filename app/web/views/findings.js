// The values that are in doubt, each drawn on its asset's prices, with the event that would settle it.

import { call, everything } from "../api.js";
import { card } from "../card.js";
import { markedLine } from "../charts.js";
import { actions, button, columns as columnsOf, h, note, quietButton } from "../dom.js";
import { counted, inPercent, spaced } from "../format.js";
import { act } from "../notices.js";
import { remember, showAgain } from "../route.js";
import { asCsv, table, words } from "../table.js";

const DRAWN = 4;
const ROWS_AROUND = 40;
const keyOf = ({ asset, date, code }) => `${date} ${code} ${asset}`;

function shifted(date, rows, panel) {
  if (typeof date === "number") return Math.max(date + rows, 1);
  const time = Date.parse(date.length > 10 ? `${date}Z` : date) + (rows * 365 * 864e5) / panel.periods_per_year;
  return new Date(time).toISOString().slice(0, date.length);
}

// The values as they were sent. Without prices, the returns are added up; without those, the variances are drawn.
async function drawing({ path, panel }, { asset, code, date, end = date }) {
  const kind = ["prices", "ohlc", "returns", "realized_covariance"].find((name) => panel.tables.includes(name));
  const serial = code === "smoothed" || code === "asynchronous";
  const [start, last] = serial ? [panel.end, panel.end] : [date, end];
  const query = { assets: asset, adjusted: "false", start: shifted(start, -ROWS_AROUND, panel), end: shifted(last, ROWS_AROUND, panel) };
  const { dates, values } = await call({ path: `${path}/tables/${kind}`, query });
  let level = 100;
  const grown = (value) => (level *= panel.return_type === "log" ? Math.exp(inPercent(value, panel.units) / 100) : 1 + inPercent(value, panel.units) / 100);
  const series = (values.close ?? values).map((cells) => cells.flat()[0]).map((value) => (kind === "returns" && value != null ? grown(value) : value));
  const unit = { returns: "Index of the returns, from 100", realized_covariance: `Variance, ${spaced(panel.units)} squared` }[kind] ?? "Price, as sent";
  const first = dates.find((one) => one >= date);
  return markedLine(`${asset} around ${date}`, dates, series, unit, (one) => !serial && (one === first || (one >= date && one <= end)));
}

function remedyInWords({ kind, ratio }) {
  if (kind === "split") return ratio >= 1 ? `Apply a split of ${+ratio.toPrecision(4)} for 1` : `Apply a split of 1 for ${+(1 / ratio).toPrecision(4)}`;
  return { ignore: "Treat these values as gaps", break: "Treat this move as no return", confirm: "Confirm that these values are real" }[kind];
}

async function article(view, finding) {
  const { asset, date, remedy } = finding;
  const place = h("div");
  const isMove = finding.code === "jump" || remedy.kind === "split";
  const others = (isMove ? ["confirm", "break"] : ["confirm"]).filter((kind) => kind !== remedy.kind);
  const offer = (make, event) => {
    const post = () => call({ path: `${view.path}/events`, body: { events: [event] } });
    return make(remedyInWords(event), ({ target }) => act(target, place, post, `The finding on ${asset} is settled.`));
  };
  const buttons = [offer(button, remedy), others.map((kind) => offer(quietButton, { kind, asset, date, end: finding.end }))];
  const title = `${asset}: ${spaced(finding.code)} on ${date}${finding.open ? "" : " (settled)"}`;
  return h("article", { class: "finding" }, h("h3", {}, title), h("p", {}, finding.detail), await drawing(view, finding), finding.open && actions(buttons), place);
}

export function findingsCard(view) {
  return card({
    title: "Findings",
    async load(_, ask) {
      const request = { path: `${view.path}/findings` };
      const all = await ask(request, everything(request.path, { limit: 500 }));
      if (!all.length) return { content: note("No value is in doubt.") };
      const open = all.filter((one) => one.open);
      const chosen = all.filter((one) => keyOf(one) === view.options.get("finding"));
      const drawn = [...new Set([...chosen, ...open])].slice(0, DRAWN);
      const show = (one) => quietButton("Draw", () => (remember({ finding: keyOf(one) }), showAgain()), { "aria-label": `Draw ${keyOf(one)}` });
      const columns = [words("Date"), words("Asset"), words("Finding"), words("State"), words("Detail")];
      const rows = all.map((one) => [one.date, one.asset, spaced(one.code), one.open ? "open" : "settled", one.detail, one]);
      const lead = open.length ? `${counted(open.length, "finding")} to settle${open.length > DRAWN ? `. The latest are drawn, and the table has them all` : ""}.` : "Every finding is settled.";
      const content = [
        note(lead),
        columnsOf(await Promise.all(drawn.map((one) => article(view, one)))),
        table("findings", "the findings", [...columns.slice(0, -1), words("Chart", (_, cells) => show(cells.at(-1)))], rows, 10),
      ];
      return { content, downloads: [{ name: [view.panel.name, "findings"], csv: () => asCsv(columns, rows) }] };
    },
  });
}
