// Lines and pairs by position. Waiting columns stand out, and in a crowd a shade shows where they gather.
import { Camera } from "./camera.js";
import { $, colour, get, number, surface, unpack } from "./common.js";

const CROWD = 3000; // With more points than this in view, pairs would only blur them.
const CELL = 14; // The shade has cells of this many pixels.
const NEAR = 150; // The map zooms in on a line until about this many points are in view.
const PICK_PIXELS = 16;
const LABEL_LENGTH = 24;
const camera = new Camera($("map"), draw, { onTap: pick, onHover: hover });
let plan = null;
let extent = null; // The map is fitted to this, which stays as it is while someone has zoomed or panned.
let scene = null;
let hovered = null;
let picked = null;
let select = () => {};

export function onPick(listener) {
  select = listener;
}

export function keptFrame(problem) {
  return plan?.problem === problem && !camera.isWhole ? plan.frame : "";
}

function extentOf(points) {
  const low = [Infinity, Infinity];
  const high = [-Infinity, -Infinity];
  points.forEach((value, at) => {
    low[at % 2] = Math.min(low[at % 2], value);
    high[at % 2] = Math.max(high[at % 2], value);
  });
  if (!points.length) return { middle: [0, 0], reach: [1, 1] };
  const least = 0.01 * (Math.max(high[0] - low[0], high[1] - low[1]) || 1);
  return { middle: low.map((one, at) => (one + high[at]) / 2), reach: low.map((one, at) => Math.max((high[at] - one) / 2, least)) };
}

// Returns the dots under a place, the nearest first.
function dotsAt(place) {
  if (!scene || !place) return [];
  const gap = (point) => Math.hypot(scene.x(point) - scene.width / 2 - place.x, scene.y(point) - scene.height / 2 - place.y);
  const near = scene.seen.filter((point) => gap(point) <= PICK_PIXELS).sort((one, other) => gap(one) - gap(other));
  return near.filter((point) => gap(point) <= gap(near[0]) + 2);
}

async function lineAt(point) {
  const { problem, numbering, slots, row_count: rows } = scene.plan;
  const side = point < rows ? "row" : "col";
  const { body } = await get("dot", { problem, side, slot: slots[point], numbering }).catch(() => ({}));
  return typeof body?.line === "string" ? { side, line: body.line } : null;
}

// Orders at one restaurant lie on one spot, so each further click opens the next.
async function pick(place) {
  const dots = dotsAt(place);
  const line = dots.length ? await lineAt(dots[(dots.indexOf(scene.plan.selected) + 1) % dots.length]) : null;
  picked = JSON.stringify(line);
  if (line) select(line);
}

async function hover(place) {
  const dots = dotsAt(place);
  const mine = (hovered = {});
  $("map").style.cursor = dots.length ? "pointer" : "";
  $("tip").hidden = true;
  await new Promise((resolve) => setTimeout(resolve, 80));
  if (mine !== hovered || !dots.length) return;
  const found = await lineAt(dotsAt(place)[0] ?? dots[0]);
  if (mine !== hovered || !found) return;
  const more = dots.length > 1 ? `, and ${number(dots.length - 1)} more here` : "";
  $("tip").textContent = `${plan.names[found.side]} ${found.line}${more}`;
  $("tip").style.translate = `${Math.min(scene.width / 2 + place.x + 12, scene.width - 180)}px ${scene.height / 2 + place.y + 12}px`;
  $("tip").hidden = false;
  const { body } = await get("explanation", { problem: plan.problem, ...found }).catch(() => ({}));
  if (mine === hovered && body?.headline) $("tip").textContent = body.headline + (more && ` Click again for the others here.`);
}

// Ids often differ only at one end.
function shortened(id) {
  const letters = [...id];
  return letters.length > LABEL_LENGTH ? `${letters.slice(0, LABEL_LENGTH / 2).join("")}…${letters.slice(-LABEL_LENGTH / 2).join("")}` : id;
}

function fit(width, height) {
  return 0.46 * Math.min(width / extent.reach[0], height / extent.reach[1]);
}

