// The fully invested portfolio of least variance.

import { card } from "../card.js";
import { largestBars } from "../charts.js";
import { columns as beside, facts, h, note } from "../dom.js";
import { fixed, inPercent, nextPeriods, percent } from "../format.js";
import { check, count, field, number } from "../forms.js";
import { asCsv, numbers, table, words } from "../table.js";
import { exclusions } from "./forecast.js";

export const percentField = (label, name) => field(label, number(name, null, { min: 0, step: "any", placeholder: "no limit" }));
export const asShare = (given) => (given === "" ? undefined : given / 100);
export const limitControls = () => [percentField("Largest weight, %", "cap"), check("No short positions", "long_only")];
export const limitsOf = ({ cap, long_only }) => ({ long_only, max_weight: asShare(cap) });

export function portfolioCards({ path, model, panel, point, period }) {
  return card({
    title: "Minimum variance",
    panel: panel.name,
    controls: [field(`Holding period, ${period}s`, count("horizon", 1)), limitControls()],
    async load(settings, ask) {
      const horizon = +settings.horizon;
      const found = await ask({ path: `${path}/portfolio`, body: { ...point, horizon: horizon > 1 ? horizon : undefined, cumulative: true, annualize: true, ...limitsOf(settings) } });
      const rows = Object.entries(found.weights).map(([asset, weight]) => [asset, 100 * weight, (100 * found.contributions[asset]) / found.volatility]);
      rows.sort((one, other) => Math.abs(other[1]) - Math.abs(one[1]));
      const columns = [words("Asset"), numbers("Weight, %", fixed(2)), numbers("Share of the volatility, %", fixed(2))];
      const held = (sign) => rows.filter((cells) => sign * cells[1] > 1e-7).length;
      const span = `${nextPeriods(horizon, period)} as of ${found.as_of}`;
      const content = [
        facts(
          ["Volatility to expect, a year", percent(inPercent(found.expected_volatility, found.units), 2)],
          ["The model's own figure, a year", percent(inPercent(found.volatility, found.units), 2)],
          ["Gross exposure", percent(100 * found.gross_exposure, 0)],
          ["Long positions", held(1)],
          ["Short positions", held(-1)],
        ),
        note(`The weights are for ${span}. An optimiser favours the portfolios whose risk the model understates, so plan on the first figure.`),
        exclusions(found),
        beside(largestBars("Weights", rows, "% of the portfolio"), h("div", {}, h("h3", {}, "Every weight, the largest in size first"), table("weights", "the weights", columns, rows))),
      ];
      const titles = [columns[0], words(`Weight for ${span}, %`), columns[2]];
      return { content, downloads: [{ name: [model.name, "weights", found.as_of], csv: () => asCsv(titles, rows) }] };
    },
  });
}
