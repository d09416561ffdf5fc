// Name and fit a model of a panel, with any of its options.

import { everything } from "../api.js";
import { box, disclosure, fill, h, note } from "../dom.js";
import { periodOf, scheduleOf, spaced } from "../format.js";
import { count, field, freeName, keptInAddress, nameInput, row, select, text, values } from "../forms.js";
import { jobForm } from "../job.js";
import { current, link, linkTo } from "../route.js";
import { table, words } from "../table.js";

// A control for one option of the catalogue's JSON Schema. Left empty, the option keeps its default.
function optionField([name, schema]) {
  const kinds = schema.anyOf?.filter((one) => one.type !== "null") ?? [schema];
  const choices = kinds.length === 1 && (kinds[0].enum ?? (kinds[0].type === "boolean" && ["true", "false"]));
  const usual = schema.default == null ? "default" : `default: ${typeof schema.default === "string" ? schema.default : JSON.stringify(schema.default)}`;
  const control = choices ? select(`option.${name}`, [["", usual], ...choices]) : text(`option.${name}`, { placeholder: usual });
  return field(spaced(name), [control, h("small", {}, schema.description.replaceAll("`", ""))]);
}

function parsed(given) {
  try {
    return JSON.parse(given);
  } catch {
    return given;
  }
}

// `listModels` shows the panel's models anew, and gives every name that is taken.
function fitForm(panel, catalog, taken, listModels) {
  const [model, name, summary, options] = [select("model", panel.models, "auto"), nameInput(), note(), h("div")];
  const settings = keptInAddress(row(field("Model", model), field(`Latest ${periodOf(panel)}s to fit on`, count("window", null, { max: panel.rows, placeholder: "all" }))));
  function describe() {
    const entry = catalog.find((one) => one.name === model.value);
    summary.textContent = entry.summary;
    name.value = freeName(`${panel.name}-${model.value}`, taken);
    fill(options, keptInAddress(h("div", { class: "options" }, Object.entries(entry.options.properties).map(optionField))));
  }
  model.addEventListener("change", describe);
  describe();
  settings.append(field("Name", name));
  function request() {
    const given = Object.entries(values(options)).filter(([, value]) => value);
    const spec = { model: model.value, ...Object.fromEntries(given.map(([option, value]) => [option.slice("option.".length), parsed(value)])) };
    return { path: "/v1/models", body: { name: name.value, panel: panel.name, spec, window: +values(settings).window || null } };
  }
  const anyOption = [...current().options.keys()].some((key) => key.startsWith("option."));
  const succeeded = (job) => (location.hash = link("model", job.result.split("/")[3]));
  async function stopped() {
    taken = await listModels();
    name.value = freeName(name.value, taken);
  }
  return jobForm({ key: "fitting", action: "Fit", controls: [settings, summary, disclosure("The model's options", anyOption, options)], request, succeeded, stopped });
}

export async function modelCards({ panel }) {
  const place = h("div");
  const listed = box("Models of this panel", true, place);
  const columns = [words("Name", (name) => linkTo("model", name)), ...["Model", "State", "Fitted up to", "Next refit"].map((title) => words(title))];
  async function listModels() {
    const models = await everything("/v1/models");
    const rows = models.filter((one) => one.panel === panel.name).map((one) => [one.name, one.spec.model, one.status, one.fit?.end, scheduleOf(one, panel)]);
    fill(place, rows.length ? table("models", "the models", columns, rows) : note("None yet."));
    return models.map((one) => one.name);
  }
  const [catalog, taken] = await Promise.all([everything("/v1/catalog"), listModels()]);
  return [listed, box("Fit a model", true, fitForm(panel, catalog, taken, listModels))];
}
