// The start: an upload, and what is already stored.

import { everything } from "../api.js";
import { box } from "../card.js";
import { empty, h, moment, table } from "../dom.js";
import { link } from "../route.js";
import { uploadCard } from "./upload.js";

const to = (kind, name, text = name) => h("a", { href: link(kind, name) }, text);

export function modelList(models) {
  const rows = models.map((model) => [to("model", model.name), model.spec.model, model.status, model.fit?.end]);
  return rows.length ? table(["Name", "Model", "Status", "Fitted to"], rows) : empty("No model yet.");
}

export function backtestList(backtests) {
  const rows = backtests.map((one) => [to("backtest", one.id, moment(one.created_at)), one.panel, one.specs.map((spec) => spec.label).join(", ")]);
  return rows.length ? table(["Run", "Panel", "Models"], rows) : empty("No backtest yet. They start from a panel.");
}

export async function homeView() {
  const [panels, models, backtests] = await Promise.all(["panels", "models", "backtests"].map((kind) => everything(`/v1/${kind}`)));
  const rows = panels.map((panel) => [to("panel", panel.name), panel.end, panel.assets.length, panel.rows]);
  return [
    h("h1", {}, "Covariance forecasts"),
    h("p", { class: "lead" }, "Add your data, fit a model, and see its volatilities, correlations and minimum-variance weights."),
    h(
      "div",
      { class: "cards" },
      uploadCard(panels.map((panel) => panel.name)),
      box("Panels", false, rows.length ? table(["Name", "Last row", "Assets", "Rows"], rows, 2) : empty("No panel yet. Add files above.")),
      box("Models", false, modelList(models)),
      box("Backtests", true, backtestList(backtests)),
    ),
  ];
}
