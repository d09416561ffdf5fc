// The public HTTP API, which is all that the dashboard uses.

const KEY = "covcast-key";

export const storeKey = (key) => sessionStorage.setItem(KEY, key);

export function address(path, query = {}) {
  const url = new URL(path.replace(/^\//, ""), document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    for (const one of [value].flat()) if (one != null && one !== "" && one !== false) url.searchParams.append(name, one);
  }
  return url.href;
}

// A request is { path, query, body, method }. A body that is not a form is sent as JSON.
export async function send({ path, query, body, method = body ? "POST" : "GET" }, headers = {}) {
  const key = sessionStorage.getItem(KEY);
  const json = body && !(body instanceof FormData);
  const response = await fetch(address(path, query), {
    method,
    body: json ? JSON.stringify(body) : body,
    headers: { ...headers, ...(key && { Authorization: `Bearer ${key}` }), ...(json && { "Content-Type": "application/json" }) },
  }).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("key-needed"));
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The service answered ${response.status}.`);
}

export async function call(request, headers) {
  const response = await send(request, headers);
  return response.status === 204 ? null : response.json();
}

export async function everything(path, query) {
  const items = [];
  for (let request = { path, query }; request.path; ) {
    const page = await call(request);
    items.push(...page.items);
    request = { path: page.next };
  }
  return items;
}

export function curl({ path, query, body }) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const key = sessionStorage.getItem(KEY) ? ' -H "Authorization: Bearer $COVCAST_KEY"' : "";
  return `curl${key} ${quoted(address(path, query))}${body ? ` -d ${quoted(JSON.stringify(body))}` : ""}`;
}
