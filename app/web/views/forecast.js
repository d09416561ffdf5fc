// Volatilities and correlations: their history, running on into the forecast.

import { call } from "../api.js";
import { card } from "../card.js";
import { heatMap, lines } from "../charts.js";
import { clusterOrder } from "../cluster.js";
import { UNIT, empty, facts, field, fixed, h, percent, select, table, warnings } from "../dom.js";

const AHEAD = 22;
const SHOWN = 6;

// Future rows have no dates yet: weekdays stand in for daily ones, and even spacing for others.
function datesAfter(last, periodsPerYear) {
  if (typeof last === "number") return Array.from({ length: AHEAD }, (_, step) => last + step + 1);
  const daily = last.length === 10;
  const gap = 864e5 * (daily ? Math.max(1, Math.round(365 / periodsPerYear - 0.3)) : 365 / periodsPerYear);
  const dates = [];
  for (let time = Date.parse(daily ? last : `${last}Z`) + gap; dates.length < AHEAD; time += gap) {
    const date = new Date(time);
    if (gap !== 864e5 || periodsPerYear > 300 || date.getUTCDay() % 6) dates.push(date.toISOString().slice(0, daily ? 10 : 19));
  }
  return dates;
}

async function paths({ path, panel }, query, last) {
  const requests = [
    { path: `${path}/history`, query: { ...query, last } },
    { path: `${path}/term-structure`, query: { ...query, horizon: AHEAD } },
  ];
  const [past, ahead] = await Promise.all(requests.map((request) => call(request)));
  const future = datesAfter(past.as_of, panel.periods_per_year);
  // A forecast is drawn at the period that it is for, which is the one after its as-of date.
  const series = (name, pick) => ({ name, x: [...past.dates.slice(1), future[0]], y: pick(past), ahead: { x: future, y: pick(ahead) } });
  return { requests, series, ahead };
}

const span = (name, { panel, options }) =>
  field("Periods of history", select(name, [63, 250, 1000, 2500], options.get(name) ?? (panel.assets.length > 100 ? 63 : 250)));

function volatilityCard(view) {
  const { assets, units } = view.panel;
  const several = assets.length > SHOWN ? `the first ${SHOWN}` : "all";
  return card({
    title: "Volatility",
    wide: true,
    controls: [field("Asset", select("asset", [["", several], ...assets], view.options.get("asset"))), span("last", view)],
    async load({ asset, last }) {
      const chosen = asset ? [asset] : assets.slice(0, SHOWN);
      const { requests, series, ahead } = await paths(view, { assets: chosen, annualize: true }, last);
      const shares = (index) => (found) => found.volatility.map((row) => row[index] / UNIT[units]);
      const headline = facts(new Map(chosen.map((name, index) => [name, percent(shares(index)(ahead)[0])])));
      const chart = lines("Volatility over time", chosen.map((name, index) => series(name, shares(index))), { tickformat: ".0%", hoverformat: ".1%", rangemode: "tozero" });
      return { requests, content: [empty(`Annualised, for the period after ${ahead.as_of}:`), headline, chart] };
    },
  });
}

function matrixCard({ path, options }) {
  const horizon = h("input", { name: "horizon", type: "number", min: 1, required: true, value: options.get("horizon") ?? 1 });
  return card({
    title: "Correlations",
    controls: [field("Periods ahead", horizon)],
    async load(query) {
      const request = { path: `${path}/forecast`, query: { ...query, annualize: true } };
      const found = await call(request);
      const order = clusterOrder(found.correlation);
      const [names, matrix] = [order.map((i) => found.assets[i]), order.map((i) => order.map((j) => found.correlation[i][j]))];
      const rows = order.map((i, at) => [names[at], percent(found.volatility[i] / UNIT[found.units]), ...(order.length > 30 ? [] : matrix[at].map((value) => fixed(value)))]);
      const numbers = h("details", {}, h("summary", {}, "As a table"), table(["Asset", "Volatility", ...(order.length > 30 ? [] : names)], rows, 1));
      const notices = found.warnings.filter((one) => !one.code.startsWith("stale"));
      const content = [heatMap("Correlations, with alike assets together", names, matrix), warnings(notices), numbers];
      return { requests: [request], content, rows: [["asset", ...names], ...matrix.map((row, at) => [names[at], ...row])] };
    },
  });
}

function pairCard(view) {
  const { assets } = view.panel;
  const side = (name, label, index) => field(label, select(name, assets, view.options.get(name) ?? assets[index]));
  return card({
    title: "Correlation of a pair",
    controls: assets.length > 1 ? [side("first", "First", 0), side("second", "Second", 1), span("pair_last", view)] : [],
    async load({ first, second, pair_last: last }) {
      if (first === second) return { content: empty(first ? "Choose two different assets." : "This panel has one asset.") };
      const { requests, series, ahead } = await paths(view, { assets: [first, second] }, last);
      const chart = lines("Correlation over time", [series(`${first} and ${second}`, (found) => found.correlations[0].values)], { hoverformat: ".3f" });
      return { requests, content: [facts({ "Next period": fixed(ahead.correlations[0].values[0], 3) }), chart] };
    },
  });
}

export const forecastCards = (view) => [volatilityCard(view), matrixCard(view), pairCard(view)];
