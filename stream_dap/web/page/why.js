// The panel that says why one line has its pair, or has none.
import { $, fill } from "./common.js";

let asked = null;

export function showStory(story) {
  $("why-headline").textContent = story.headline;
  fill("why-candidates", story.candidates ?? [], (sentence) => [sentence]);
  fill("why-excluded", story.excluded ?? [], (sentence) => [sentence]);
}

// A look costs the worker some time, so the page asks again only when the line or the answer is another.
export async function refreshStory(view, selected, get) {
  $("why").hidden = !selected;
  const line = selected && JSON.stringify([view.problem, selected]);
  const key = selected && JSON.stringify([line, view.version, view.weight, view.changes]);
  if (key === asked?.key) return;
  if (line && line !== asked?.line) showStory({ headline: "Looking…" });
  const mine = (asked = { line, key });
  if (!selected) return;
  const story = await get("explanation", { problem: view.problem, ...selected }).catch(() => null);
  if (mine !== asked) return;
  if (story && !story.busy) showStory(story);
  else asked = { line };
}
