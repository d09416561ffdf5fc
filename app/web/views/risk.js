// The risk of some positions in money: how large it is, where it comes from, a stress, and the trades that lower it.

import { call } from "../api.js";
import { card } from "../card.js";
import { histogram, largestBars } from "../charts.js";
import { columns as beside, facts, h, note } from "../dom.js";
import { counted, fixed, inMoney, percent, signed } from "../format.js";
import { count, field, number, select } from "../forms.js";
import { asCsv, numbers, table, words } from "../table.js";
import { asShare, limitControls, limitsOf, percentField } from "./portfolio.js";
import { bookIn, positionsBox } from "./positions.js";

const BINS = 40;
const METHODS = [["", "simulation of past days, where it can serve"], ["parametric", "formula"]];
const largestFirst = (rows, at) => rows.sort((one, other) => Math.abs(other[at]) - Math.abs(one[at]));

function lossCard({ path, model, panel, point, period }, { positions, money }) {
  return card({
    title: "Value at risk",
    panel: panel.name,
    controls: [
      field(`Holding period, ${period}s`, count("horizon", 1)),
      field("Confidence", select("confidence", [95, 97.5, 99, 99.5].map((level) => [level, `${level}%`]), 99)),
      field("Method", select("method", METHODS)),
    ],
    async load({ horizon, confidence, method }, ask) {
      const body = { ...point, positions, horizon: +horizon, confidence: confidence / 100, ...(method ? { method } : { bins: BINS }) };
      const found = await ask({ path: `${path}/risk`, body });
      const [span, totals] = [`over ${counted(horizon, period)}`, found.money];
      const [atRisk, shortfall] = [`${confidence}% value at risk ${span}`, `${confidence}% expected shortfall ${span}`];
      const part = (kind, asset) => found[`${kind}_contributions`][asset];
      const rows = Object.entries(positions).map(([asset, amount]) => {
        const tail = part("expected_shortfall", asset);
        return [asset, amount, part("value_at_risk", asset), tail, totals.expected_shortfall ? (100 * tail) / totals.expected_shortfall : null];
      });
      const columns = [words("Asset"), ...["Position", "Part of the value at risk", "Part of the shortfall"].map((title) => numbers(title, money)), numbers("Share of the shortfall, %", fixed(1))];
      const content = [
        h("div", { class: "large" }, facts([atRisk, money(totals.value_at_risk)], [shortfall, money(totals.expected_shortfall)], [`Volatility of the profit ${span}`, money(totals.volatility)])),
        note(
          `Amounts are in ${found.currency ?? "the positions' currency"}, as of ${found.as_of}, by ${found.method === "simulation" ? "simulation" : "formula"}. A loss exceeds the value at risk with a chance of ${100 - confidence}%, `,
          "and the expected shortfall is the mean of such losses.",
        ),
        beside(
          found.profit_histogram && h("div", {}, h("h3", {}, `The profit in ${counted(found.paths, "simulated path")}`), histogram("Distribution of the profit", found.profit_histogram, -totals.value_at_risk, `Profit ${span}`)),
          largestBars("Who contributes", rows.map((cells) => [cells[0], cells[3]]), `Part of the shortfall ${span}`, 10),
        ),
        table("parts", "the contributions", columns, largestFirst(rows, 3)),
      ];
      const titles = [columns[0], words("Position, money"), words(`Part of the ${atRisk}, money`), words(`Part of the ${shortfall}, money`), columns[4]];
      return { content, downloads: [{ name: [model.name, "risk", span, found.as_of], csv: () => asCsv(titles, rows) }] };
    },
  });
}

