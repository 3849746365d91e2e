// The lists of problems, pairs, loads, waiting lines and errors.
import { addressOf } from "./address.js";
import { $, amount, clock, element, fill, number } from "./common.js";

const SIDES = ["row", "col"];
const UNLIMITED = 1_000_000;

export function showOverview(overview, name) {
  fill("problems", overview.problems.map((one) => [one.problem, one.problem === name]), ([problem, current]) => {
    const link = element("a", "");
    link.href = link.dataset.key = addressOf(problem);
    if (current) link.setAttribute("aria-current", "true");
    link.append(element("b", problem), element("small", "", "quiet"));
    return [link];
  });
  $("problems").querySelectorAll("small").forEach((note, at) => {
    const one = overview.problems[at];
    const slow = one.solve_seconds > 1 ? `took ${one.solve_seconds.toFixed(1)} s` : `${number(one.pairs)} pairs`;
    const state = one.solving_seconds ? `solving for ${number(one.solving_seconds)} s` : slow;
    note.textContent = `${number(one.rows)} × ${number(one.cols)} · ${state}`;
  });
  const hidden = overview.matching - overview.problems.length;
  $("more").textContent = hidden ? `and ${number(hidden)} more` : "";
  fill("warnings", overview.warnings ?? [], (warning) => [`${warning[0].toUpperCase()}${warning.slice(1)}.`]);
}

export function showErrors({ own, others }) {
  const parts = (error) => [element("code", error.code), element("span", error.message)];
  const time = (error) => element("span", clock(error.time), "quiet");
  fill("errors", own, (error) => [time(error), ...parts(error)]);
  fill("other-errors", others, (error) => [time(error), element("b", error.problem ?? "no key"), ...parts(error)]);
  $("other-errors").parentElement.hidden = !others.length;
}

// page.js listens for the clicks.
function lineButton(side, line) {
  const button = element("button", line);
  Object.assign(button.dataset, { side, line, key: `${side} ${line}` });
  return button;
}

function loadNote({ pairs, capacity, short }) {
  const load = capacity >= UNLIMITED ? `${number(pairs)} pairs` : `${number(pairs)} of ${number(capacity)}`;
  return element("small", ` ${load}${short ? `, ${number(short)} short` : ""}`, short ? "load is-short" : "load quiet");
}

function lineCell(side, line, load) {
  if (line === null) return element("td", "waiting", "is-waiting");
  const cell = element("td", "", "id");
  cell.append(lineButton(side, line), ...(load ? [loadNote(load)] : []));
  return cell;
}

function stateCell({ pinned, until }) {
  if (until === undefined) return element("td", pinned ? "pinned" : "", "has-pin");
  const cell = element("td", "offered ", "has-offer");
  cell.append(element("span", ""));
  cell.lastChild.dataset.until = until;
  return cell;
}

function someOf(listed, count) {
  return count > listed.length ? `the first ${listed.length} of ${number(count)}` : number(count);
}

function showPairs(view) {
  const listed = view.listed.map((one) => ({ ...one, weight: one.weight === null ? "" : amount(one.weight, view) }));
  if (!view.find) listed.sort((one, other) => ("until" in other) - ("until" in one));
  const cells = (one) => [
    ...SIDES.map((side, at) => lineCell(side, one.ids[at], one.loads[at])),
    stateCell(one),
    element("td", one.weight),
  ];
  fill("listed", listed, cells, "tr");
  $("listed-title").textContent = view.find ? "Found" : "Pairs";
  $("listed-count").textContent = someOf(listed, view.matching);
  $("not-found").hidden = !view.find || view.matching > 0;
}

function showLoads({ listed, short }) {
  $("loads-card").hidden = !listed.length;
  $("short").parentElement.hidden = !short;
  $("short").textContent = number(short);
  const most = Math.max(1, ...listed.map((one) => one.pairs));
  const scaled = listed.map((one) => ({ ...one, full: one.capacity >= UNLIMITED ? most : one.capacity }));
  const cells = (one) => {
    const bar = element("td", "");
    bar.append(Object.assign(element("meter", ""), { max: one.full || 1, value: one.pairs, ariaHidden: true }));
    return [lineCell(one.side, one.line, one), bar];
  };
  fill("loads", scaled, cells, "tr");
}

export function showLines(view) {
  for (const side of SIDES) {
    const { count, ids } = view.unassigned[`${side}s`];
    $(`${side}s-waiting`).textContent = number(count);
    $(`${side}s-count`).textContent = someOf(ids, count);
    fill(`${side}s`, ids, (id) => [lineButton(side, id)]);
  }
  $("cols-waiting").className = view.unassigned.cols.count ? "is-waiting" : "";
  showPairs(view);
  showLoads(view.loads);
}
