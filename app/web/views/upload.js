// Store some files as a new panel.

import { box } from "../dom.js";
import { field, freeName, nameInput, row, select } from "../forms.js";
import { act } from "../notices.js";
import { AUTOMATIC, filesForm } from "../reading.js";
import { link } from "../route.js";

const GAPS = [AUTOMATIC, ["keep", "keep them"], ["drop_dates", "drop their dates"], ["drop_assets", "drop their assets"], ["reject", "refuse the files"]];

export function uploadBox(taken) {
  const name = nameInput();
  const whole = filesForm({
    invitation: "Drop files here: returns, prices, vendor downloads, intraday bars or realized covariances, as CSV, Excel, JSON, Parquet, Arrow or a zip.",
    path: "/v1/panels",
    previewFields: { name: freeName("preview", taken) },
    options: row(field("Gaps", select("missing", GAPS)), field("Resample to", select("frequency", [["", "the rows as they are"], ["weekly", "weeks"], ["monthly", "months"]]))),
    chosen: (files) => (name.value = freeName(files[0].name.replace(/\..*/, ""), taken)),
    beside: field("Panel name", name),
    action: "Save and choose a model",
    store: (button, place, send) => act(button, place, () => send({ name: name.value }), "The panel is stored.", link("panel", name.value, { tab: "Models" })),
  });
  return box("New panel", true, whole);
}
