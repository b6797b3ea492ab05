"use strict";
// Sorts, filters and pages the list of each section. It moves and hides elements, and parses no markup.
const PAGE = 250;
const names = new Intl.Collator("en", { numeric: true });

for (const list of document.querySelectorAll(".list")) {
  const section = list.parentElement;
  const body = list.querySelector("tbody");
  const filter = section.querySelector("input");
  const lines = Array.from(body.rows, (row) => ({
    row,
    cells: Array.from(row.cells, (cell) => cell.textContent),
    card: section.querySelector(".cards")?.children[row.sectionRowIndex],
  }));
  const status = Object.assign(document.createElement("p"), { className: "dim status" });
  const more = Object.assign(document.createElement("button"), { className: "more", textContent: "Show more" });
  list.after(status);
  let limit = PAGE;

  const show = () => {
    const wanted = filter?.value.trim().toLowerCase() ?? "";
    const matching = lines.filter(({ cells, card }) => {
      // A column goes by its name and definition, and anything else by its name and last cell.
      const matches = [cells[0], cells.at(card ? 1 : -1)].some((text) => text.toLowerCase().includes(wanted));
      if (card) card.hidden = !matches;
      return matches;
    });
    const shown = matching.slice(0, limit);
    body.replaceChildren(...shown.map((line) => line.row));
    status.hidden = shown.length === lines.length;
    status.replaceChildren(`${shown.length.toLocaleString("en")} of ${lines.length.toLocaleString("en")} `, more);
    more.hidden = shown.length === matching.length;
  };

  const headings = list.querySelectorAll("th");
  headings.forEach((heading, column) => {
    if (!heading.textContent) return;
    const isNumber = heading.className === "n";
    const number = (text) => parseFloat(text.replaceAll(",", ""));
    const compare = isNumber ? (a, b) => number(a) - number(b) : names.compare;
    heading.replaceChildren(Object.assign(document.createElement("button"), { textContent: heading.textContent }));
    heading.addEventListener("click", () => {
      const order = heading.getAttribute("aria-sort");
      const descends = order ? order === "ascending" : isNumber;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", descends ? "descending" : "ascending");
      lines.sort((a, b) => compare(a.cells[column], b.cells[column]) * (descends ? -1 : 1));
      show();
      list.scrollTop = 0;
    });
  });
  more.addEventListener("click", () => {
    limit *= 4;
    show();
  });
  if (filter) {
    filter.hidden = false;
    filter.addEventListener("input", show);
  }
  show();
}
