// A form that starts a job, shows its progress with a way to cancel it, and goes on when it succeeds.

import { call } from "./api.js";
import { actions, failure, fill, h, note, quietButton } from "./dom.js";
import { form } from "./forms.js";
import { current, remember } from "./route.js";

async function follow(job, place) {
  const path = `/v1/jobs/${job.id}`;
  const [bar, state] = [h("progress", { max: 1, "aria-label": "Progress" }), h("span", { role: "status" })];
  const cancel = () => call({ path: `${path}/cancel`, method: "POST" }).catch((error) => place.append(failure(error)));
  fill(place, actions(bar, state, quietButton("Cancel", cancel)));
  while (place.isConnected && (job.state === "queued" || job.state === "running")) {
    if (job.progress) bar.value = job.progress;
    state.textContent = job.state === "queued" ? "Waiting for a worker" : `Running${job.progress ? `, ${Math.round(100 * job.progress)}%` : ""}`;
    job = await call({ path }, { Prefer: "wait=1" });
  }
  return job;
}

// While the job runs, its id is in the address under `key`, so that a reload goes on following it.
// `stopped` is called when it fails or is cancelled.
export function jobForm({ key, action, controls, request, succeeded, stopped }) {
  const [start, place] = [h("button", {}, action), h("div")];

  async function run(first) {
    start.disabled = true;
    fill(place, note("Starting…"));
    try {
      let job = await call(first());
      if (place.isConnected) remember({ [key]: job.id });
      job = await follow(job, place);
      if (!place.isConnected) return;
      remember({ [key]: null });
      if (job.state === "succeeded") succeeded(job);
      else {
        await stopped?.();
        fill(place, job.error ? failure(new Error(job.error.detail)) : note("Cancelled."));
      }
    } catch (error) {
      fill(place, failure(error));
    }
    start.disabled = false;
  }

  const running = current().options.get(key);
  if (/^\w+$/.test(running ?? "")) setTimeout(() => run(() => ({ path: `/v1/jobs/${running}` })));
  return form((whole) => run(() => request(whole)), controls, actions(start), place);
}
