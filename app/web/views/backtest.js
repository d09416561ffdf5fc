// A backtest: its league table, how the losses built up, and its portfolios.

import { call } from "../api.js";
import { card } from "../card.js";
import { lines } from "../charts.js";
import { columns as beside, facts, h, note } from "../dom.js";
import { counted, figure, fixed, inPercent, spaced } from "../format.js";
import { field, select } from "../forms.js";
import { warnings } from "../notices.js";
import { link, linkTo } from "../route.js";
import { asCsv, numbers, table, words } from "../table.js";
import { deleteBox } from "./versions.js";

const LEVEL = 0.1;
const LOSSES = {
  return_loss: "Likelihood of the returns",
  qlike: "Likelihood of the proxy (QLIKE)",
  frobenius: "Distance from the proxy",
  mse: "Mean squared error",
  mae: "Mean absolute error",
  gmv_variance: "Variance of the minimum-variance portfolio",
};

function lossInWords(name) {
  const [, whole, part] = name in LOSSES ? [name, name] : name.match(/(.*)_(.*)/);
  return LOSSES[whole] + (part ? `, ${part}s alone` : "");
}

function builtUp(losses, loss, models) {
  const of = (model, column) => losses[column].filter((_, row) => losses.model[row] === model);
  const base = of(models[0], loss);
  const series = models.slice(1).map((name) => {
    let total = 0;
    return { name, x: of(name, "date"), y: of(name, loss).map((value, row) => (total += value - base[row])) };
  });
  const title = h("h3", {}, `How each model's loss built up beyond that of ${models[0]}. A line that rises is doing worse.`);
  return series.length > 0 && [title, lines("Cumulative loss differences", series, "Summed extra loss", { hoverformat: ".4~g" })];
}

function leagueCard(path, result) {
  const distinct = (key) => [...new Set(result.losses.map((row) => row[key]))];
  const names = distinct("loss").filter((name) => !name.startsWith("rmse"));
  const loss = select("loss", names.map((name) => [name, lossInWords(name)]), names.includes("return_loss") ? "return_loss" : "qlike");
  return card({
    title: "League table",
    controls: [field("Judge by", loss), field("Rows ahead", select("horizon", distinct("horizon")))],
    async load(query, ask) {
      const league = result.losses.filter((row) => row.loss === query.loss && row.horizon === +query.horizon);
      const verdict = (row) => (row.mcs_p_value == null ? "not tested" : row.mcs_p_value > LEVEL ? "could be the best" : "worse than the best");
      const columns = [words("Model"), words("Verdict, with 90% confidence"), numbers("Mean loss", figure), numbers(`Loss beyond ${league[0].model}'s`, figure), numbers("p-value", fixed(3))];
      const rows = league.toSorted((one, other) => one.mean - other.mean).map((row) => [row.model, verdict(row), row.mean, row.difference, row.mcs_p_value]);
      const meaning = `${query.loss} ${counted(query.horizon, "row")} ahead, of returns in ${spaced(result.units)}`;
      const content = [
        note(`The loss is ${meaning}. Lower is better. The verdict is that of the model confidence set.`),
        table("league", "the league table", columns, rows),
        builtUp(await ask({ path: `${path}/losses`, query }), query.loss, league.map((row) => row.model)),
      ];
      return { content, downloads: [{ name: [result.panel, "backtest", query.loss], csv: () => asCsv(columns.with(2, words(`Mean ${meaning}`)), rows) }] };
    },
  });
}

function portfolios(result) {
  const columns = [
    words("Model"),
    numbers("Volatility, % a year", fixed(2)),
    numbers("Sharpe ratio, a year", fixed(2)),
    numbers("Turnover at each rebalancing, %", fixed(1)),
    numbers("Breaches of the 99% value at risk over 1 row"),
    numbers("Breaches expected", fixed(1)),
    numbers("Kupiec's p-value", fixed(3)),
  ];
  const rows = result.portfolios
    .filter((row) => row.portfolio === "min_variance")
    .map((row) => {
      const tested = result.tests.value_at_risk.find((test) => test.model === row.model && test.confidence === 0.99);
      return [row.model, inPercent(row.annual_volatility, result.units), row.sharpe_ratio, 100 * row.turnover, tested?.breaches, tested?.expected, tested?.kupiec_p_value];
    });
  if (!rows.length) return { content: note("This backtest has no portfolios. They need returns, and forecasts out of sample.") };
  const lead = note("The first three figures are those of the minimum-variance portfolio. The value at risk is that of the equally weighted one.");
  return { content: [lead, table("portfolios", "the portfolios", columns, rows)], downloads: [{ name: [result.panel, "backtest portfolios"], csv: () => asCsv(columns, rows) }] };
}

export async function backtestView(id) {
  const path = `/v1/backtests/${id}`;
  const result = await call({ path });
  const failed = result.failed_windows.slice(0, 5).map((one) => ({ code: one.code, detail: `${one.model}, ${one.start} to ${one.end}: ${one.detail}` }));
  const back = link("panel", result.panel, { tab: "Backtests" });
  return [
    h("h1", {}, "Backtest"),
    h("p", { class: "lead" }, "On the panel ", linkTo("panel", result.panel)),
    facts(
      ["Forecasts", result.forecasts],
      ["From", result.start],
      ["To", result.end],
      ["Each fit saw", counted(result.window, "row")],
      ["Refitted every", counted(result.refit_every, "row")],
      ["Proxy for the truth", spaced(result.proxy)],
    ),
    warnings([...result.warnings, ...failed], result.panel),
    beside(leagueCard(path, result), card({ title: "Portfolios", load: async () => portfolios(result) }), deleteBox("this backtest", path, "This removes its results.", back)),
  ];
}
