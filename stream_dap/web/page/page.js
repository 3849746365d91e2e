import { $, clock, element, fill, number } from "./common.js";
import { drawHistory } from "./history.js";
import { showMap } from "./map.js";
import { showMatrix } from "./matrix.js";
import { refreshStory } from "./why.js";

const SIDES = ["row", "col"];
const wanted = () => new URLSearchParams(location.hash.slice(1)).get("problem");
let shown = null;
let selected = null;
let opens = null; // After typing this is "whole", and after Enter "first": which found line is then explained.
let turn = 0;
let timer;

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
    const slow = one.solve_seconds > 1 ? `took ${number(one.solve_seconds)} s` : `weight ${number(one.weight)}`;
    const state = one.solving_seconds ? `solving for ${number(one.solving_seconds)} s` : slow;
    note.textContent = `${number(one.rows)} × ${number(one.cols)} · ${state}`;
  });
  const hidden = overview.matching - overview.problems.length;
  $("more").textContent = hidden ? `and ${number(hidden)} more` : "";
}

function showErrors({ own, others }) {
  const parts = (error) => [element("code", error.code), element("span", error.message)];
  const time = (error) => element("span", clock(error.time), "quiet");
  fill("errors", own, (error) => [time(error), ...parts(error)]);
  fill("other-errors", others, (error) => [time(error), element("b", error.problem ?? "no key"), ...parts(error)]);
  $("other-errors").parentElement.hidden = !others.length;
}

function select(line) {
  selected = line;
  refresh();
}

function lineButton(side, line) {
  const button = element("button", line);
  button.addEventListener("click", () => select({ side, line }));
  return button;
}

function lineCell(side, line, load) {
  if (line === null) return element("td", "waiting", "is-waiting");
  const cell = element("td", "");
  cell.append(lineButton(side, line), ...(load ? [element("small", ` ${load}`, "quiet")] : []));
  return cell;
}

function showPairs({ listed, matching, find }, unit) {
  const cells = ({ ids, loads, weight, pinned }) => [
    ...SIDES.map((side, at) => lineCell(side, ids[at], loads[at])),
    element("td", pinned ? "pinned" : "", "has-pin"),
    element("td", weight === null ? "" : number(weight) + unit),
  ];
  fill("listed", listed, cells, "tr");
  $("listed-title").textContent = find ? "Found" : "Pairs";
  $("listed-count").textContent = matching > listed.length ? `the first ${listed.length} of ${number(matching)}` : number(matching);
}

// Returns the first line that a search has found, or with `whole` only one whose id is the text itself.
function firstFound({ listed, find }, whole) {
  const lines = SIDES.map((side, at) => ({ side, line: listed[0]?.ids[at] })).filter(({ line }) => typeof line === "string");
  const exact = lines.find(({ line }) => line.toLowerCase() === find.toLowerCase());
  return exact ?? (whole ? null : lines.find(({ line }) => line.toLowerCase().includes(find.toLowerCase())));
}

function age({ age: seconds, version }) {
  if (seconds === null) return version === null ? "not yet" : "before this worker";
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : [3600, "h"];
  return `${number(Math.max(0, Math.floor(seconds / size)))} ${unit} ago`;
}

function showProblem(view) {
  shown = view;
  $("detail").hidden = !view;
  $("empty").hidden = !!view;
  document.title = view ? `${view.problem} · stream-dap` : "stream-dap";
  if (!view) return;
  const maximize = view.objective === "max";
  const distanceUnit = view.metric === "haversine" ? " m" : "";
  const unit = view.cost === "time" ? " s" : distanceUnit;
  const modes = [maximize ? "highest total" : "lowest total"];
  if (view.metric) modes.push(view.radius === null ? view.metric : `${view.metric} within ${number(view.radius)}${distanceUnit}`);
  if (view.threshold !== null) modes.push(`threshold ${number(view.threshold)}${unit}`);
  if (view.switch_penalty) modes.push(`switch penalty ${number(view.switch_penalty)}${unit}`);
  const texts = {
    name: view.problem, mode: [...modes, `partition ${view.partition}`].join(" · "),
    weight: number(view.weight) + (view.weight === null ? "" : unit), age: age(view), pairs: number(view.pairs), pinned: number(view.pinned),
    shape: `${number(view.rows)} × ${number(view.cols)}`, version: number(view.version),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  for (const side of SIDES) {
    const { count, ids } = view.unassigned[`${side}s`];
    document.querySelectorAll(`.${side}-name`).forEach((name) => (name.textContent = view.names[side]));
    $(`${side}s-waiting`).textContent = number(count);
    $(`${side}s-count`).textContent = count > ids.length ? `the first ${ids.length} of ${number(count)}` : number(count);
    fill(`${side}s`, ids, (id) => [lineButton(side, id)]);
  }
  $("outdated").hidden = !view.outdated;
  $("detail").classList.toggle("outdated", view.outdated);
  showMap(view, view.selected);
  showMatrix(view);
  showPairs(view, unit);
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
    if (name !== shown?.problem) selected = null;
    const asked = { find: $("find").value, selected };
    const view = name === undefined ? null : await get("picture", { problem: name, find: asked.find, ...selected });
    if (mine === turn && !view?.busy) {
      showProblem(view && Object.assign(view, asked));
      const found = view && opens && asked.find && firstFound(view, opens === "whole");
      opens = null;
      if (found) return select(found);
      if (view) refreshStory(view, selected, get);
    }
    const errors = await get("errors", { problem: name ?? "" });
    if (mine === turn) showErrors(errors);
    status = overview.status === "ready" ? (overview.complete ? "live" : "a worker is missing") : overview.status;
    if (view?.busy) status = "its partition is busy";
  } catch (error) {
    console.warn(error);
  }
  if (mine !== turn) return;
  Object.assign($("status"), { textContent: status, className: status === "live" ? "good" : "" });
  timer = setTimeout(refresh, document.hidden ? 10000 : 1000);
}

$("find").addEventListener("input", () => {
  opens = "whole";
  refresh();
});
$("find").addEventListener("keydown", ({ key }) => {
  if (key !== "Enter") return;
  opens = "first";
  refresh();
});
$("why-close").addEventListener("click", () => {
  $("find").focus();
  select(null);
});
$("filter").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
addEventListener("resize", () => showProblem(shown));
document.addEventListener("visibilitychange", refresh);
refresh();
