// The panel that says why one line has its pair, or has none.
import { $, fill, get } from "./common.js";

let asked = null;

function showStory(story) {
  $("why-headline").textContent = story.headline;
  fill("why-candidates", story.candidates ?? [], (sentence) => [sentence]);
  fill("why-excluded", story.excluded ?? [], (sentence) => [sentence]);
}

// A look costs the worker some time, so the page asks again only when the line or the answer is another.
export async function refreshStory(view, selected) {
  $("why").hidden = !selected;
  const line = selected && JSON.stringify([view.problem, selected]);
  const key = selected && JSON.stringify([line, view.version, view.weight, view.changes, view.offered, view.rows, view.cols]);
  if (key === asked?.key) return;
  if (line && line !== asked?.line) {
    showStory({ headline: "Looking…" });
    $("why").scrollIntoView({ block: "nearest" });
  }
  const mine = (asked = { line, key });
  if (!selected) return;
  const story = await get("explanation", { problem: view.problem, ...selected }).then(({ body }) => body, () => null);
  if (mine !== asked) return;
  if (story && !story.busy) showStory(story);
  else asked = { line };
}
