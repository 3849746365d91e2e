// Ids and messages are other people's text: they only ever go in through textContent.
const $ = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString();
const wanted = () => new URLSearchParams(location.hash.slice(1)).get("problem");
let shown = null;
let turn = 0;
let timer;

function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-3)) return value.toExponential(3);
  return value.toLocaleString("en", { maximumFractionDigits: size >= 1 ? 2 : 5 });
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Rebuilds a list only when it has changed, so that a click or a selection survives a refresh.
function fill(id, items, make) {
  const key = JSON.stringify(items);
  if ($(id).shownKey === key) return;
  $(id).shownKey = key;
  $(id).replaceChildren(...items.map((item) => {
    const line = document.createElement("li");
    line.append(...make(item));
    return line;
  }));
}

function showOverview(overview, name) {
  fill("problems", overview.problems.map((one) => [one.problem, one.problem === name]), ([problem, current]) => {
    const link = element("a", "");
    link.href = `#${new URLSearchParams({ problem })}`;
    if (current) link.setAttribute("aria-current", "true");
    link.append(element("b", problem), element("small", "", "quiet"));
    return [link];
  });
  $("problems").querySelectorAll("small").forEach((note, at) => {
    const one = overview.problems[at];
    note.textContent = `${one.rows} × ${one.cols} · weight ${number(one.weight)}`;
  });
  const hidden = overview.matching - overview.problems.length;
  $("more").textContent = hidden ? `and ${number(hidden)} more` : "";
  fill("errors", overview.errors, (error) => [
    element("span", clock(error.time), "quiet"), element("b", error.problem ?? "no key"),
    element("code", error.code), element("span", error.message),
  ]);
}

function surface(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

function palette(maximize) {
  const rgb = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));
  const [low, high] = (maximize ? ["worst", "best"] : ["best", "worst"]).map(rgb);
  const shade = (level) => low.map((from, k) => from + ((high[k] - from) * (level - 1)) / 254);
  return Array.from({ length: 256 }, (_, level) => [...(level ? shade(level) : rgb("forbidden")), 255]);
}

