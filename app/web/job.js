// Start a job, show its progress with a way to cancel it, and go on when it succeeds.

import { call } from "./api.js";
import { empty, failure, fill, h } from "./dom.js";

export async function runJob(place, button, request, succeeded) {
  button.disabled = true;
  fill(place, empty("Starting…"));
  try {
    let job = await call(request);
    const path = `/v1/jobs/${job.id}`;
    const bar = h("progress", { max: 1, "aria-label": "Progress" });
    const state = h("span", { role: "status" });
    const cancel = () => call({ path: `${path}/cancel`, method: "POST" }).catch((error) => place.append(failure(error)));
    fill(place, h("p", { class: "actions" }, bar, state, h("button", { type: "button", class: "quiet", onclick: cancel }, "Cancel")));
    while (job.state === "queued" || job.state === "running") {
      if (!place.isConnected) return;
      if (job.progress) bar.value = job.progress;
      state.textContent = job.state === "queued" ? "Waiting for a worker" : `Running${job.progress ? `, ${Math.round(100 * job.progress)}%` : ""}`;
      job = await call({ path }, { Prefer: "wait=1" });
    }
    if (job.state !== "succeeded") fill(place, job.error ? failure(new Error(job.error.detail)) : empty("Cancelled."));
    else if (place.isConnected) succeeded(job);
  } catch (error) {
    fill(place, failure(error));
  } finally {
    button.disabled = false;
  }
}