function drawScale(pen, height, pixelsPerUnit) {
  const length = 10 ** Math.floor(Math.log10(160 / pixelsPerUnit));
  const metres = length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} m`;
  pen.fillStyle = colour("quiet");
  pen.fillRect(8, height - 8, length * pixelsPerUnit, 2);
  pen.fillText(plan.onEarth ? metres : number(length), 8, height - 13);
}

// Short paths: one path of thousands of segments is far slower to stroke.
function drawPairs({ pen, x, y }, ends, name, thickness) {
  pen.strokeStyle = colour(name);
  pen.lineWidth = thickness;
  pen.lineCap = "round";
  for (let first = 0; first < ends.length; first += 64) {
    pen.beginPath();
    for (let at = first; at < Math.min(first + 64, ends.length); at += 2) {
      pen.moveTo(x(ends[at]), y(ends[at]));
      pen.lineTo(x(ends[at + 1]), y(ends[at + 1]));
    }
    pen.stroke();
  }
}

function drawPoints({ pen, x, y }, points, name, size) {
  pen.fillStyle = colour(name);
  for (const point of points) {
    if (point >= plan.row_count || size < 4) {
      pen.fillRect(x(point) - size / 2, y(point) - size / 2, size, size);
      continue;
    }
    pen.beginPath();
    pen.arc(x(point), y(point), size * 0.55, 0, 2 * Math.PI);
    pen.fill();
  }
}

function drawShade({ pen, x, y }, points, width) {
  const across = Math.ceil(width / CELL) + 1;
  const counts = new Map();
  let most = 4;
  for (const point of points) {
    const cell = Math.floor(y(point) / CELL) * across + Math.floor(x(point) / CELL);
    counts.set(cell, (counts.get(cell) ?? 0) + 1);
    most = Math.max(most, counts.get(cell));
  }
  pen.fillStyle = colour("waiting");
  for (const [cell, count] of counts) {
    pen.globalAlpha = 0.1 + 0.8 * Math.sqrt(count / most);
    pen.fillRect((cell % across) * CELL, Math.floor(cell / across) * CELL, CELL, CELL);
  }
  pen.globalAlpha = 1;
}

function drawRing({ pen, x, y }, point) {
  pen.strokeStyle = colour("text");
  pen.lineWidth = 2.5;
  pen.beginPath();
  pen.arc(x(point), y(point), 13, 0, 2 * Math.PI);
  pen.stroke();
}

function draw() {
  if (!plan) return;
  const { pen, width, height } = surface("map");
  const { points, waiting } = plan;
  if (camera.isWhole || !extent) extent = extentOf(points);
  const scale = fit(width, height) * camera.view.zoom;
  const x = (point) => width / 2 + camera.view.x + (points[2 * point] - extent.middle[0]) * scale;
  const y = (point) => height / 2 + camera.view.y - (points[2 * point + 1] - extent.middle[1]) * scale;
  const seen = [...waiting.keys()].filter((point) => x(point) >= 0 && x(point) < width && y(point) >= 0 && y(point) < height);
  scene = { pen, x, y, width, height, seen, plan };
  const some = (isRow, isWaiting) => seen.filter((point) => point < plan.row_count === isRow && waiting[point] === isWaiting);
  const isCrowd = seen.length > CROWD;
  const size = Math.min(8, Math.max(1.5, Math.sqrt(width * height) / 5 / Math.sqrt(seen.length + 1)));

  drawPairs(scene, plan.found, "found", size + 10);
  if (!isCrowd) {
    drawPairs(scene, plan.chosen, "chosen", Math.max(1, size / 3));
    drawPairs(scene, plan.offers, "offer", Math.max(1, size / 3));
    drawPairs(scene, plan.pins, "pin", Math.max(1, size / 3));
  }
  pen.globalAlpha = isCrowd ? 0.3 : 1;
  drawPoints(scene, some(true, 0), "accent", size);
  drawPoints(scene, some(false, 0), "good", size);
  drawPoints(scene, some(true, 1), "idle", size);
  pen.globalAlpha = 1;
  if (isCrowd) drawShade(scene, some(false, 1), width);
  drawPoints(scene, some(false, 1), "waiting", isCrowd ? size : size + 3);
  if (plan.selected !== null) drawRing(scene, plan.selected);

  pen.font = "11px system-ui, sans-serif";
  pen.fillStyle = colour("text");
  plan.labels.forEach((label, point) => pen.fillText(shortened(label), x(point) + 7, y(point) + (point < plan.row_count ? -5 : 12)));
  if (points.length) drawScale(pen, height, scale);
  $("plan-note").textContent = [plan.sampled && "a sample is shown", isCrowd && "zoom in for the pairs"].filter(Boolean).join(" · ");
}

// The zoom follows the distance to the line's neighbours, so it suits a hot spot and a suburb alike.
function goTo(point) {
  const { points } = plan;
  const { clientWidth: width, clientHeight: height } = $("map");
  const gap = (_, other) => Math.hypot(points[2 * other] - points[2 * point], points[2 * other + 1] - points[2 * point + 1]);
  const reach = Float32Array.from(plan.waiting, gap).sort()[NEAR] ?? Infinity;
  const zoom = Math.min(1000, Math.max(1, Math.min(width, height) / 2 / reach / fit(width, height)));
  const scale = fit(width, height) * zoom;
  const [x, y] = extent.middle.map((middle, axis) => (points[2 * point + axis] - middle) * scale);
  if (reach !== Infinity) camera.look({ zoom, x: -x, y });
}

export function showMap(view, selected) {
  $("plan").hidden = !view.map;
  if (!view.map) return;
  const before = plan;
  const isSame = before?.problem === view.problem;
  if (isSame && !camera.isWhole && view.map.frame !== before.frame) return; // It was asked for before the zoom began.
  const points = Float64Array.from(unpack(view.map.points, Float32Array), (value) => value * view.map.unit);
  plan = { ...view.map, points, problem: view.problem, names: view.names, onEarth: view.metric === "haversine" };
  plan.waiting = unpack(view.map.waiting, Uint8Array);
  plan.line = plan.selected === null ? null : JSON.stringify(selected);
  for (const kind of ["chosen", "offers", "pins", "found", "slots"]) plan[kind] = unpack(view.map[kind], Uint32Array);
  if (!isSame) camera.reset();
  draw();
  // A line that was picked on the map is in view already.
  if (plan.line && plan.line !== before?.line && plan.line !== picked) goTo(plan.selected);
}
