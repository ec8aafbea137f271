// Sorts and searches the table of fits. Cells are read as text, and never written.
"use strict";

const section = document.getElementById("fits");
const body = section.querySelector("tbody");
const headings = [...section.querySelectorAll("th")];
const search = section.querySelector("input");
const count = section.querySelector("output");
const rows = [...body.rows];
const searchable = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
const compareText = new Intl.Collator("en", { numeric: true }).compare;

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const isText = heading.classList.contains("text");
  const keyed = rows.map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    // parseFloat stops before the interval that may follow a value.
    const key = isText ? text : parseFloat(text);
    return { row, key, empty: key === "" || Number.isNaN(key) };
  });
  keyed.sort((a, b) => {
    if (a.empty || b.empty) return a.empty - b.empty;
    return direction * (isText ? compareText(a.key, b.key) : a.key - b.key);
  });
  body.replaceChildren(); // taking rows out one by one is far slower
  body.append(...keyed.map(({ row }) => row));
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

function showMatches() {
  const words = search.value.toLowerCase().split(/\s+/);
  rows.forEach((row, index) => {
    row.hidden = !words.every((word) => searchable[index].includes(word));
  });
  const shown = rows.filter((row) => !row.hidden).length;
  count.textContent = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
}

// The button in each heading turns Enter and Space into a click.
for (const heading of headings) heading.addEventListener("click", () => sortBy(heading));
search.addEventListener("input", showMatches);
section.querySelector(".search").hidden = false;
showMatches();
