// Minimum-variance weights, and where a portfolio's risk comes from.

import { call } from "../api.js";
import { card } from "../card.js";
import { bars } from "../charts.js";
import { UNIT, check, empty, facts, field, h, percent, table, warnings } from "../dom.js";

const MOST_BARS = 20;

function largest(label, pairs) {
  const shown = pairs.toSorted((one, other) => Math.abs(other[1]) - Math.abs(one[1])).slice(0, MOST_BARS);
  const title = pairs.length > MOST_BARS ? `${label}: the ${MOST_BARS} largest` : label;
  return h("div", {}, empty(title), bars(title, shown.sort((one, other) => other[1] - one[1])));
}

export function portfolioCards({ path, panel, options }) {
  const cap = h("input", { name: "cap", type: "number", min: 0, step: "any", placeholder: "none", value: options.get("cap") });
  const horizon = h("input", { name: "periods", type: "number", min: 1, required: true, value: options.get("periods") ?? 1 });
  return card({
    title: "Minimum variance",
    wide: true,
    controls: [field("Periods held", horizon), field("Cap on each weight, %", cap), check("Long only", { name: "long_only", checked: options.has("long_only") })],
    async load({ periods, cap: most, long_only }) {
      const over = { horizon: +periods, cumulative: true };
      const asked = { path: `${path}/weights`, query: { ...over, long_only, max_weight: most && most / 100, annualize: true } };
      const { weights, volatility, expected_volatility, warnings: notices } = await call(asked);
      const measured = { path: `${path}/risk`, body: { ...over, positions: weights, confidence: 0.99 } };
      const evenly = { path: `${path}/risk`, body: { ...over, positions: Object.fromEntries(panel.assets.map((asset) => [asset, 1])) } };
      const [risk, even] = await Promise.all([call(measured), call(evenly)]);
      const share = (found, asset) => found.contributions[asset] / found.volatility;
      const rows = panel.assets.map((asset) => [asset, weights[asset], share(risk, asset), share(even, asset)]).sort((one, other) => other[1] - one[1]);
      const content = [
        facts({
          "Annualised volatility": percent(volatility / UNIT[panel.units], 2),
          "Expected, allowing for optimism": percent(expected_volatility / UNIT[panel.units], 2),
          "99% value at risk": percent(risk.money.value_at_risk, 2),
          "99% expected shortfall": percent(risk.money.expected_shortfall, 2),
          "Gross exposure": percent(rows.reduce((sum, row) => sum + Math.abs(row[1]), 0), 0),
          "Assets held": rows.filter((row) => row[1]).length,
        }),
        warnings(notices.filter((one) => !one.code.startsWith("stale"))),
        h("div", { class: "cards" }, largest("Weights", rows.map((row) => [row[0], row[1]])), largest("Shares of risk if equally weighted instead", rows.map((row) => [row[0], row[3]]))),
        empty("At the minimum, an asset's share of risk equals its weight, unless the cap binds."),
        table(["Asset", "Weight", "Share of risk", "If equally weighted"], rows.map(([asset, ...shares]) => [asset, ...shares.map((one) => percent(one, 2))]), 1),
      ];
      return { content, requests: [asked, measured], rows: [["asset", "weight", "share_of_risk", "share_if_equally_weighted"], ...rows] };
    },
  });
}
