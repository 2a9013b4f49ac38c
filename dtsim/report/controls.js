"use strict";
// Sorts and filters tables, and switches between panels. It reads the page as text, and writes only text.
const selects = [...document.querySelectorAll(".choice > p select")];
const showPanel = (select) => select.closest(".choice").querySelectorAll(":scope > div").forEach((panel, number) => {
  panel.hidden = number !== select.selectedIndex;
});
for (const select of selects) {
  // Choices with the same options, such as the scenarios, move together.
  select.addEventListener("change", () => {
    for (const each of selects.filter((other) => other.innerHTML === select.innerHTML)) {
      each.selectedIndex = select.selectedIndex;
      showPanel(each);
    }
  });
  select.closest("p").hidden = false;
  showPanel(select);
}

for (const box of document.querySelectorAll(".sortable")) {
  const [filter, status, more, body] = ["input", "[role=status]", ".more", "tbody"].map((x) => box.querySelector(x));
  const headers = [...box.querySelectorAll("thead th")];
  const names = box.querySelectorAll("thead .words").length;
  const rows = [...body.rows];
  const firstShown = rows.filter((row) => !row.hidden).length;
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  const wordsOf = (row) => [...row.cells].slice(0, names).map((cell) => cell.textContent).join(" ").toLowerCase();
  const texts = new Map(rows.map((row) => [row, wordsOf(row)]));
  let order = rows, room = firstShown;

  const show = () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    const matching = order.filter((row) => words.every((word) => texts.get(row).includes(word)));
    const shown = matching.slice(0, room);
    body.replaceChildren(...shown);
    for (const row of shown) row.hidden = false;
    status.textContent = `${shown.length.toLocaleString("en")} of ${matching.length.toLocaleString("en")} rows`;
    more.hidden = shown.length === matching.length;
  };

  const sortBy = (column) => {
    const was = headers[column].getAttribute("aria-sort");
    const falls = was ? was === "ascending" : column >= names;
    for (const header of headers) header.removeAttribute("aria-sort");
    headers[column].setAttribute("aria-sort", falls ? "descending" : "ascending");
    const keyOf = (text) => (column < names ? text : parseFloat(text.replaceAll(",", "")));
    const compare = column < names ? alphabet.compare : (a, b) => a - b;
    // An empty cell comes last either way.
    order = rows
      .map((row) => [keyOf(row.cells[column].textContent), row])
      .sort(([a], [b]) => Number.isNaN(a) - Number.isNaN(b) || (falls ? compare(b, a) : compare(a, b)) || 0)
      .map(([, row]) => row);
    show();
  };

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.append(...header.childNodes);
    button.addEventListener("click", () => sortBy(column));
    header.append(button);
  });
  filter.addEventListener("input", () => { room = firstShown; show(); });
  more.addEventListener("click", () => { room = Math.min(4 * room, room + 2000); show(); });
  filter.closest("label").hidden = false;
  show();
}
