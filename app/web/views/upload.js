// Drop in files, see how they are read, and store them as a panel.

import { call } from "../api.js";
import { box, values } from "../card.js";
import { empty, facts, failure, field, fill, h, select, table, warnings } from "../dom.js";
import { freeName, nameInput } from "../names.js";
import { link } from "../route.js";

const TABLES = [["file", "tell from the contents"], "returns", "prices", "ohlc", "realized_covariance", "realized_quarticity", "exogenous", "intraday"];
const UNSET = ["", "automatic"];
const SHOWN_ASSETS = 8;

function howRead(panel) {
  const separator = (sign) => ({ "\t": "tab", " ": "space" })[sign] ?? sign;
  const files = panel.files.map((one) => [one.file, one.table, one.layout, one.encoding ?? one.format, separator(one.separator), one.decimal, one.date_format]);
  const { dates, values: rows, table: kind } = panel.preview;
  const last = dates.map((date, row) => [date, ...rows[row].slice(0, SHOWN_ASSETS).map((value) => value && +value.toPrecision(8))]);
  return [
    facts({ Assets: panel.assets.length, Rows: panel.rows, From: panel.start, To: panel.end, Units: panel.units }),
    table(["File", "Holds", "Layout", "Encoding", "Separator", "Decimal mark", "Dates"], files),
    table([`Last ${kind === "ohlc" ? "closes" : kind}`, ...panel.assets.slice(0, SHOWN_ASSETS)], last, 1),
    warnings(panel.warnings),
  ];
}

export function uploadCard(taken) {
  let files = [];
  let latest = 0;
  const [name, kinds, report] = [nameInput(), h("div", { class: "controls", onchange: rehearse }), h("div", { "aria-live": "polite" })];
  const options = h(
    "form",
    { class: "controls", onchange: rehearse, onsubmit: (event) => event.preventDefault() },
    field("Units", select("units", [UNSET, "decimal", "percent", "basis_points"])),
    field("Gaps", select("missing", [UNSET, ["keep", "keep them"], ["drop_dates", "drop the dates"], ["drop_assets", "drop the assets"], ["reject", "refuse"]])),
    field("Order of dates", select("date_format", [UNSET, ...["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y"]])),
    field("Decimal mark", select("decimal", [UNSET, [".", "point"], [",", "comma"]])),
    field("Resample", select("frequency", [["", "no"], "weekly", "monthly"])),
    field("Time zone, if intraday", h("input", { name: "timezone", placeholder: "America/New_York", size: 16 })),
  );
  const save = h("button", {}, "Save and choose a model");
  const details = h("div", { hidden: true }, kinds, options, report, h("form", { class: "actions", onsubmit: store }, field("Panel name", name), save));

  function request(fields) {
    const body = new FormData();
    for (const [option, value] of Object.entries({ ...values(options), ...fields })) body.append(option, value);
    kinds.querySelectorAll("select").forEach((kind, index) => body.append(kind.value, files[index]));
    return call({ path: "/v1/panels", body });
  }

  async function rehearse() {
    const turn = ++latest;
    save.disabled = true;
    fill(report, empty("Reading…"));
    const found = await request({ name: "preview", dry_run: true }).catch((error) => error);
    if (turn !== latest) return;
    save.disabled = found instanceof Error;
    fill(report, save.disabled ? failure(found) : howRead(found));
  }

  async function store(event) {
    event.preventDefault();
    save.disabled = true;
    try {
      location.hash = link("panel", (await request({ name: name.value })).name);
    } catch (error) {
      report.append(failure(error));
      save.disabled = false;
    }
  }

  function choose(chosen) {
    if (!chosen.length) return;
    files = [...chosen];
    name.value = freeName(files[0].name.replace(/\..*/, ""), taken);
    fill(kinds, files.map((file) => field(file.name, select("table", TABLES))));
    details.hidden = false;
    rehearse();
  }

  const input = h("input", { type: "file", multiple: true, onchange: () => choose(input.files) });
  const hover = (over) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", over);
    if (event.type === "drop") choose((input.files = event.dataTransfer.files));
  };
  const words = "Drop files here: returns, prices, vendor downloads, intraday bars or realized covariances, as CSV, Excel, JSON, Parquet, Arrow or a zip.";
  const zone = h("label", { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) }, words, input);
  return box("New panel", true, zone, details);
}
