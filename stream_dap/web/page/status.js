// Says how far the figures can be trusted. It goes by the browser's own clock, so it works while the worker is silent.
import { $, duration, number, write } from "./common.js";

const SILENT_SECONDS = 4;
const now = () => performance.now() / 1000;
let heardAt = now();
let hasFailed = false;
let state = { status: "connecting", notice: "" };
let shown = null;
let shownAt = 0;

function ago(seconds) {
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : [3600, "h"];
  return `${number(Math.max(0, Math.floor(seconds / size)))} ${unit} ago`;
}

function showTimes() {
  const passed = now() - shownAt;
  const unknown = shown.version === null ? "not yet" : "before this worker";
  write("age", shown.age === null ? unknown : ago(shown.age + passed));
  const clock = shown.now + (shown.clock === "event" ? 0 : passed);
  for (const offer of document.querySelectorAll("[data-until]")) {
    offer.textContent = `${duration(Math.max(0, Math.ceil(offer.dataset.until - clock)))} left`;
  }
}

function tick() {
  const isSilent = hasFailed || (now() - heardAt > SILENT_SECONDS && !document.hidden);
  const status = isSilent ? "out of reach" : state.status;
  const isStale = shown !== null && (isSilent || Boolean(state.isStale));
  const notice = isSilent ? "The worker does not answer." : state.notice;
  write("status", status);
  $("status").className = status === "live" ? "good" : "";
  write("notice-text", notice);
  write("notice-age", isStale ? `These figures are stale: they were fetched ${ago(now() - shownAt)}.` : "");
  $("notice").hidden = !notice;
  document.body.classList.toggle("stale", isStale);
  if (shown) showTimes();
}

// With `isStale`, the figures on the page are from before what the notice says.
export function noteAnswer(status, notice, isStale) {
  heardAt = now();
  hasFailed = false;
  state = { status, notice, isStale };
  tick();
}

export function noteFailure() {
  hasFailed = true;
  tick();
}

export function noteView(view) {
  shown = view;
  shownAt = now();
}

setInterval(tick, 500);
