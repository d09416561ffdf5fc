// A backtest: its league table, how the losses built up, and its portfolios.

import { call } from "../api.js";
import { card } from "../card.js";
import { lines } from "../charts.js";
import { UNIT, empty, facts, field, figure, fixed, h, percent, select, table, warnings } from "../dom.js";
import { link } from "../route.js";

const LEVEL = 0.1;

function builtUp(losses, loss, models) {
  const of = (model, column) => losses[column].filter((_, row) => losses.model[row] === model);
  const base = of(models[0], loss);
  const series = models.slice(1).map((name) => {
    let total = 0;
    return { name, x: of(name, "date"), y: of(name, loss).map((value, row) => (total += value - base[row])) };
  });
  const note = `Cumulative ${loss} less that of ${models[0]}. A line that rises is doing worse than it.`;
  return series.length > 0 && [empty(note), lines("Cumulative loss differences", series, { hoverformat: ".4~g" })];
}

function leagueCard(path, result, options) {
  const distinct = (key) => [...new Set(result.losses.map((row) => row[key]))];
  const names = distinct("loss").filter((name) => !name.startsWith("rmse"));
  const usual = names.includes("return_loss") ? "return_loss" : "qlike";
  return card({
    title: "League table",
    wide: true,
    controls: [field("Loss", select("loss", names, options.get("loss") ?? usual)), field("Horizon", select("horizon", distinct("horizon"), options.get("horizon")))],
    async load(query) {
      const request = { path: `${path}/losses`, query };
      const league = result.losses.filter((row) => row.loss === query.loss && row.horizon === +query.horizon);
      const member = (row) => (row.mcs_p_value == null ? null : row.mcs_p_value > LEVEL ? "✓ in" : "out");
      const rows = league
        .toSorted((one, other) => one.mean - other.mean)
        .map((row, place) => [place + 1, row.model, member(row), figure(row.mean), figure(row.difference), fixed(row.mcs_p_value, 3)]);
      const content = [
        table(["Rank", "Model", "90% confidence set", "Mean loss", `Less ${league[0].model}`, "p-value"], rows, 3),
        builtUp(await call(request), query.loss, league.map((row) => row.model)),
      ];
      return { content, requests: [request, { path }] };
    },
  });
}

function portfolios(result) {
  const headings = ["Model", "Volatility", "Sharpe ratio", "Turnover", "99% VaR breaches", "Expected", "Kupiec p-value"];
  const rows = result.portfolios
    .filter((row) => row.portfolio === "min_variance")
    .map((row) => {
      const tested = result.tests.value_at_risk.find((test) => test.model === row.model && test.confidence === 0.99);
      const earned = [percent(row.annual_volatility / UNIT[result.units], 2), fixed(row.sharpe_ratio), percent(row.turnover)];
      return [row.model, ...earned, tested?.breaches, fixed(tested?.expected, 1), fixed(tested?.kupiec_p_value, 3)];
    });
  const note = empty("Annualised results of the minimum-variance portfolio, and the value at risk of the equally weighted one.");
  return { content: rows.length ? [note, table(headings, rows, 1)] : empty("Portfolios need returns."), rows: [headings, ...rows] };
}

export async function backtestView(id, options) {
  const path = `/v1/backtests/${id}`;
  const result = await call({ path });
  const failed = result.failed_windows.slice(0, 5).map((one) => ({ detail: `${one.model}, ${one.start} to ${one.end}: ${one.detail}` }));
  const earned = card({ title: "Portfolios", wide: true, load: async () => ({ requests: [{ path }], ...portfolios(result) }) });
  return [
    h("h1", {}, "Backtest"),
    h("p", { class: "lead" }, "on ", h("a", { href: link("panel", result.panel) }, result.panel)),
    facts({ Forecasts: result.forecasts, From: result.start, To: result.end, Window: result.window, "Refit every": result.refit_every, Proxy: result.proxy.replace("_", " ") }),
    warnings([...result.warnings, ...failed]),
    h("div", { class: "cards" }, leagueCard(path, result, options), earned),
  ];
}
