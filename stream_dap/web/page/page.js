import { $, clock, element, fill, number } from "./common.js";
import { drawHistory } from "./history.js";
import { showMap } from "./map.js";
import { showMatrix } from "./matrix.js";

const wanted = () => new URLSearchParams(location.hash.slice(1)).get("problem");
let shown = null;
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

function showPairs({ listed, matching }) {
  const cells = ([row, col, weight]) => [element("td", row), element("td", col), element("td", number(weight))];
  fill("listed", listed, cells, "tr");
  $("listed-count").textContent = matching > listed.length ? `the first ${listed.length} of ${number(matching)}` : number(matching);
}

function showProblem(view) {
  shown = view;
  $("detail").hidden = !view;
  $("empty").hidden = !!view;
  document.title = view ? `${view.problem} · stream-dap` : "stream-dap";
  if (!view) return;
  const maximize = view.objective === "max";
  const modes = [maximize ? "highest total" : "lowest total"];
  if (view.metric) modes.push(view.radius === null ? view.metric : `${view.metric} within ${number(view.radius)}`);
  if (view.threshold !== null) modes.push(`threshold ${number(view.threshold)}`);
  if (view.switch_penalty) modes.push(`switch penalty ${number(view.switch_penalty)}`);
  const texts = {
    name: view.problem, mode: [...modes, `partition ${view.partition}`].join(" · "),
    weight: number(view.weight), pairs: number(view.pairs), pinned: number(view.pinned),
    shape: `${number(view.rows)} × ${number(view.cols)}`, version: number(view.version),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  for (const [side, { count, ids }] of Object.entries(view.unassigned)) {
    $(`${side}-count`).textContent = count > ids.length ? `the first ${ids.length} of ${number(count)}` : number(count);
    fill(side, ids, (id) => [id]);
  }
  $("outdated").hidden = !view.outdated;
  $("detail").classList.toggle("outdated", view.outdated);
  showMap(view);
  showMatrix(view);
  showPairs(view);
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
    const view = name === undefined ? null : await get("picture", { problem: name, find: $("find").value });
    if (mine === turn && !view?.busy) showProblem(view);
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

$("find").addEventListener("input", refresh);
$("filter").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
addEventListener("resize", () => showProblem(shown));
document.addEventListener("visibilitychange", refresh);
refresh();
