// All state is in the address, as #/kind/name?option=value, so that any view can be shared.

export function current() {
  const [path, query] = location.hash.slice(2).split("?");
  const [kind, name] = path.split("/");
  return { kind, name, options: new URLSearchParams(query) };
}

export const link = (kind, name, options) => `#/${kind}/${name}${options ? `?${new URLSearchParams(options)}` : ""}`;

export function remember(changes) {
  const { kind, name, options } = current();
  for (const [option, value] of Object.entries(changes)) {
    if (value === "" || value === false) options.delete(option);
    else options.set(option, value);
  }
  history.replaceState(null, "", link(kind, name, options));
}
