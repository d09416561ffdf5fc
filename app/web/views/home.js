// Is everything all right this morning? Each model's state, with what needs attention first.

import { call, everything } from "../api.js";
import { box, columns, facts, fill, h, note } from "../dom.js";
import { counted, scheduleOf } from "../format.js";
import { warnings } from "../notices.js";
import { linkTo } from "../route.js";
import { numbers, table, words } from "../table.js";
import { backtestList } from "./backtesting.js";
import { VERDICTS, isFaulted } from "./scorecard.js";
import { uploadBox } from "./upload.js";

const OVERDUE = 15 * 60e3;
const ALARMS = { suspect_data: "Rests on doubtful data", stale_data: "The data are old", stale_fit: "The fit is old", rows_changed: "Needs a refit" };

// The reasons why a model needs attention, the gravest first.
function troubles({ model, panel, served, scorecard }) {
  const codes = served?.warnings?.map((one) => one.code) ?? [];
  return [
    served instanceof Error && "Cannot forecast",
    model.status === "failed" ? "Has no fit" : model.error && "The last refit failed",
    ...Object.keys(ALARMS).map((code) => codes.includes(code) && ALARMS[code]),
    isFaulted(scorecard) && VERDICTS[scorecard.status],
    Date.now() - Date.parse(model.next_refit_at) > OVERDUE && "A refit is overdue",
    model.warnings.length > 0 && "Check its settings",
    panel.open_findings > 0 && counted(panel.open_findings, "open finding"),
  ];
}

function entry(state) {
  const { model, panel, served, scorecard, checked } = state;
  const found = troubles(state).filter(Boolean);
  const calm = !checked ? "Checking…" : model.status === "fitting" ? "Fitting" : "All right";
  const badges = found.length ? found.map((words) => h("span", { class: "badge alarm" }, words)) : h("span", { class: calm === "All right" ? "badge fine" : "badge" }, calm);
  const failures = [served, scorecard].filter((one) => one instanceof Error).map((error) => ({ detail: error.message }));
  const doubts = [...failures, ...(model.error ? [model.error] : []), ...model.warnings, ...(served?.warnings ?? []), ...(scorecard?.warnings ?? [])];
  return h(
    "article",
    { class: found.length ? "morning alarm" : "morning", "aria-label": model.name },
    h("h3", {}, linkTo("model", model.name), badges),
    facts(
      ["Panel", linkTo("panel", panel.name)],
      ["Forecast as of", served?.as_of],
      ["Open findings", panel.open_findings ? linkTo("panel", panel.name, `${panel.open_findings} to settle`) : "None"],
      ["Scorecard", scorecard?.status && linkTo("model", model.name, VERDICTS[scorecard.status], { tab: "Scorecard" })],
      ["Next refit", scheduleOf(model, panel) + (model.pinned_fit ? `; fit ${model.pinned_fit} is pinned` : "")],
    ),
    warnings(doubts, panel.name),
  );
}

function morningBox(models, panels) {
  const states = models.map((model) => ({ model, panel: panels.find((panel) => panel.name === model.panel) }));
  const [headline, list] = [h("p", { class: "headline", role: "status" }), h("div")];
  const section = box("This morning", true, headline, list);
  const gravest = (state) => [...troubles(state), true].findIndex(Boolean);

  function paint() {
    const [troubled, done] = [states.filter((state) => troubles(state).some(Boolean)).length, states.every((state) => state.checked)];
    const verdict = troubled ? `${troubled} of ${counted(states.length, "model")} ${troubled === 1 ? "needs" : "need"} attention.` : "No model needs attention.";
    headline.textContent = done ? verdict : "Checking each model's forecast and scorecard…";
    fill(list, states.toSorted((one, other) => gravest(one) - gravest(other) || one.model.name.localeCompare(other.model.name)).map(entry));
    section.ariaBusy = `${!done}`;
  }

  // The term structure of one step has a forecast's date and warnings, without its matrix.
  async function check(state) {
    const read = (route) => call({ path: `/v1/models/${state.model.name}/${route}` }).catch((error) => error);
    if (state.model.fit) [state.served, state.scorecard] = await Promise.all([read("term-structure"), state.panel.tables.includes("returns") && read("scorecard")]);
    state.checked = true;
  }

  paint();
  Promise.all(states.map(check)).then(paint);
  return section;
}

export async function homeView() {
  const [models, backtests] = await Promise.all([everything("/v1/models"), everything("/v1/backtests")]);
  const panels = await everything("/v1/panels");
  const rows = panels.map((panel) => [panel.name, panel.end, panel.assets.length, panel.rows, panel.open_findings]);
  const headings = [words("Name", (name) => linkTo("panel", name)), words("Last row"), numbers("Assets"), numbers("Rows"), numbers("Open findings")];
  const known = models.filter((model) => panels.some((panel) => panel.name === model.panel));
  return [
    h("h1", {}, "Covariance forecasts"),
    h("p", { class: "lead" }, "A panel is the history of your assets. A model is fitted to a panel, and forecasts from its latest row."),
    columns(
      known.length > 0 && morningBox(known, panels),
      box("Panels", true, rows.length ? table("panels", "the panels", headings, rows) : note("No panel yet. Drop a file below to make one.")),
      uploadBox(panels.map((panel) => panel.name)),
      backtests.length > 0 && box("Backtests", true, backtestList(backtests)),
    ),
  ];
}
