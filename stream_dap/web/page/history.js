import { $, amount, clock, colour, duration, number, surface } from "./common.js";

const TREND_SECONDS = 60;

function draw(id, points, label, tint) {
  const { pen, width, height } = surface(id);
  pen.font = "11px system-ui, sans-serif";
  pen.fillStyle = colour("quiet");
  if (!points.length) return pen.fillText("No answer since this worker took the problem on.", 0, 14);
  const weights = points.map(([, weight]) => weight), low = Math.min(...weights), high = Math.max(...weights);
  const start = points[0][0], end = points.at(-1)[0];
  const levels = high > low ? [low, high] : [low];
  const left = 10 + Math.max(...levels.map((level) => pen.measureText(label(level)).width));
  const x = (time) => left + (width - left - 4) * (end > start ? (time - start) / (end - start) : 1);
  const y = (weight) => 8 + (height - 30) * (high > low ? (high - weight) / (high - low) : 0.5);
  for (const level of levels) {
    pen.fillStyle = colour("line");
    pen.fillRect(left, y(level), width, 1);
    pen.fillStyle = colour("quiet");
    pen.fillText(label(level), 0, y(level) + 4);
  }
  if (end > start) pen.fillText(clock(start), 0, height - 3);
  pen.fillText(clock(end), width - pen.measureText(clock(end)).width, height - 3);
  pen.strokeStyle = pen.fillStyle = colour(tint);
  pen.lineWidth = 2;
  pen.lineJoin = "round";
  pen.beginPath();
  for (const [time, weight] of points) pen.lineTo(x(time), y(weight));
  pen.stroke();
  pen.beginPath();
  pen.arc(x(end), y(weights.at(-1)), 3.5, 0, 2 * Math.PI);
  pen.fill();
}

function showTrend(points) {
  const [now, count] = points.at(-1);
  const [then, before] = points.findLast(([time]) => time <= now - TREND_SECONDS) ?? points[0];
  const change = count - before;
  const span = now - then > 2 * TREND_SECONDS ? 60 * Math.round((now - then) / 60) : Math.ceil(now - then);
  $("trend").textContent = change ? `${change > 0 ? "▲" : "▼"} ${number(Math.abs(change))} in ${duration(span)}` : "steady";
  $("trend").className = change > 0 ? "is-waiting" : change < 0 ? "is-falling" : "quiet";
  $("trend").hidden = points.length < 2;
}

export function showHistory(view) {
  const waiting = [...view.waiting_history, [view.time, view.unassigned.cols.count]];
  showTrend(waiting);
  $("waiting-history").parentElement.hidden = waiting.length < 2;
  draw("waiting-history", waiting, number, "waiting");
  draw("history", view.history, (weight) => amount(weight, view), "accent");
}
