// Horizontal bars, for the charts of energy and of what was measured.

/** Pieces side by side, each `{ name, colour, amount, text }`, on a scale that ends at `most`. */
function stackedBar(title, pieces, most, className = "") {
  const stack = element("div", "stack");
  for (const { colour, amount } of pieces) {
    const piece = stack.appendChild(element("div", className));
    piece.style.width = widthOf(amount, most);
    piece.style.backgroundColor = colour;
  }
  const rows = pieces.map(({ name, text }) => [name, text]);
  stack.addEventListener("pointermove", (event) => showTooltip(event, { title, rows }));
  stack.addEventListener("pointerleave", hideTooltip);
  return stack;
}

const widthOf = (amount, most) => `${most > 0 ? clamp((100 * amount) / most, 0, 100) : 0}%`;

/** The three cells of one row of a chart. */
function barRow(name, bar, ...figures) {
  return [element("div", "name", ...name), bar, element("div", "figures", ...figures)];
}

/** `content`, folded away under `summary`. It is made only when it is first opened. */
function folded(summary, content) {
  const details = element("details", "", element("summary", "", summary));
  details.addEventListener("toggle", () => details.append(content()), { once: true });
  return details;
}
