// Shows the panels for the chosen book, model and level, and draws their charts.
"use strict";
(() => {
  const form = document.querySelector("form");
  const { arrays, specs } = JSON.parse(document.getElementById("figures").textContent);
  const config = { displayModeBar: false, showTips: false, doubleClick: "reset" };
  // The width of the text on A4 and on Letter, in CSS pixels. See @page in the style sheet.
  const PRINTED_WIDTH = 680;
  const PRINTED_GAP = 32;

  function decoded(stored) {
    if (typeof stored !== "string") return stored;
    const bytes = Uint8Array.from(atob(stored), (c) => c.charCodeAt(0));
    return Array.from(new Float64Array(bytes.buffer));
  }

  // A fresh copy, since plotly writes into what it is given.
  function resolved(value) {
    if (Array.isArray(value)) return value.map(resolved);
    if (value === null || typeof value !== "object") return value;
    if ("array" in value) return decoded(arrays[value.array]);
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, resolved(item)]));
  }

  function draw(widthOf) {
    for (const figure of document.querySelectorAll(".panel:not([hidden]) .figure")) {
      const width = widthOf(figure);
      if (figure.layout?.width === width) continue;
      const { data, layout } = resolved(specs[figure.dataset.figure]);
      // On a touch screen, dragging must scroll the page.
      const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
      Plotly.newPlot(figure, data, { ...layout, width, dragmode }, config);
    }
  }

  function stackWideTables() {
    for (const box of document.querySelectorAll(".panel:not([hidden]) .scroll")) {
      box.classList.remove("stacked");
      if (box.scrollWidth <= box.clientWidth) continue;
      const headers = box.querySelectorAll("th");
      for (const cell of box.querySelectorAll("td")) {
        cell.dataset.label = headers[cell.cellIndex].textContent;
      }
      box.classList.add("stacked");
    }
  }

  function drawForScreen() {
    stackWideTables();
    draw((figure) => figure.clientWidth);
  }

  const drawForPrint = () =>
    draw((figure) => (figure.closest(".half") ? (PRINTED_WIDTH - PRINTED_GAP) / 2 : PRINTED_WIDTH));

  function choose() {
    for (const block of document.querySelectorAll(".block")) {
      const panels = [...block.querySelectorAll(".panel")];
      for (const panel of panels) {
        panel.hidden = Object.entries(panel.dataset).some(([name, i]) => form[name].value !== i);
      }
      const otherwise = block.querySelector(".otherwise");
      if (otherwise) otherwise.hidden = panels.some((panel) => !panel.hidden);
    }
    drawForScreen();
  }

  let printing = false;
  form.addEventListener("change", choose);
  addEventListener("resize", () => printing || drawForScreen());
  addEventListener("beforeprint", () => {
    printing = true;
    drawForPrint();
  });
  addEventListener("afterprint", () => {
    printing = false;
    drawForScreen();
  });
  choose();
})();
