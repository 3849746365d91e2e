// Ids and messages are other people's text: they only ever go in through textContent.
export const $ = (id) => document.getElementById(id);
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString();

export function unpack(text, Kind) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return new Kind(bytes.buffer);
}

// A number that a person may have typed keeps all its digits. A computed one keeps seven, or two decimals.
export function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  const rounded = (digits) => Number(value.toPrecision(digits));
  const digits = rounded(12) === rounded(15) || rounded(10) === rounded(12) ? 12 : 7;
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return rounded(digits).toExponential();
  const decimals = size ? Math.max(2, digits - 1 - Math.floor(Math.log10(size))) : 0;
  return value.toLocaleString("en", { maximumFractionDigits: decimals });
}

export function duration(value) {
  const minutes = Math.floor(Math.abs(value) / 60);
  const seconds = Math.abs(value) % 60;
  const parts = [minutes && `${number(minutes)} min`, (seconds || !minutes) && `${number(seconds)} s`];
  return (value < 0 ? "-" : "") + parts.filter(Boolean).join(" ");
}

// Returns a weight with its problem's unit.
export function amount(value, view) {
  if (value === null) return number(value);
  if (view.cost === "time") return duration(value);
  return number(value) + (view.metric === "haversine" ? " m" : "");
}

// A screen reader would read a status out again if it were written again.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// It gives `{ status, body }`, and fails if the worker is silent.
export async function get(path, query) {
  const reply = await fetch(`page/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(8000) });
  return { status: reply.status, body: reply.ok ? await reply.json() : null };
}

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const controls = (list) => [...list.querySelectorAll("a, button")];

// A list is one stop for the Tab key, and the arrow keys move within it.
function moveWithin({ currentTarget: list, target, key }) {
  const all = controls(list);
  const at = all.indexOf(target);
  const places = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1, Home: 0, End: all.length - 1 };
  if (!all[places[key]]) return true;
  target.tabIndex = -1;
  all[places[key]].tabIndex = 0;
  all[places[key]].focus();
  return false;
}

// Rebuilds only the items that have changed, so that a click, a selection or the focus survives a refresh.
// A control's `data-key` says which one takes its place.
export function fill(id, items, make, tag = "li") {
  const list = $(id);
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const stop = focused ?? list.querySelector('[tabindex="0"]');
  const place = controls(list).indexOf(stop);
  const old = new Map([...list.children].map((child) => [child.shownKey, child]));
  const children = items.map((item) => {
    const key = JSON.stringify(item);
    const child = old.get(key) ?? Object.assign(document.createElement(tag), { shownKey: key });
    if (!old.delete(key)) child.append(...make(item));
    return child;
  });
  const kept = new Set(children);
  for (const child of [...list.children]) if (!kept.has(child)) child.remove();
  children.forEach((child, at) => child === list.children[at] || list.insertBefore(child, list.children[at] ?? null));

  const all = controls(list);
  const same = all.includes(stop) ? stop : all.find((control) => control.dataset.key === stop?.dataset.key);
  const next = same ?? all[Math.min(Math.max(place, 0), all.length - 1)];
  for (const control of all) control.tabIndex = control === next ? 0 : -1;
  list.onkeydown = moveWithin;
  if (focused && !next) list.tabIndex = -1;
  if (focused && focused !== document.activeElement) (next ?? list).focus({ preventScroll: true });
}

export function surface(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}
