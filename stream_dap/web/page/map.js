// Lines and pairs by position. The wheel zooms, dragging pans, and a double click shows it all again.
import { $, colour, number, surface, unpack } from "./common.js";

const WHOLE = { zoom: 1, x: 0, y: 0 };
let camera = WHOLE;
let plan = null;

function drawScale(pen, height, pixelsPerUnit) {
  const length = 10 ** Math.floor(Math.log10((160 * plan.unit) / pixelsPerUnit));
  const metres = length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} m`;
  pen.fillStyle = colour("quiet");
  pen.fillRect(8, height - 8, (length / plan.unit) * pixelsPerUnit, 2);
  pen.fillText(plan.onEarth ? metres : number(length), 8, height - 13);
}

function draw() {
  const { pen, width, height } = surface("map");
  const { points } = plan;
  const count = points.length / 2;
  const scale = 0.46 * Math.min(width / Math.max(plan.reach[0], 0.01), height / Math.max(plan.reach[1], 0.01)) * camera.zoom;
  const x = (point) => width / 2 + camera.x + points[2 * point] * scale;
  const y = (point) => height / 2 + camera.y - points[2 * point + 1] * scale;
  const size = Math.min(8, Math.max(1.5, (160 * camera.zoom) / Math.sqrt(count + 1)));

  // Short paths: one path of thousands of segments is far slower to stroke.
  function drawPairs(ends, name, thickness) {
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

  drawPairs(plan.found, "found", size + 10);
  drawPairs(plan.chosen, "chosen", Math.max(1, size / 3));
  drawPairs(plan.pins, "pin", Math.max(1, size / 3));
  for (const [name, first, end] of [["accent", 0, plan.row_count], ["good", plan.row_count, count]]) {
    pen.fillStyle = colour(name);
    for (let point = first; point < end; point++) {
      if (name === "good" || size < 4) {
        pen.fillRect(x(point) - size / 2, y(point) - size / 2, size, size);
        continue;
      }
      pen.beginPath();
      pen.arc(x(point), y(point), size * 0.55, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  pen.font = "11px system-ui, sans-serif";
  pen.fillStyle = colour("text");
  plan.labels.forEach((label, point) => pen.fillText(label.slice(0, 24), x(point) + 7, y(point) + (point < plan.row_count ? -5 : 12)));
  if (count) drawScale(pen, height, scale);
}

export function showMap(view) {
  $("plan").hidden = !view.map;
  if (!view.map) return;
  if (plan?.problem !== view.problem) camera = WHOLE;
  const points = unpack(view.map.points, Float32Array);
  const reach = [0, 0];
  points.forEach((value, at) => (reach[at % 2] = Math.max(reach[at % 2], Math.abs(value))));
  plan = { ...view.map, points, reach, problem: view.problem, onEarth: view.metric === "haversine" };
  for (const kind of ["chosen", "pins", "found"]) plan[kind] = unpack(view.map[kind], Uint32Array);
  $("plan-note").textContent = plan.sampled ? "a sample is shown" : "";
  draw();
}

let frame;
function look(fresh) {
  camera = fresh;
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

$("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  const factor = Math.max(1 / camera.zoom, Math.exp(-event.deltaY / 400));
  const x = event.offsetX - event.target.clientWidth / 2;
  const y = event.offsetY - event.target.clientHeight / 2;
  look({ zoom: camera.zoom * factor, x: x + (camera.x - x) * factor, y: y + (camera.y - y) * factor });
});
$("map").addEventListener("mousemove", ({ buttons, movementX, movementY }) => {
  if (buttons) look({ ...camera, x: camera.x + movementX, y: camera.y + movementY });
});
$("map").addEventListener("dblclick", () => look(WHOLE));
