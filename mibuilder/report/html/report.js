// The two tables of the report.

const KIND = ["level", "action", "step", "reason"];
const PRINTED_SUBJECTS = 500;

class Manifest {
  constructor(section, { columns, kinds, file }) {
    Object.assign(this, { section, kinds, file, subject: "" });
    this.selects = [...section.querySelectorAll("select")];
    this.search = section.querySelector("[type=search]");
    this.only = section.querySelector("#only-subject");
    columns.set("where", whereOf(columns));
    this.table = new Table(section, columns, {
      headings: ["level", "where", "item", "action", "step", "reason", "detail", "score", "threshold"],
      cell: (column, row) => {
        const word = column.at(row);
        return column.name === "action" ? element("span", { className: `badge ${word}` }, word) : null;
      },
      describe: (count) => this.describe(count),
    });
    for (const select of this.selects) {
      const words = [...new Set(kinds.map((kind) => kind[select.name]))].sort(NATURAL.compare);
      select.append(...["", ...words].map((value) => element("option", { value })));
      select.onchange = () => this.update();
    }
    this.search.oninput = () => this.update();
    section.querySelector("#clear").onclick = () => this.reset("");
    this.only.onclick = () => {
      this.subject = "";
      this.update();
      this.search.focus();
    };
    this.update();
  }

  reset(subject) {
    for (const control of [...this.selects, this.search]) control.value = "";
    this.subject = subject;
    this.update();
  }

  showSubject(subject) {
    this.reset(subject);
    this.section.scrollIntoView();
    this.only.focus({ preventScroll: true });
  }

  update() {
    const given = [...this.selects.map((s) => [s.name, s.value]), ["subject", this.subject]];
    this.equal = Object.fromEntries(given.filter(([, value]) => value));
    this.table.filter(this.equal, this.search.value);
    for (const { name, options } of this.selects) {
      for (const option of options) {
        const total = this.count("total", { ...this.equal, [name]: option.value });
        const tally = this.subject || this.search.value.trim() ? "" : ` (${thousands(total)})`;
        option.textContent = option.value ? option.value + tally : "all";
      }
    }
    this.only.hidden = !this.subject;
    this.only.textContent = `${this.subject} ×`;
    this.only.setAttribute("aria-label", `Stop showing only ${this.subject}`);
    this.section.querySelector("#snippet").textContent = this.snippet();
  }

  /** Count the rows of the chosen kinds: `total` in the whole manifest, `shown` on this page. */
  count(which, equal) {
    const fits = (kind) => KIND.every((name) => !equal[name] || equal[name] === kind[name]);
    return this.kinds.filter(fits).reduce((sum, kind) => sum + kind[which], 0);
  }

  describe(count) {
    const total = this.count("total", this.equal);
    const missing = total - this.count("shown", this.equal);
    const text = this.search.value.trim();
    const filters = Object.entries(this.equal).map((pair) => pair.join(" "));
    if (text) filters.push(`“${text}”`);
    const found = counted(count, "decision") + (filters.length ? ` with ${filters.join(", ")}` : "");
    if (!missing) return `${found}.`;
    return text || this.subject
      ? `${found} on this page. It leaves out ${counted(missing, "row")} that may match too.`
      : `${found} on this page. The manifest has ${thousands(total)}.`;
  }

  snippet() {
    const quote = JSON.stringify;
    const filters = Object.entries(this.equal).map(([n, v]) => `(${quote(n)}, "==", ${quote(v)})`);
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const lines = ["import pandas as pd", ""];
    if (filters.length) lines.push(`filters = [${filters.join(", ")}]`);
    lines.push(`rows = pd.read_parquet(${quote(this.file)}${filters.length ? ", filters=filters" : ""})`);
    if (words.length) {
      lines.push(
        `for word in [${words.map((word) => quote(word)).join(", ")}]:`,
        '    texts = rows.drop(columns=["score", "threshold"]).fillna("")',
        "    rows = rows[sum(texts[c].str.lower().str.contains(word, regex=False) for c in texts) > 0]",
      );
    }
    return lines.join("\n");
  }
}

/** Return a column with the most specific location that each decision names. */
function whereOf(columns) {
  const [source, subject, session, recording, id] = "source subject session recording id"
    .split(" ")
    .map((name) => columns.get(name));
  const known = new Map();
  let last = 0;
  const steps = Array.from(source.codes, (_, row) => {
    const place =
      id.at(row) ||
      recording.at(row) ||
      [subject.at(row), session.at(row)].filter(Boolean).join(" ") ||
      source.at(row);
    if (!known.has(place)) known.set(place, known.size);
    const step = known.get(place) - last;
    last += step;
    return step;
  });
  return new Column({ name: "where", kind: "text", values: [...known.keys()], steps });
}

function showSubjects(section, { columns }, manifest) {
  const isBlank = (column) => column.values.every((value) => value === "");
  const table = new Table(section, columns, {
    headings: [...columns.values()].filter((column) => !isBlank(column)).map(({ name }) => name),
    cell: (column, row) => {
      if (column.name !== "subject") return null;
      const onclick = async () => (await manifest).showSubject(column.at(row));
      return element("button", { type: "button", className: "link", onclick }, column.at(row));
    },
    describe: (count) =>
      counted(count, "subject") +
      (count < table.all.length ? ` found among ${thousands(table.all.length)}.` : "."),
  });
  table.sort(columns.get("subject"));
  const search = section.querySelector("[type=search]");
  search.oninput = () => table.filter({}, search.value);
  search.oninput();

  let page = 0;
  addEventListener("beforeprint", () => {
    ({ page } = table);
    table.pageRows = PRINTED_SUBJECTS;
    table.show(Math.floor((page * PAGE_ROWS) / PRINTED_SUBJECTS));
  });
  addEventListener("afterprint", () => {
    table.pageRows = PAGE_ROWS;
    table.show(page);
  });
}

async function load(id, show) {
  const section = document.getElementById(id);
  try {
    return show(section, await unpack(section.dataset.table));
  } catch (error) {
    const status = section.querySelector("[role=status]");
    status.textContent = `This table cannot be shown (${error}). It needs a browser from 2023 or later.`;
    throw error;
  }
}

const manifest = load("manifest", (section, content) => new Manifest(section, content));
load("subjects", (section, content) => showSubjects(section, content, manifest));

addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll("details:not([open])");
  const toggle = () => closed.forEach((details) => details.toggleAttribute("open"));
  toggle();
  addEventListener("afterprint", toggle, { once: true });
});
