// When a model is refitted, which fit it serves, and deleting it.

import { call } from "../api.js";
import { card } from "../card.js";
import { actions, box, h, note, quietButton } from "../dom.js";
import { fixed, moment } from "../format.js";
import { count, field, form, row, select, text, values } from "../forms.js";
import { jobForm } from "../job.js";
import { act, leaveOutcome } from "../notices.js";
import { link, showAgain } from "../route.js";
import { numbers, table, words } from "../table.js";
import { deleteBox } from "./versions.js";

const LISTED_FITS = 30;

function scheduleBox({ path, model: { refit, window, keep_fits: keepFits }, period }) {
  const kinds = [["", "only on request"], ["rows", "after some new rows"], ["cron", "at set times"]];
  const kind = select("kind", kinds, refit?.cron ? "cron" : refit ? "rows" : "");
  const details = {
    rows: [field(`New ${period}s between refits`, count("every_rows", refit?.every_rows ?? 21))],
    cron: [
      field("Times, as cron (30 6 * * 1-5 is 06:30 on weekdays)", text("cron", { required: true, value: refit?.cron ?? "30 6 * * 1-5" })),
      field("Time zone", text("timezone", { required: true, value: refit?.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone })),
    ],
  };
  const [chosen, save, place] = [h("span", { class: "controls" }, details[kind.value]), h("button", {}, "Save the schedule"), h("div")];
  kind.addEventListener("change", () => chosen.replaceChildren(...(details[kind.value] ?? [])));
  function store(whole) {
    const given = values(whole);
    const schedule = { rows: { every_rows: +given.every_rows }, cron: { cron: given.cron, timezone: given.timezone } }[given.kind] ?? null;
    const body = { refit: schedule, window: +given.window || null, keep_fits: +given.keep_fits || null };
    act(save, place, () => call({ path, method: "PATCH", body }), "The schedule is saved.");
  }
  const sizes = row(
    field(`Latest ${period}s to fit on`, count("window", window, { required: false, placeholder: "all" })),
    field("Latest fits to keep", count("keep_fits", keepFits, { required: false, placeholder: "all" })),
  );
  const lead = note("A forecast takes in each new row at once. A refit also estimates the parameters again.");
  return box("Schedule", true, lead, form(store, row(field("Refit", kind), chosen), sizes, actions(save)), place);
}

function fitsCard({ path, model }) {
  const place = h("div");
  const pin = (label, number, done) => quietButton(label, ({ target }) => act(target, place, () => call({ path, method: "PATCH", body: { pinned_fit: number } }), done));
  function choice(fit) {
    if (fit.number === model.pinned_fit) return pin("Unpin", null, "The latest good fit is served again.");
    return fit.pruned || !fit.converged ? null : pin(`Pin fit ${fit.number}`, fit.number, `Fit ${fit.number} is served until you unpin it.`);
  }
  const state = (fit) => (fit.number === model.fit?.number ? "served" : fit.pruned ? "pruned" : fit.converged ? "kept" : "not converged");
  const succeeded = () => (leaveOutcome("The refit has finished."), showAgain());
  const section = card({
    title: "Fits",
    async load(_, ask) {
      const { items } = await ask({ path: `${path}/fits`, query: { limit: LISTED_FITS } });
      const fits = model.fit && !items.some((fit) => fit.number === model.fit.number) ? [...items, model.fit] : items;
      const columns = [numbers("Fit"), words("State"), words("Pin", (_, cells) => choice(cells[7])), words("Made", moment), words("From"), words("To"), numbers("Log-likelihood", fixed(1))];
      const rows = fits.map((fit) => [fit.number, state(fit), fit.number, fit.created_at, fit.start, fit.end, fit.log_likelihood, fit]);
      const content = rows.length ? [note("These are the latest fits. A pinned fit is served whatever later refits give."), place, table("fits", "the fits", columns, rows, 10)] : note("There is no fit yet.");
      return { content };
    },
  });
  section.append(jobForm({ key: "refitting", action: "Refit now", request: () => ({ path: `${path}/fits`, method: "POST" }), succeeded }));
  return section;
}

export function settingsCards(view) {
  const { path, model } = view;
  return [scheduleBox(view), fitsCard(view), deleteBox(`the model ${model.name}`, path, "This removes the model with all its fits. Its panel stays.", link("panel", model.panel, { tab: "Models" }))];
}
