// The problem and the open line live in the address, so that a reload, a copied link and Back all keep them.
export function wanted() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const side = ["row", "col"].find((one) => fields.has(one));
  return { problem: fields.get("problem"), selected: side ? { side, line: fields.get(side) } : null };
}

export function addressOf(problem, selected) {
  return `#${new URLSearchParams({ problem, ...(selected && { [selected.side]: selected.line }) })}`;
}

// The lines that open and close while someone types make one step of the history, and not one each.
export function go(problem, selected, isTyped = false) {
  const address = addressOf(problem, selected);
  if (address === location.hash) return;
  if (isTyped && history.state?.isTyped) history.replaceState({ isTyped }, "", address);
  else history.pushState({ isTyped }, "", address);
}
