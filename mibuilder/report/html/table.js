"use strict";
// A sorted, filtered and paged view of columns. Data enters the page as text nodes only.

const PAGE_ROWS = 20;
const NATURAL = new Intl.Collator("en", { numeric: true });
const thousands = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${thousands(count)} ${noun}${count === 1 ? "" : "s"}`;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A dictionary-encoded column: the distinct values, and each row's index into them. */
class Column {
  constructor({ name, kind, values, steps }) {
    this.name = name;
    this.kind = kind;
    this.isText = kind === "text";
    this.values = this.isText ? values : values.map((value) => (value === null ? "" : +value));
    this.codes = new Uint32Array(steps.length);
    for (let row = 0, code = 0; row < steps.length; row++) this.codes[row] = code += steps[row];
  }

  at(row) {
    return this.values[this.codes[row]];
  }

  shown(row) {
    const value = this.at(row);
    if (this.isText || value === "") return value;
    const isWhole = Number.isInteger(value) || Math.abs(value) >= 100;
    return isWhole ? thousands(Math.round(value)) : value.toPrecision(3);
  }

  /** Return, for each distinct value, whether it contains the word. */
  holding(word) {
    this.folded ??= this.values.map((value) => value.toLowerCase());
    return this.folded.map((value) => value.includes(word));
  }

  /** Return each distinct value's sort rank. Blanks come last in both directions. */
  places(sign) {
    const compare = this.isText ? NATURAL.compare : (a, b) => (a > b) - (a < b);
    const { values } = this;
    this.order ??= [...values.keys()]
      .filter((code) => values[code] !== "")
      .sort((a, b) => compare(values[a], values[b]));
    const places = new Int32Array(values.length).fill(values.length);
    this.order.forEach((code, place) => (places[code] = sign * place));
    return places;
  }
}

async function unpack(packed) {
  const characters = atob(packed);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const content = JSON.parse(await new Response(stream).text());
  return { ...content, columns: new Map(content.columns.map((c) => [c.name, new Column(c)])) };
}

class Table {
  /**
   * `headings` names the columns to show, `cell(column, row)` may give a cell's content, and
   * `describe(count)` describes the rows that pass the filters.
   */
  constructor(section, columns, { headings, cell, describe }) {
    Object.assign(this, { columns, cell, describe, page: 0, pageRows: PAGE_ROWS });
    this.shown = headings.map((name) => columns.get(name));
    this.all = Uint32Array.from(this.shown[0].codes.keys());
    this.ordered = this.rows = this.all;
    this.filters = [];
    this.headings = this.shown.map((column) => this.heading(column));
    this.body = element("tbody");
    const head = element("thead", {}, element("tr", {}, ...this.headings));
    section.querySelector(".panel table").append(head, this.body);
    this.wirePager(section.querySelector(".pager"));
  }

  heading(column) {
    const label = column.name.replaceAll("_", " ");
    const button = element("button", { type: "button", onclick: () => this.sort(column) }, label);
    return element("th", { scope: "col", className: column.isText ? "" : "number" }, button);
  }

  wirePager(pager) {
    this.status = pager.querySelector("[role=status]");
    this.pager = pager.querySelector("[role=group]");
    this.number = pager.querySelector("input");
    this.number.onchange = () => this.show(Math.floor(this.number.value) - 1);
    for (const button of pager.querySelectorAll("button")) {
      button.onclick = () => this.show(this.page + +button.dataset.step);
    }
  }

  sort(column) {
    this.sign = this.sortedBy === column ? -this.sign : 1;
    this.sortedBy = column;
    const places = column.places(this.sign);
    const { codes } = column;
    this.ordered = this.all.slice().sort((a, b) => places[codes[a]] - places[codes[b]] || a - b);
    for (const heading of this.headings) heading.removeAttribute("aria-sort");
    const direction = this.sign > 0 ? "ascending" : "descending";
    this.headings[this.shown.indexOf(column)].setAttribute("aria-sort", direction);
    this.refresh();
  }

  /** Keep the rows that have these values, and contain each word of the text in some column. */
  filter(equal, text) {
    const texts = [...this.columns.values()].filter((column) => column.isText);
    const exact = Object.entries(equal).map(([name, value]) => {
      const { codes, values } = this.columns.get(name);
      const code = values.indexOf(value);
      return (row) => codes[row] === code;
    });
    const words = text.toLowerCase().split(/\s+/).filter(Boolean).map((word) => {
      const hits = texts.map((column) => ({ codes: column.codes, holds: column.holding(word) }));
      return (row) => hits.some(({ codes, holds }) => holds[codes[row]]);
    });
    this.filters = [...exact, ...words];
    this.refresh();
  }

  refresh() {
    this.rows = this.filters.reduce((rows, passes) => rows.filter(passes), this.ordered);
    this.show(0);
  }

  show(page) {
    const pages = Math.max(1, Math.ceil(this.rows.length / this.pageRows));
    this.page = Math.min(Math.max(0, page), pages - 1);
    const first = this.page * this.pageRows;
    const rows = [...this.rows.subarray(first, first + this.pageRows)];
    this.body.replaceChildren(...rows.map((row) => this.line(row)));
    const range = pages > 1 ? `${thousands(first + 1)}–${thousands(first + rows.length)} of ` : "";
    this.status.textContent = range + this.describe(this.rows.length);
    this.pager.hidden = pages === 1;
    Object.assign(this.number, { value: this.page + 1, max: pages });
    this.pager.querySelector("span").textContent = `of ${thousands(pages)}`;
    // Not `disabled`, which would make a keyboard user lose the focus.
    const [previous, next] = this.pager.querySelectorAll("button");
    previous.setAttribute("aria-disabled", this.page === 0);
    next.setAttribute("aria-disabled", this.page === pages - 1);
  }

  line(row) {
    const cells = this.shown.map((column) => {
      const cell = element("td", {}, this.cell(column, row) ?? column.shown(row));
      cell.className = column.isText ? column.name : "number";
      if (column.kind === "count" && !column.at(row)) cell.classList.add("zero");
      if (column.kind === "number") cell.title = column.at(row);
      return cell;
    });
    return element("tr", {}, ...cells);
  }
}
