// Append rows to a panel.

import { box } from "../dom.js";
import { check, field, row, select } from "../forms.js";
import { act } from "../notices.js";
import { AUTOMATIC, filesForm } from "../reading.js";

export function appendBox({ path, panel }) {
  const whole = filesForm({
    invitation: `Drop the file with the rows after ${panel.end} here. You will see how it is read before anything is stored.`,
    path: `${path}/rows`,
    options: row(
      check("New columns are new assets", "add_assets"),
      check("Replace stored values that differ", "overwrite"),
      field("Absent assets", select("missing", [AUTOMATIC, ["keep", "keep as gaps"]])),
      field("Prices on a new basis", select("rebase", [AUTOMATIC, ["true", "yes, chain them on"], ["false", "no"]])),
    ),
    action: "Append",
    store: (button, place, send) => act(button, place, send, "The file was taken."),
  });
  return box("Append rows", true, whole);
}
