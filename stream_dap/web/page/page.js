import { go, wanted } from "./address.js";
import { $, amount, get, number } from "./common.js";
import { showHistory } from "./history.js";
import { showErrors, showLines, showOverview } from "./lists.js";
import { keptFrame, onPick, showMap } from "./map.js";
import { showMatrix } from "./matrix.js";
import { noteAnswer, noteFailure, noteView } from "./status.js";
import { refreshStory } from "./why.js";

const RECOVERING = "Recovering: a worker is restoring its state, or is out of reach. Nothing is lost.";
let shown = null;
let firstProblem; // An address without a problem goes on meaning the one that it first showed.
let opens = null; // After typing this is "whole", and after Enter "first": which found line is then explained.
let turn = 0;
let timer;

function select(line, isTyped = false) {
  go(shown.problem, line, isTyped);
  refresh();
}

function modesOf(view) {
  const modes = [view.objective === "max" ? "highest total" : "lowest total"];
  if (view.cost === "time") modes.push("by time");
  if (view.metric) modes.push(view.radius === null ? view.metric : `${view.metric} within ${amount(view.radius, { metric: view.metric })}`);
  if (view.threshold !== null) modes.push(`threshold ${amount(view.threshold, view)}`);
  if (view.switch_penalty) modes.push(`switch penalty ${amount(view.switch_penalty, view)}`);
  return [...modes, `partition ${view.partition}`].join(" · ");
}

function showProblem(view) {
  shown = view;
  $("detail").hidden = !view;
  document.title = view ? `${view.problem} · stream-dap` : "stream-dap";
  if (!view) return;
  const unpinned = view.planned + view.offered;
  const texts = {
    name: view.problem,
    mode: modesOf(view),
    shape: `${number(view.rows)} × ${number(view.cols)}`,
    weight: amount(view.weight, view),
    routed: unpinned ? `${Math.min(100, Math.round((100 * view.routed) / unpinned))}%` : "–",
  };
  for (const id of ["version", "planned", "offered", "pinned"]) texts[id] = number(view[id]);
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  for (const side of ["row", "col"]) {
    document.querySelectorAll(`.${side}-name`).forEach((name) => (name.textContent = view.names[side]));
  }
  $("routed").parentElement.hidden = view.routed === null;
  document.querySelectorAll(".of-offers").forEach((part) => (part.hidden = !view.offer_ttl && !view.offered));
  $("outdated").hidden = !view.outdated;
  $("detail").classList.toggle("outdated", view.outdated);
  showMap(view, view.selected);
  showMatrix(view);
  showLines(view);
  showHistory(view);
}

// Returns the short status and the notice. It advises an `init` only when it knows that no problem exists.
function troubleOf(overview, name, picture) {
  const isWhole = overview.status === "ready" && overview.complete;
  const status = isWhole ? "live" : overview.status === "ready" ? "a worker is missing" : overview.status;
  if (picture?.body?.busy) return ["its partition is busy", "This problem's partition is busy with a long solve."];
  if (picture?.status === 404) return [status, `There is no problem ${name}.`];
  if (picture?.status === 500) return ["failing", "The worker cannot draw this problem. Its log says why."];
  if (picture ? !picture.body : !isWhole) return [isWhole ? "recovering" : status, RECOVERING];
  if (overview.status === "stalled") return [status, "This worker is stalled, and may not have the latest events. /health says why."];
  return [status, picture || $("filter").value ? "" : "No problem yet. Send an init event, or run stream-dap dev --courier-day."];
}

// Typing closes the line that was open, or the beginning of an id that does not exist would leave another's story.
function openFound(view) {
  const best = view.best && (view.best.is_whole || opens === "first") ? view.best : null;
  const isChanged = best?.side !== view.selected?.side || best?.line !== view.selected?.line;
  opens = null;
  if (isChanged) select(best, true);
  return isChanged;
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const { body: overview } = await get("overview", { filter: $("filter").value });
    firstProblem ??= overview.problems[0]?.problem;
    const { problem, selected } = wanted();
    const name = problem ?? firstProblem;
    const find = $("find").value;
    if (mine === turn) showOverview(overview, name);
    const picture = name === undefined ? null : await get("picture", { problem: name, find, ...selected, frame: keptFrame(name) });
    if (mine !== turn) return;
    const view = picture?.body?.busy ? null : picture?.body;
    if (view || picture?.status === 404 || name !== shown?.problem) {
      showProblem(view ? Object.assign(view, { find, selected }) : null);
      noteView(shown);
    }
    if (picture?.status === 404) firstProblem = undefined;
    noteAnswer(...troubleOf(overview, name, picture), !view || overview.status === "stalled");
    if (view && opens && openFound(view)) return;
    if (view) refreshStory(view, selected);
    const errors = await get("errors", { problem: name ?? "" });
    if (mine === turn) showErrors(errors.body);
  } catch (error) {
    console.warn(error);
    if (mine === turn) noteFailure();
  }
  if (mine === turn) timer = setTimeout(refresh, document.hidden ? 10000 : 1000);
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
$("detail").addEventListener("click", ({ target: { dataset: { side, line } } }) => side && select({ side, line }));
$("why-close").addEventListener("click", () => {
  $("find").focus({ preventScroll: true });
  select(null);
});
onPick(select);
$("filter").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
addEventListener("resize", () => showProblem(shown));
document.addEventListener("visibilitychange", refresh);
refresh();
