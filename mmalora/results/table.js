// Sorts and filters the table beside this script.
((box) => {
  const body = box.querySelector("tbody");
  const [head, ...rows] = body.rows;
  const filter = Object.assign(document.createElement("input"), {
    type: "search", placeholder: "Filter", ariaLabel: "Filter the devices",
  });
  const count = document.createElement("output");
  box.prepend(filter, count);

  const texts = new Map(rows.map((row) => [row, [...row.cells].map((cell) => cell.textContent)]));
  const show = () => {
    const wanted = filter.value.trim().toLowerCase();
    for (const [row, cells] of texts) {
      row.hidden = !cells.some((text) => text.toLowerCase().includes(wanted));
    }
    count.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  };
  filter.addEventListener("input", show);
  show();

  // Numbered names sort by their numbers, but hexadecimal ids digit by digit.
  const hexadecimal = rows.every((row) => /^(eui-)?[0-9a-f:-]{8,}$/i.test(texts.get(row)[0]));
  const byText = new Intl.Collator("en", { numeric: !hexadecimal }).compare;
  const number = (text) => (text.trim() ? Number(text.replace(/[,%]/g, "")) : Infinity);
  for (const title of head.cells) {
    const column = title.cellIndex;
    const button = document.createElement("button");
    button.append(...title.childNodes);
    title.append(button);
    button.addEventListener("click", () => {
      const sign = title.ariaSort === "ascending" ? -1 : 1;
      for (const other of head.cells) other.ariaSort = null;
      title.ariaSort = sign > 0 ? "ascending" : "descending";
      const text = (row) => texts.get(row)[column];
      const numeric = column > 0 && rows.every((row) => !Number.isNaN(number(text(row))));
      const order = numeric ? (a, b) => number(a) - number(b) || 0 : byText;
      rows.sort((a, b) => sign * order(text(a), text(b)));
      body.replaceChildren(head);
      for (const row of rows) body.append(row);
    });
  }
})(document.currentScript.parentElement);
