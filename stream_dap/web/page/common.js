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

export function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-3)) return value.toExponential(3);
  return value.toLocaleString("en", { maximumFractionDigits: size >= 1 ? 2 : 5 });
}

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Rebuilds a list only when it has changed, so that a click or a selection survives a refresh.
export function fill(id, items, make, tag = "li") {
  const key = JSON.stringify(items);
  if ($(id).shownKey === key) return;
  $(id).shownKey = key;
  $(id).replaceChildren(...items.map((item) => {
    const line = document.createElement(tag);
    line.append(...make(item));
    return line;
  }));
}

export function surface(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}
