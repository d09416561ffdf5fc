// How the forecasts that were served have done: predicted against realised risk.

import { card } from "../card.js";
import { lines, outcomesInBand } from "../charts.js";
import { facts, h, note } from "../dom.js";
import { fixed, inPercent } from "../format.js";
import { field, select } from "../forms.js";
import { asCsv, words } from "../table.js";

export const VERDICTS = {
  too_few_dates: "Too early to judge",
  sound: "Sound",
  understates_risk: "Understates risk",
  overstates_risk: "Overstates risk",
  worse_than_baseline: "Worse than a plain forecast",
};
export const isFaulted = (scorecard) => Boolean(scorecard?.status) && !["sound", "too_few_dates"].includes(scorecard.status);
const AVERAGED = 21;

// The root mean square of each run of values, annualised.
function rolling(days, key, periodsPerYear) {
  const squares = days.map((day) => day[key] ** 2);
  return squares.slice(AVERAGED - 1).map((_, at) => Math.sqrt((periodsPerYear * squares.slice(at, at + AVERAGED).reduce((sum, one) => sum + one)) / AVERAGED));
}

export function scorecardCards({ path, model, panel, period }) {
  return card({
    title: "Scorecard",
    panel: panel.name,
    controls: [field(`Latest ${period}s to judge`, select("scored", [["", "all"], 60, 250, 1000]))],
    async load({ scored }, ask) {
      const found = await ask({ path: `${path}/scorecard`, query: { last: scored, detail: true } });
      const verdict = h("p", { class: isFaulted(found) ? "headline alarm" : "headline" }, found.verdict);
      if (!found.forecasts) return { content: [verdict, note("Each row that you append from now on is scored against the forecast that was being served. To judge the past, run a backtest on the panel.")] };
      const days = found.days.map((day) => ({ ...day, date: day.as_of, volatility: inPercent(day.volatility, found.units), outcome: inPercent(day.outcome, found.units) }));
      const x = days.slice(AVERAGED - 1).map((day) => day.date);
      const series = [["predicted", "volatility"], ["realised", "outcome"]].map(([name, key]) => ({ name, x, y: rolling(days, key, panel.periods_per_year) }));
      const { breaches, expected, confidence } = found.value_at_risk;
      const content = [
        verdict,
        facts(
          ["Forecasts scored", found.forecasts],
          ["Realised over predicted volatility, equal weights", fixed(2)(found.bias.equally_weighted)],
          ["Realised over expected volatility, minimum variance", fixed(2)(found.expected_volatility_bias)],
          [`Losses beyond the ${100 * confidence}% value at risk over 1 ${period}`, `${breaches}, where ${fixed(1)(expected)} were expected`],
        ),
        h("h3", {}, `The equally weighted portfolio's return on the next ${period}, beside what was predicted`),
        outcomesInBand("Returns beside their predicted range", days, `Return over 1 ${period}, %`),
        x.length > 1 && [h("h3", {}, `Its volatility over the last ${AVERAGED} ${period}s`), lines("Predicted and realised volatility", series, "Volatility, % a year", { hoverformat: ".1f", rangemode: "tozero" })],
      ];
      const columns = ["Forecast as of", `Predicted volatility over 1 ${period}, %`, `Return on the next ${period}, %`, "Beyond the value at risk"].map((title) => words(title));
      const csv = () => asCsv(columns, days.map((day) => [day.date, day.volatility, day.outcome, day.breached]));
      return { content, downloads: [{ name: [model.name, "scorecard"], csv }] };
    },
  });
}
