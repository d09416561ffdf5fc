// Files are first read in a dry run, which shows how. The sender can correct that before anything is stored.

import { call } from "./api.js";
import { actions, disclosure, facts, failure, fill, h, note } from "./dom.js";
import { spaced } from "./format.js";
import { dropZone, field, form, row, select, text, values } from "./forms.js";
import { warnings } from "./notices.js";
import { numbers, table, words } from "./table.js";

export const AUTOMATIC = ["", "automatic"];
const PARTS = ["ignored", "date", "time", "asset", "price", "return", "open", "high", "low", "close", "adjusted_close", "bid", "ask", "split_factor", "return_factor"];
const DATE_FORMATS = [["%d/%m/%Y", "31/12/2025"], ["%m/%d/%Y", "12/31/2025"], ["%d.%m.%Y", "31.12.2025"], ["%d-%m-%Y", "31-12-2025"], ["%d/%m/%y", "31/12/25"], ["%m/%d/%y", "12/31/25"]];
const SHOWN_ASSETS = 8;

// The tables that a file can be sent as. Where the service is away, the upload's own refusal says so.
async function tableNames() {
  const published = await call({ path: "/openapi.json" }).catch(() => null);
  const fields = Object.entries(published?.components.schemas.NewPanelForm.properties ?? {});
  return fields.filter(([name, one]) => one.items?.format === "binary" && name !== "file").map(([name]) => name);
}
const labelled = (names) => names.map((name) => [name, spaced(name)]);

function readingOptions(columns) {
  return row(
    field("Units of the returns", select("units", [AUTOMATIC, ...labelled(["decimal", "percent", "basis_points"])])),
    field("Kind of returns", select("return_type", [AUTOMATIC, "log", "simple"])),
    field("Dates look like", select("date_format", [AUTOMATIC, ...DATE_FORMATS])),
    field("Decimal mark", select("decimal", [AUTOMATIC, [".", "point"], [",", "comma"]])),
    field("Lines to skip", text("skip_rows", { type: "number", min: 0 })),
    field("Two rows on one date", select("duplicates", [AUTOMATIC, ["reject", "refuse"], ["first", "keep the first"], ["last", "keep the last"]])),
    field("Impossible bars", select("bad_bars", [AUTOMATIC, ["reject", "refuse"], ["gap", "make them gaps"]])),
    field("Exchange's time zone", text("timezone", { placeholder: "America/New_York", size: 16 })),
    field("Columns, as JSON", columns, { class: "grow" }),
  );
}

// The option `columns`, from a part for each heading. Only prices and returns may have several columns.
function asColumnsOption(parts) {
  const grouped = Map.groupBy(Object.entries(parts).filter(([, part]) => part !== "ignored"), ([, part]) => part);
  return JSON.stringify(Object.fromEntries([...grouped].map(([part, pairs]) => [part, pairs.length > 1 ? pairs.map(([heading]) => heading) : pairs[0][0]])));
}

// The parts of the columns, each of which can be changed. The option holds for every file, so the first one's are shown.
function columnParts({ file, columns = {} }, changed) {
  const entries = Object.entries(columns);
  const parts = h("div", { class: "parts" }, entries.map(([heading, part]) => field(heading, select(heading, labelled([...new Set([...PARTS, part])]), part))));
  parts.addEventListener("change", () => changed(asColumnsOption(values(parts))));
  return entries.length > 0 && disclosure(`How each column of ${file} was read`, entries.length <= 12, parts);
}

function summary(panel) {
  const sign = (one) => ({ "\t": "tab", " ": "space", ",": "comma", ";": "semicolon", ".": "point" })[one] ?? one;
  const files = panel.files.map((one) => [one.file, spaced(one.table), one.layout, one.encoding ?? one.format, sign(one.separator), sign(one.decimal), one.date_format]);
  const headings = ["File", "Holds", "Layout", "Encoding", "Separator", "Decimal mark", "Dates"];
  return [
    facts(["Assets", panel.assets.length], ["Rows", panel.rows], ["From", panel.start], ["To", panel.end], ["Returns are in", spaced(panel.units)]),
    warnings(panel.warnings),
    table("files", "the files", headings.map((title) => words(title)), files),
    panel.preview && lastRows(panel),
  ];
}

function lastRows({ assets, units, preview: { dates, values: rows, table: kind } }) {
  const what = { ohlc: "closes", prices: "prices", returns: `returns, in ${spaced(units)}` }[kind] ?? `realized variances, in ${spaced(units)} squared`;
  const columns = [words("Date"), ...assets.slice(0, SHOWN_ASSETS).map((asset) => numbers(asset, (value) => value && `${+value.toPrecision(7)}`))];
  const title = `The last ${what}${assets.length > SHOWN_ASSETS ? `, for ${SHOWN_ASSETS} of the ${assets.length} assets` : ""}`;
  return [h("h3", {}, title), table("preview", "the last rows", columns, dates.map((date, at) => [date, ...rows[at]]))];
}

// `store(button, place, send)` is called when the form is sent, and `send(fields)` then posts the files.
export function filesForm({ invitation, path, previewFields = {}, options, chosen = () => {}, beside, action, store }) {
  let [files, latest] = [[], 0];
  const columns = text("columns", { placeholder: '{"date": "Day", "price": "Close"}' });
  const [kinds, report, parts, place] = [row(), h("div"), h("div"), h("div")];
  const more = disclosure("Change how the files are read", false, kinds, readingOptions(columns));
  const settings = h("div", { onchange: preview }, options, more);
  const save = h("button", {}, action);
  const details = h("div", { hidden: true }, report, parts, settings, form(() => store(save, place, send), actions(beside, save)), place);

  function send(fields) {
    const body = new FormData();
    const { table: _, ...given } = { ...values(settings), ...fields };
    for (const [option, value] of Object.entries(given)) if (value) body.append(option, value);
    kinds.querySelectorAll("select").forEach((kind, index) => body.append(kind.value, files[index]));
    return call({ path, body });
  }

  async function preview({ keepParts } = {}) {
    const turn = ++latest;
    save.disabled = true;
    fill(place);
    fill(report, note("Reading…"));
    const found = await send({ ...previewFields, dry_run: true }).catch((error) => error);
    if (turn !== latest) return;
    save.disabled = found instanceof Error;
    more.open ||= save.disabled;
    fill(report, save.disabled ? failure(found) : summary(found));
    if (!keepParts) fill(parts, found.files?.length > 0 && columnParts(found.files[0], correct));
  }

  function correct(option) {
    columns.value = option;
    preview({ keepParts: true });
  }

  const zone = dropZone(invitation, true, (given) => {
    [files, columns.value, details.hidden] = [given, "", false];
    const menus = files.map(() => select("table", [["file", "whatever its contents show"]]));
    fill(kinds, files.map((file, place) => field(`${file.name} holds`, menus[place])));
    tableNames().then((names) => menus.forEach((menu) => labelled(names).forEach(([value, label]) => menu.add(new Option(label, value)))));
    chosen(files);
    preview();
  });
  return [zone, details];
}
