// The served fit's diagnostics and parameters.

import { card } from "../card.js";
import { facts, h, note } from "../dom.js";
import { figure, fixed, percent, spaced } from "../format.js";
import { asCsv, numbers, table, words } from "../table.js";

const share = (value) => (value == null ? null : percent(100 * value, 0));

function diagnostics({ diagnostics: { residuals, persistence, members }, ...fit }, period) {
  const summary = facts(
    ["Converged", fit.converged ? "Yes" : "No"],
    ["Log-likelihood", fixed(1)(fit.log_likelihood)],
    ["AIC", fixed(1)(fit.aic)],
    ["BIC", fixed(1)(fit.bic)],
    ["Residuals with a variance of one", share(residuals?.unit_variance_share)],
    ["Residual products that pass Ljung-Box", share(residuals?.ljung_box_share)],
  );
  const [columns, rows] = members
    ? [[words("Member"), numbers("Weight, %", fixed(1)), numbers("Loss in the trial (lower is better)", fixed(3))], members.map((one) => [one.label, 100 * one.weight, one.score])]
    : [
        [words("Equation"), words("Asset"), numbers(`Share of a shock left after 1 ${period}`, fixed(4)), numbers(`Half-life, ${period}s`, fixed(1))],
        persistence.map((one) => [spaced(one.block), one.asset ?? "all", one.persistence, one.half_life]),
      ];
  return [summary, rows.length > 0 && table("diagnostics", "the diagnostics", columns, rows)];
}

export function fitCards({ path, model: { name, fit }, panel, period }) {
  const request = { path: `${path}/fits/${fit.number}` };
  const columns = [
    ...["Equation", "Asset", "Parameter"].map((title) => words(title)),
    numbers("Estimate", figure),
    numbers("Standard error", (error, cells) => h("span", { title: cells[6] }, figure(error) ?? "–")),
    numbers("t-statistic", fixed(1)),
  ];
  const rows = fit.parameters
    .toSorted((one, other) => (one.asset != null) - (other.asset != null))
    .map((one) => [spaced(one.block), one.asset ?? "all", one.name + (one.at_bound ? " (at a bound)" : ""), one.estimate, one.std_error, one.t_stat, one.note]);
  const units = `a mean is in ${spaced(panel.units)} a ${period}, a variance's intercept is in the square of that, and weights have no unit`;
  const csv = () => asCsv(columns.with(3, words(`Estimate: ${units}`)), rows);
  const parameters = rows.length ? { content: [note(`Of the estimates, ${units}.`), table("parameters", "the parameters", columns, rows)], downloads: [{ name: [name, "fit", fit.number], csv }] } : { content: note("This model estimates nothing.") };
  return [
    card({ title: "Diagnostics", panel: panel.name, load: async (_, ask) => ({ content: diagnostics(await ask(request, fit), period) }) }),
    card({ title: "Parameters", load: async () => parameters }),
  ];
}
