// What moved since the last row, and the history of volatilities and correlations, running on into the forecast.

import { call } from "../api.js";
import { card } from "../card.js";
import { lines } from "../charts.js";
import { facts, h, note } from "../dom.js";
import { fixed, inPercent, signed } from "../format.js";
import { field, select } from "../forms.js";
import { asCsv, numbers, table, words } from "../table.js";

const AHEAD = 22;
const DRAWN = 7;
const MOST_PAIRED = 30;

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

// A row for each asset: its volatility now and one row earlier, and the change in percent. The largest change is first.
function volatilityMoves({ assets, volatility, units }) {
  const [before, now] = [volatility[0], volatility.at(-1)].map((values) => values.map((value) => inPercent(value, units)));
  const rows = assets.map((asset, at) => [asset, now[at], before[at], 100 * (now[at] / before[at] - 1)]);
  return rows.sort((one, other) => Math.abs(Math.log(other[1] / other[2])) - Math.abs(Math.log(one[1] / one[2])));
}

export function exclusions({ excluded }) {
  const reasons = { inactive: "inactive", too_few_rows: "too new to fit", not_in_fit: "came after the fit", suspect_data: "withheld until its finding is settled" };
  const names = excluded.slice(0, 12).map(({ asset, reason }) => `${asset} (${reasons[reason]})`);
  return names.length > 0 && note(`Not covered: ${names.join(", ")}${excluded.length > 12 ? ` and ${excluded.length - 12} more` : ""}.`);
}

function movesCard({ path, model, panel, point, period }, request, latest) {
  async function pairMoves(found, ask) {
    const { assets, dates } = found;
    if (assets.length < 2 || assets.length > MOST_PAIRED) return null;
    const pairs = assets.flatMap((one, at) => assets.slice(at + 1).map((other) => `${one}:${other}`));
    const { correlations } = found.correlations.length ? found : await ask({ path: `${path}/history`, query: { ...point, last: 2, pairs } });
    const rows = correlations.map(({ assets: names, values }) => [names.join(" and "), values.at(-1), values[0], values.at(-1) - values[0]]);
    const columns = [words("Pair"), numbers(`As of ${dates.at(-1)}`, fixed(3)), numbers(`As of ${dates[0]}`, fixed(3)), numbers("Change", signed(3))];
    return [h("h3", {}, `Correlations for the next ${period}`), table("pairs", "the pairs", columns, rows.sort((one, other) => Math.abs(other[3]) - Math.abs(one[3])), 5)];
  }
  return card({
    title: "What moved since the last row",
    panel: panel.name,
    async load(_, ask) {
      const found = await ask(request, latest);
      const [rows, [before, now], average] = [volatilityMoves(found), [found.dates[0], found.dates.at(-1)], found.average_correlation];
      const columns = [words("Asset"), numbers(`% a year, as of ${now}`, fixed(1)), numbers(`% a year, as of ${before}`, fixed(1)), numbers("Change, % of the earlier one", signed(1))];
      const content = [
        facts(["Forecast as of", now], ["Assets", rows.length], rows.length > 1 && ["Mean correlation", `${fixed(3)(average.at(-1))} (${signed(3)(average.at(-1) - average[0])})`]),
        exclusions(found),
        h("h3", {}, `Volatilities for the next ${period}, annualised, with the largest change first`),
        table("moves", "the volatilities", columns, rows, rows.length > 30 ? 15 : 30),
        await pairMoves(found, ask),
      ];
      const titles = columns.map(({ title }, at) => ({ title: at === 1 || at === 2 ? `Volatility for the next ${period}, ${title}` : title }));
      return { content, downloads: [{ name: [model.name, "volatility", now], csv: () => asCsv(titles, rows) }] };
    },
  });
}

// A forecast is drawn at the period that it is for, which is the one after its as-of date.
async function pathsOf({ path, panel, point }, ask, query, last) {
  const [past, ahead] = await Promise.all([
    ask({ path: `${path}/history`, query: { ...point, ...query, last } }),
    ask({ path: `${path}/term-structure`, query: { ...point, ...query, horizon: AHEAD } }),
  ]);
  const future = datesAfter(past.as_of, panel.periods_per_year);
  return (name, pick) => ({ name, x: [...past.dates.slice(1), future[0]], y: pick(past), ahead: { x: future, y: pick(ahead) } });
}

function pathDownload(name, series, unit) {
  const columns = [words("Date that is forecast"), ...series.map((one) => words(`${one.name}: ${unit}`))];
  return { name, csv: () => asCsv(columns, series[0].x.map((date, at) => [date, ...series.map((one) => one.y[at])])) };
}

const spanField = (name, { panel, period }) => field(`History, ${period}s`, select(name, [63, 250, 1000, 2500], panel.assets.length > 100 ? 63 : 250));

function volatilityCard(view, ranked) {
  const several = ranked.length > DRAWN ? `the ${DRAWN} that moved most` : "all";
  return card({
    title: "Volatility over time",
    panel: view.panel.name,
    controls: [field("Asset", select("asset", [["", several], ...ranked.toSorted()])), spanField("last", view)],
    async load({ asset, last }, ask) {
      const chosen = asset ? [asset] : ranked.slice(0, DRAWN).sort();
      const seriesOf = await pathsOf(view, ask, { assets: chosen, annualize: true }, last);
      const series = chosen.map((name, at) => seriesOf(name, (found) => found.volatility.map((values) => inPercent(values[at], found.units))));
      const chart = lines("Volatility over time", series, "Volatility, % a year", { hoverformat: ".1f", rangemode: "tozero" });
      const content = [chart, note(`Each point was forecast one ${view.period} ahead, by the latest fit that had not seen later rows, where there is one.`)];
      return { content, downloads: [pathDownload([view.model.name, "volatility history"], series, `volatility one ${view.period} ahead, % a year`)] };
    },
  });
}

function pairCard(view, ranked) {
  const side = (name, label, at) => field(label, select(name, ranked.toSorted(), ranked[at]));
  return card({
    title: "Correlation over time",
    panel: view.panel.name,
    controls: [side("first", "One asset", 0), side("second", "The other", 1), spanField("pair_last", view)],
    async load({ first, second, pair_last: last }, ask) {
      if (first === second) return { content: note("Choose two different assets.") };
      const seriesOf = await pathsOf(view, ask, { assets: [first, second] }, last);
      const series = [seriesOf(`${first} and ${second}`, (found) => found.correlations[0].values)];
      const content = lines("Correlation over time", series, `Correlation, one ${view.period} ahead`, { hoverformat: ".3f" });
      return { content, downloads: [pathDownload([view.model.name, "correlation history"], series, `correlation one ${view.period} ahead`)] };
    },
  });
}

export async function forecastCards(view) {
  const request = { path: `${view.path}/history`, query: { ...view.point, last: 2, annualize: true } };
  const latest = await call(request);
  const ranked = volatilityMoves(latest).map(([asset]) => asset);
  return [movesCard(view, request, latest), volatilityCard(view, ranked), ranked.length > 1 && pairCard(view, ranked)];
}
