"use strict";
// A click on a column's heading sorts its table, together with the further rows under "more".
const sortOrders = new Map(); // by the id of the card: a column, and 1 or -1

function sortTable(card) {
  const [column, sign] = sortOrders.get(card.id);
  const bodies = [...card.querySelectorAll("tbody")];
  const sizes = bodies.map((body) => body.rows.length);
  const valueOf = (row) => row.cells[column].dataset.value;
  const rows = bodies.flatMap((body) => [...body.rows]).sort((one, other) => {
    if (!column) return sign * one.cells[0].textContent.localeCompare(other.cells[0].textContent);
    return !valueOf(one) - !valueOf(other) || sign * (valueOf(one) - valueOf(other)); // the unknown go last
  });
  bodies.forEach((body, index) => body.append(...rows.splice(0, sizes[index])));
  for (const heading of card.querySelectorAll("thead th")) {
    if (heading.cellIndex === column) heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    else heading.removeAttribute("aria-sort");
  }
}

function restoreSorting(within) {
  for (const card of within.querySelectorAll(".sortable")) if (sortOrders.has(card.id)) sortTable(card);
}

document.addEventListener("click", ({ target: button }) => {
  if (!button.matches("button.sort")) return;
  const card = button.closest(".sortable");
  const column = button.parentElement.cellIndex;
  const [before, sign] = sortOrders.get(card.id) ?? [];
  sortOrders.set(card.id, [column, before === column ? -sign : column ? -1 : 1]);
  sortTable(card);
});
