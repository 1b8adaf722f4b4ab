// Keeps the list of runs up to date. Only the cells that changed are touched, so ticks, the
// focus and a click under way are left alone.
async function refresh() {
  const began = performance.now();
  try {
    const text = await (await fetch(location.href)).text();
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("list");
    const list = document.getElementById("list");
    const ids = (root) => [...root.querySelectorAll("input")].map((box) => box.value).join();
    if (ids(list) && ids(list) === ids(fresh)) {
      const cells = list.querySelectorAll("td");
      fresh.querySelectorAll("td").forEach((cell, i) => cell.isEqualNode(cells[i]) || cells[i].replaceWith(cell));
    } else {
      const ticked = [...list.querySelectorAll(":checked")].map((box) => box.value);
      for (const box of fresh.querySelectorAll("input")) box.checked = ticked.includes(box.value);
      list.replaceWith(fresh);
    }
    document.getElementById("lost").hidden = true;
  } catch {
    document.getElementById("lost").hidden = false;
  }
  setTimeout(refresh, Math.max(2000, 3 * (performance.now() - began)));
}
setTimeout(refresh, 2000);
