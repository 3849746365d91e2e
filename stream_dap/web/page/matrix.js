// The weights: a table with names and numbers while they fit, and else a heat map.
import { $, colour, element, fill, number, surface, unpack } from "./common.js";

let shown = null;

function palette(maximize) {
  const rgb = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));
  const [low, high] = (maximize ? ["worst", "best"] : ["best", "worst"]).map(rgb);
  const shade = (level) => low.map((from, k) => from + ((high[k] - from) * (level - 1)) / 254);
  return Array.from({ length: 256 }, (_, level) => [...(level ? shade(level) : rgb("forbidden")), 255]);
}

function drawHeat(view, matrix, shades, colours) {
  const { pen, width, height } = surface("heat");
  if (!view.rows || !view.cols) return;
  const tiles = new OffscreenCanvas(matrix.col_ids.length, matrix.row_ids.length);
  const image = new ImageData(tiles.width, tiles.height);
  for (let at = 0; at < shades.length; at++) image.data.set(colours[shades[at]], 4 * at);
  tiles.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(tiles, 0, 0, width, height);

  const across = width / view.cols, down = height / view.rows;
  const radius = Math.min(12, Math.max(matrix.chosen.length > 500 ? 1.5 : 3.5, Math.min(across, down) * 0.3));
  pen.strokeStyle = colour("card");
  pen.lineWidth = radius / 3;
  for (const [kind, pairs] of [["chosen", matrix.chosen], ["offer", matrix.offers], ["pin", matrix.pins]]) {
    pen.fillStyle = colour(kind);
    for (const [row, col] of pairs) {
      const x = (col + 0.5) * across, y = (row + 0.5) * down;
      pen.beginPath();
      if (kind !== "chosen") pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
  }
}

function cell([weight, rgba, kind]) {
  const box = element("td", weight === null ? "" : number(weight), kind);
  const [red, green, blue] = rgba;
  box.style.background = `rgb(${red} ${green} ${blue})`;
  box.style.color = 0.3 * red + 0.6 * green + 0.1 * blue > 140 ? "black" : "white";
  return box;
}

function fillTable(matrix, shades, colours) {
  const width = matrix.col_ids.length;
  const kinds = new Map();
  for (const [kind, pairs] of [["is-chosen", matrix.chosen], ["is-offered", matrix.offers], ["is-pinned", matrix.pins]]) {
    for (const [row, col] of pairs) kinds.set(row * width + col, kind);
  }
  const rows = matrix.row_ids.map((id, row) => [
    id,
    ...matrix.weights[row].map((weight, col) => [weight, colours[shades[row * width + col]], kinds.get(row * width + col) ?? ""]),
  ]);
  const heading = (id) => Object.assign(element("th", id), { title: id });
  const make = (item) => (typeof item === "string" ? heading(item) : cell(item));
  fill("table", [["", ...matrix.col_ids], ...rows], (items) => items.map(make), "tr");
}

export function showMatrix(view) {
  const matrix = (shown = view.matrix);
  $("matrix").hidden = !matrix;
  if (!matrix) return;
  const maximize = view.objective === "max";
  const shades = unpack(matrix.shades, Uint8Array);
  $("table").parentElement.hidden = !matrix.as_table;
  $("heat").hidden = matrix.as_table;
  if (matrix.as_table) fillTable(matrix, shades, palette(maximize));
  else drawHeat(view, matrix, shades, palette(maximize));

  const [low, median, high] = matrix.scale.map(number);
  $("scale").hidden = !matrix.scale.length;
  $("worst").textContent = maximize ? low : high;
  $("best").textContent = maximize ? high : low;
  $("median").textContent = `median ${median}`;
  const someRows = matrix.row_ids.length < view.rows;
  const someCols = matrix.col_ids.length < view.cols;
  $("sampled").textContent = someRows ? "a sample of the rows, and their range" : someCols ? "a sample of the columns" : "";
}

$("heat").addEventListener("mousemove", ({ offsetX, offsetY, target }) => {
  const row = Math.floor((offsetY / target.clientHeight) * shown.row_ids.length);
  const col = Math.floor((offsetX / target.clientWidth) * shown.col_ids.length);
  if (!(row in shown.row_ids && col in shown.col_ids)) return;
  const weight = shown.weights?.[row][col];
  const value = weight === undefined ? "" : `: ${weight === null ? "forbidden" : number(weight)}`;
  $("hover").textContent = `${shown.row_ids[row]} and ${shown.col_ids[col]}${value}`;
});
$("heat").addEventListener("mouseleave", () => { $("hover").textContent = ""; });
