import { clock, colour, number, surface } from "./common.js";

export function drawHistory(points) {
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
