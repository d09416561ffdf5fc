// A panel: what it holds, and the forms that fit a model or start a backtest on it.

import { call, everything } from "../api.js";
import { box, values } from "../card.js";
import { check, facts, field, h, select, warnings } from "../dom.js";
import { runJob } from "../job.js";
import { freeName, nameInput } from "../names.js";
import { link } from "../route.js";
import { backtestList, modelList } from "./home.js";

const count = (name, value, more) => h("input", { name, value, type: "number", min: 1, required: value != null, ...more });

function jobForm(action, controls, request, next) {
  const [button, progress] = [h("button", {}, action), h("div")];
  function submit(event) {
    event.preventDefault();
    runJob(progress, button, request(form), (job) => (location.hash = next(job)));
  }
  const form = h("form", { onsubmit: submit }, controls, h("p", { class: "actions" }, button), progress);
  return form;
}

function fitForm(panel, catalog, taken) {
  const [model, name, summary] = [select("model", panel.models, "auto"), nameInput(), h("p", { class: "soft" })];
  function describe() {
    summary.textContent = catalog.find((entry) => entry.name === model.value).summary;
    name.value = freeName(`${panel.name}-${model.value}`, taken);
  }
  model.addEventListener("change", describe);
  describe();
  const window = field("Latest rows to use", count("window", null, { max: panel.rows, placeholder: "all" }));
  return jobForm(
    "Fit",
    [h("div", { class: "controls" }, field("Model", model), field("Name", name), window), summary],
    (form) => ({ path: "/v1/models", body: { name: name.value, panel: panel.name, spec: { model: model.value }, window: +values(form).window || null } }),
    (job) => link("model", job.result.split("/")[3]),
  );
}

function backtestForm(panel) {
  const wide = panel.assets.length > 50;
  const usual = ["auto", wide ? "dcc-nl" : "dcc", "dcc-heavy", "range-dcc", "re-dcc", ...(wide ? [] : ["ewma"])];
  const models = panel.models.map((model) => check(model, { name: "models", value: model, checked: usual.includes(model) }));
  const horizons = h("input", { name: "horizons", value: "1, 5", size: 8, required: true, pattern: "[0-9]+([, ]+[0-9]+)*" });
  const settings = [
    field("Window", count("window", Math.floor((2 * panel.rows) / 3), { max: panel.rows - 1 })),
    field("Refit every", count("refit_every", 63)),
    field("Forecast every", count("origin_every", wide ? 21 : 1)),
    field("Horizons", horizons),
  ];
  function request(form) {
    const given = values(form);
    const specs = new FormData(form).getAll("models").map((model) => ({ model }));
    const design = Object.fromEntries(["window", "refit_every", "origin_every"].map((name) => [name, +given[name]]));
    return { path: "/v1/backtests", body: { panel: panel.name, specs, ...design, horizons: horizons.value.split(/[, ]+/).map(Number) } };
  }
  const controls = [h("fieldset", {}, h("legend", {}, "Models to compare"), models), h("div", { class: "controls" }, settings)];
  return jobForm("Start the backtest", controls, request, (job) => link("backtest", job.id));
}

export async function panelView(name) {
  const lists = ["catalog", "models", "backtests"].map((kind) => everything(`/v1/${kind}`));
  const [panel, catalog, models, backtests] = await Promise.all([call({ path: `/v1/panels/${name}` }), ...lists]);
  const mine = (items) => items.filter((item) => item.panel === name);
  const more = panel.assets.length > 12 ? ` and ${panel.assets.length - 12} more` : "";
  return [
    h("h1", {}, name),
    h("p", { class: "lead" }, panel.assets.slice(0, 12).join(", ") + more),
    facts({ Rows: panel.rows, From: panel.start, To: panel.end, Units: panel.units, Tables: panel.tables.join(", "), Version: panel.version }),
    warnings(panel.warnings),
    h(
      "div",
      { class: "cards" },
      box("Fit a model", false, fitForm(panel, catalog, models.map((model) => model.name))),
      box("Backtest", false, backtestForm(panel)),
      box("Models", false, modelList(mine(models))),
      box("Backtests", false, backtestList(mine(backtests))),
    ),
  ];
}
