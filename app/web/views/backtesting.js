// Start a backtest on a panel, and list those that have finished.

import { everything } from "../api.js";
import { box, h, note } from "../dom.js";
import { moment, periodOf } from "../format.js";
import { check, count, field, keptInAddress, row, text, values } from "../forms.js";
import { jobForm } from "../job.js";
import { link, linkTo } from "../route.js";
import { prose, table, words } from "../table.js";

export function backtestList(backtests) {
  const rows = backtests.map((one) => [one.created_at, one.panel, one.specs.map((spec) => spec.label).join(", "), one.id]);
  const columns = [words("Finished", (time, cells) => linkTo("backtest", cells[3], moment(time))), words("Panel"), prose("Models")];
  return rows.length ? table("backtests", "the backtests", columns, rows, 10) : note("No backtest has finished.");
}

function backtestForm(panel) {
  const [wide, periods] = [panel.assets.length > 50, `${periodOf(panel)}s`];
  const usual = ["auto", wide ? "dcc-nl" : "dcc", "dcc-heavy", "range-dcc", "re-dcc", ...(wide ? [] : ["ewma"])];
  const models = h("fieldset", {}, h("legend", {}, "Models to compare"), panel.models.map((model) => check(model, `with.${model}`, usual.includes(model))));
  const design = row(
    field(`Each fit sees, ${periods}`, count("rows", Math.floor((2 * panel.rows) / 3), { max: panel.rows - 1 })),
    field(`Refit every, ${periods}`, count("refit_every", 63)),
    field(`Forecast every, ${periods}`, count("origin_every", wide ? 21 : 1)),
    field(`Horizons, ${periods} ahead`, text("horizons", { value: "1, 5", size: 8, required: true, pattern: "[0-9]+([, ]+[0-9]+)*" })),
  );
  function request(whole) {
    const given = values(whole);
    const specs = panel.models.filter((model) => given[`with.${model}`]).map((model) => ({ model }));
    const steps = { window: +given.rows, refit_every: +given.refit_every, origin_every: +given.origin_every };
    return { path: "/v1/backtests", body: { panel: panel.name, specs, ...steps, horizons: given.horizons.split(/[, ]+/).map(Number) } };
  }
  const succeeded = (job) => (location.hash = link("backtest", job.id));
  return jobForm({ key: "backtest", action: "Start the backtest", controls: keptInAddress(h("div", {}, models, design)), request, succeeded });
}

export async function backtestCards({ panel }) {
  const finished = (await everything("/v1/backtests")).filter((one) => one.panel === panel.name);
  const lead = note("A backtest walks models forward through the panel's history, and compares the forecasts that they would have served.");
  return [box("New backtest", true, lead, backtestForm(panel)), finished.length > 0 && box("Finished backtests", true, backtestList(finished))];
}