function drawMap(view) {
  const { pen, width, height } = surface("map");
  if (!view.rows || !view.cols) return;
  const tiles = new OffscreenCanvas(view.col_ids.length, view.row_ids.length);
  const image = new ImageData(tiles.width, tiles.height), colours = palette(view.objective === "max");
  const shades = atob(view.shades);
  for (let at = 0; at < shades.length; at++) image.data.set(colours[shades.charCodeAt(at)], 4 * at);
  tiles.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(tiles, 0, 0, width, height);

  const across = width / view.cols, down = height / view.rows;
  const radius = Math.min(12, Math.max(view.chosen.length > 500 ? 1.5 : 3.5, Math.min(across, down) * 0.3));
  pen.strokeStyle = colour("card");
  pen.lineWidth = radius / 3;
  for (const [kind, pairs] of [["chosen", view.chosen], ["pin", view.pins]]) {
    pen.fillStyle = colour(kind);
    for (const [row, col] of pairs) {
      const x = (col + 0.5) * across, y = (row + 0.5) * down;
      pen.beginPath();
      if (kind === "pin") pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
  }
}

function drawHistory(points) {
  const { pen, width, height } = surface("history");
  pen.font = "11px system-ui, sans-serif";
  pen.fillStyle = colour("quiet");
  if (!points.length) return pen.fillText("No answer since this worker took the problem on.", 0, 14);
  const weights = points.map(([, weight]) => weight), low = Math.min(...weights), high = Math.max(...weights);
  const start = points[0][0], end = points.at(-1)[0];
  const levels = high > low ? [low, (low + high) / 2, high] : [low];
  const left = 10 + Math.max(...levels.map((level) => pen.measureText(number(level)).width));
  const x = (time) => left + (width - left - 4) * (end > start ? (time - start) / (end - start) : 1);
  const y = (weight) => 8 + (height - 30) * (high > low ? (high - weight) / (high - low) : 0.5);
  for (const level of levels) {
    pen.fillStyle = colour("line");
    pen.fillRect(left, y(level), width, 1);
    pen.fillStyle = colour("quiet");
    pen.fillText(number(level), 0, y(level) + 4);
  }
  if (end > start) pen.fillText(clock(start), left, height - 3);
  pen.fillText(clock(end), width - pen.measureText(clock(end)).width, height - 3);
  pen.strokeStyle = pen.fillStyle = colour("accent");
  pen.lineWidth = 2;
  pen.lineJoin = "round";
  pen.beginPath();
  for (const [time, weight] of points) pen.lineTo(x(time), y(weight));
  pen.stroke();
  pen.beginPath();
  pen.arc(x(end), y(weights.at(-1)), 3.5, 0, 2 * Math.PI);
  pen.fill();
}

function showProblem(view) {
  shown = view;
  $("detail").hidden = !view;
  $("empty").hidden = !!view;
  document.title = view ? `${view.problem} · stream-dap` : "stream-dap";
  if (!view) return;
  const maximize = view.objective === "max";
  const modes = [maximize ? "highest total" : "lowest total"];
  if (view.threshold !== null) modes.push(`threshold ${number(view.threshold)}`);
  if (view.switch_penalty) modes.push(`switch penalty ${number(view.switch_penalty)}`);
  const texts = {
    name: view.problem, mode: [...modes, `partition ${view.partition}`].join(" · "),
    weight: number(view.weight), pairs: number(view.pairs), pinned: number(view.pinned),
    shape: `${number(view.rows)} × ${number(view.cols)}`, version: number(view.version),
    worst: number(view.scale[maximize ? 0 : 1]), best: number(view.scale[maximize ? 1 : 0]),
    sampled: view.row_ids.length < view.rows || view.col_ids.length < view.cols ? "a sample is shown" : "",
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  for (const [side, { count, ids }] of Object.entries(view.unassigned)) {
    $(`${side}-count`).textContent = count > ids.length ? `the first ${ids.length} of ${number(count)}` : number(count);
    fill(side, ids, (id) => [id]);
  }
  drawMap(view);
  drawHistory(view.history);
}

async function get(path, query) {
  const reply = await fetch(`page/${path}?${new URLSearchParams(query)}`);
  return reply.ok ? reply.json() : null;
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  let status = "out of reach";
  try {
    const overview = await get("overview", { filter: $("filter").value });
    const name = wanted() ?? shown?.problem ?? overview.problems[0]?.problem;
    if (mine === turn) showOverview(overview, name);
    const view = name === undefined ? null : await get("picture", { problem: name });
    if (mine === turn) showProblem(view);
    status = overview.status === "ready" ? (overview.complete ? "live" : "a worker is missing") : overview.status;
  } catch (error) {
    console.warn(error);
  }
  if (mine !== turn) return;
  Object.assign($("status"), { textContent: status, className: status === "live" ? "good" : "" });
  timer = setTimeout(refresh, document.hidden ? 10000 : 1000);
}

$("map").addEventListener("mousemove", ({ offsetX, offsetY, target }) => {
  const row = Math.floor((offsetY / target.clientHeight) * shown.row_ids.length);
  const col = Math.floor((offsetX / target.clientWidth) * shown.col_ids.length);
  if (!(row in shown.row_ids && col in shown.col_ids)) return;
  const weight = shown.weights?.[row][col];
  const value = weight === undefined ? "" : `: ${weight === null ? "forbidden" : number(weight)}`;
  $("hover").textContent = `${shown.row_ids[row]} and ${shown.col_ids[col]}${value}`;
});
$("map").addEventListener("mouseleave", () => { $("hover").textContent = ""; });
$("filter").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
addEventListener("resize", () => showProblem(shown));
document.addEventListener("visibilitychange", refresh);
refresh();