function stressCard({ path, model, panel, point }, { positions, money }) {
  const [[largest]] = largestFirst(Object.entries(positions), 1);
  return card({
    title: "Stress test",
    panel: panel.name,
    controls: [field("If this asset", select("shocked", panel.assets.toSorted(), largest)), field("moves by, %", number("shock", -10, { min: -99.9, step: "any" }))],
    async load({ shocked, shock }, ask) {
      const found = await ask({ path: `${path}/stress`, body: { ...point, positions, shocks: { [shocked]: shock / 100 } } });
      const rows = Object.entries(positions).map(([asset, amount]) => [asset, amount, 100 * found.returns[asset], found.contributions[asset]]);
      const columns = [words("Asset"), numbers("Position", money), numbers("Expected move, %", signed(2)), numbers("Profit", money)];
      const scenario = `if ${shocked} moves by ${shock}%`;
      const content = [
        facts([`Expected ${found.profit < 0 ? "loss" : "profit"} ${scenario}`, money(Math.abs(found.profit))]),
        note("The other assets move as today's correlations imply. A real crash usually raises those."),
        table("stress", "the stressed positions", columns, largestFirst(rows, 3)),
      ];
      const titles = [columns[0], words("Position, money"), words(`Expected move ${scenario}, %`), words("Profit, money")];
      return { content, downloads: [{ name: [model.name, "stress", found.as_of], csv: () => asCsv(titles, rows) }] };
    },
  });
}

function tradesCard({ path, model, panel, point }, { positions, net, gross, money }) {
  return card({
    title: "Trades to less risk",
    panel: panel.name,
    controls: [
      field("Trade in", select("among", [["held", "the assets held"], ["all", "all the assets"]])),
      percentField("Most to trade, % of net value", "turnover"),
      limitControls(),
    ],
    async load(settings, ask) {
      if (net <= 1e-9 * gross) return { content: note("The positions have no positive net value to invest, so there is no fully invested portfolio to trade to.") };
      const current = Object.fromEntries(Object.entries(positions).map(([asset, amount]) => [asset, amount / net]));
      const body = { ...point, current, annualize: true, assets: settings.among === "held" ? Object.keys(positions) : undefined, max_turnover: asShare(settings.turnover), ...limitsOf(settings) };
      const [found, now] = await Promise.all([ask({ path: `${path}/portfolio`, body }), ask({ path: `${path}/risk`, body: { ...point, positions, method: "parametric", annualize: true } })]);
      const rows = Object.entries(found.trades).map(([asset, trade]) => [asset, net * trade, positions[asset] ?? 0, net * (found.weights[asset] ?? 0)]);
      const traded = largestFirst(rows.filter((cells) => Math.abs(cells[1]) > 1e-9 * gross), 1);
      const columns = [words("Asset"), ...["Buy, or sell if negative", "Position now", "Position after"].map((title) => numbers(title, money))];
      const content = [
        facts(
          ["Volatility over a year by formula, now", money(now.volatility)],
          ["To expect over a year, after the trades", money(net * inMoney(found.expected_volatility, found.units))],
          ["Traded, of the net value", percent(100 * found.turnover, 0)],
        ),
        note("These trades keep the net value, and lead to the least variance within the limits. They take no account of expected returns or costs."),
        traded.length ? table("trades", "the trades", columns, traded) : note("No trade would lower the risk within these limits."),
      ];
      const titles = [columns[0], ...columns.slice(1).map(({ title }) => words(`${title}, money`))];
      return { content, downloads: [{ name: [model.name, "trades", found.as_of], csv: () => asCsv(titles, traded) }] };
    },
  });
}

// Money in a named currency bears that currency's risk, if the panel knows what its assets are in.
async function inCurrencyOf(book, view) {
  const assets = book?.currency ? (await call({ path: `/v1/panels/${view.panel.name}/assets` })).items : [];
  return assets.some((one) => one.currency) ? { ...view, point: { ...view.point, currency: book.currency } } : view;
}

export async function riskCards(given) {
  const book = bookIn(given.options);
  const view = await inCurrencyOf(book, given);
  return [positionsBox(view, book), book && [lossCard, stressCard, tradesCard].map((make) => make(view, book))];
}
