// The served fit's parameters and diagnostics, and the model's other fits.

import { call } from "../api.js";
import { card } from "../card.js";
import { empty, facts, figure, fixed, h, moment, percent, table, warnings } from "../dom.js";
import { runJob } from "../job.js";

export function refitControl(path) {
  const progress = h("div");
  const refit = () => runJob(progress, button, { path: `${path}/fits`, method: "POST" }, () => dispatchEvent(new Event("hashchange")));
  const button = h("button", { type: "button", onclick: refit }, "Refit now");
  return [h("p", { class: "actions" }, button), progress];
}

function parameters(fit) {
  const sorted = fit.parameters.toSorted((one, other) => (one.asset != null) - (other.asset != null));
  const cells = sorted.map((row) => [
    ...[row.block.replace("_", " "), row.asset ?? "all", row.name + (row.at_bound ? " (at a bound)" : "")],
    ...[figure(row.estimate), h("span", { title: row.note }, figure(row.std_error) ?? "–"), fixed(row.t_stat, 1)],
  ]);
  const columns = ["block", "asset", "name", "estimate", "std_error", "t_stat"];
  const content = cells.length ? table(["Equation", "Asset", "Parameter", "Estimate", "Std. error", "t"], cells, 3) : empty("This model estimates nothing.");
  return { content, rows: [columns, ...sorted.map((row) => columns.map((column) => row[column]))] };
}

function diagnostics({ diagnostics: { residuals, persistence, members }, ...fit }) {
  const fading = persistence.map((row) => [row.block.replace("_", " "), row.asset ?? "all", fixed(row.persistence, 4), fixed(row.half_life, 1)]);
  const summary = {
    Converged: fit.converged ? "yes" : "no",
    "Log-likelihood": fixed(fit.log_likelihood, 1) ?? "–",
    AIC: fixed(fit.aic, 1) ?? "–",
    BIC: fixed(fit.bic, 1) ?? "–",
    "Residuals with a variance of one": percent(residuals?.unit_variance_share, 0) ?? "–",
    "Residual products that pass Ljung-Box": percent(residuals?.ljung_box_share, 0) ?? "–",
  };
  const [headings, rows] = members
    ? [["Member", "Weight", "Loss out of sample"], members.map((one) => [one.label, percent(one.weight), fixed(one.score, 3)])]
    : [["Equation", "Asset", "Persistence", "Half-life"], fading];
  return { content: [facts(summary), warnings(fit.warnings), rows.length > 0 && table(headings, rows, headings.length - 2)], rows: [...Object.entries(summary), headings, ...rows] };
}

async function history(path, served) {
  const request = { path: `${path}/fits`, query: { limit: 20 } };
  const fits = (await call(request)).items;
  const headings = ["Fit", "Made", "From", "To", "State", "Log-likelihood"];
  const state = (fit) => (fit.number === served ? "served" : fit.converged ? "kept" : "not converged");
  const rows = fits.map((fit) => [fit.number, moment(fit.created_at), fit.start, fit.end, state(fit), fixed(fit.log_likelihood, 1)]);
  return { content: [table(headings, rows, 5), refitControl(path)], requests: [request], rows: [headings, ...rows] };
}

export function fitCards({ path, model: { fit } }) {
  const requests = [{ path: `${path}/fits/${fit.number}` }];
  return [
    card({ title: "Parameters", wide: true, load: async () => ({ requests, ...parameters(fit) }) }),
    card({ title: "Diagnostics", wide: true, load: async () => ({ requests, ...diagnostics(fit) }) }),
    card({ title: "Fit history", wide: true, load: () => history(path, fit.number) }),
  ];
}
