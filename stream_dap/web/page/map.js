// Lines and pairs by position. Waiting columns stand out, and in a crowd a shade shows where they gather.
import { Camera } from "./camera.js";
import { $, colour, number, surface, unpack } from "./common.js";

const CROWD = 3000; // With more points than this in view, pairs would only blur them.
const CELL = 14; // The shade has cells of this many pixels.
const NEAR = 150; // The map zooms in on a line until about this many points are in view.
const camera = new Camera($("map"), draw);
let plan = null;

function fit(width, height) {
  return 0.46 * Math.min(width / Math.max(plan.reach[0], 0.01), height / Math.max(plan.reach[1], 0.01));
}

function drawScale(pen, height, pixelsPerUnit) {
  const length = 10 ** Math.floor(Math.log10((160 * plan.unit) / pixelsPerUnit));
  const metres = length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} m`;
  pen.fillStyle = colour("quiet");
  pen.fillRect(8, height - 8, (length / plan.unit) * pixelsPerUnit, 2);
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
  const scale = fit(width, height) * camera.view.zoom;
  const x = (point) => width / 2 + camera.view.x + points[2 * point] * scale;
  const y = (point) => height / 2 + camera.view.y - points[2 * point + 1] * scale;
  const scene = { pen, x, y };
  const seen = [...waiting.keys()].filter((point) => x(point) >= 0 && x(point) < width && y(point) >= 0 && y(point) < height);
  const some = (isRow, isWaiting) => seen.filter((point) => point < plan.row_count === isRow && waiting[point] === isWaiting);
  const isCrowd = seen.length > CROWD;
  const size = Math.min(8, Math.max(1.5, Math.sqrt(width * height) / 5 / Math.sqrt(seen.length + 1)));

  drawPairs(scene, plan.found, "found", size + 10);
  if (!isCrowd) {
    drawPairs(scene, plan.chosen, "chosen", Math.max(1, size / 3));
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
  plan.labels.forEach((label, point) => pen.fillText(label.slice(0, 24), x(point) + 7, y(point) + (point < plan.row_count ? -5 : 12)));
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
  camera.look(reach === Infinity ? camera.view : { zoom, x: -points[2 * point] * scale, y: points[2 * point + 1] * scale });
}

export function showMap(view, selected) {
  $("plan").hidden = !view.map;
  if (!view.map) return;
  const before = plan;
  const points = unpack(view.map.points, Float32Array);
  const reach = [0, 0];
  points.forEach((value, at) => (reach[at % 2] = Math.max(reach[at % 2], Math.abs(value))));
  plan = { ...view.map, points, reach, problem: view.problem, onEarth: view.metric === "haversine" };
  plan.waiting = unpack(view.map.waiting, Uint8Array);
  plan.line = plan.selected === null ? null : JSON.stringify(selected);
  for (const kind of ["chosen", "pins", "found"]) plan[kind] = unpack(view.map[kind], Uint32Array);
  if (before?.problem !== plan.problem) camera.reset();
  if (plan.line && plan.line !== before?.line) goTo(plan.selected);
  draw();
}
