// Draws a figure, one JSON text, into the elements of class `place`. All state lives in that one
// value, so a reloaded page draws what the kernel last sent.
//
// If the page is busy for two seconds while an anywidget starts, as during Run All on a slow machine,
// its views stay blank and its updates are dropped for good. Only `initialize` runs in any case. So
// this has no view, and the figure is in a plain widget.
async function loadPlotly(model) {
  const library = await model.widget_manager.get_model(model.get("library_id"));
  const parts = [
    "const module = {exports: {}}, exports = module.exports;\n",
    library.get("value"),
    "\nexport default module.exports;",
  ];
  library.loaded ??= import(URL.createObjectURL(new Blob(parts, { type: "text/javascript" })));
  return (await library.loaded).default;
}

export default {
  initialize({ model }) {
    const hosts = document.getElementsByClassName(model.get("place"));
    const shown = new WeakMap();
    let Plotly, text;
    const draw = () => {
      const figure = text?.get("value");
      for (const host of Plotly && figure ? hosts : []) {
        const width = host.offsetWidth;
        const last = shown.get(host);
        if (!width || (last?.figure === figure && last.width === width)) continue;
        const plot = last?.plot ?? host.appendChild(document.createElement("div"));
        shown.set(host, { figure, width, plot });
        const { data, layout } = JSON.parse(figure);
        const size = { width, height: layout.height || 400 };
        Plotly.react(plot, data, { ...layout, ...size }, model.get("config"));
      }
    };
    loadPlotly(model).then((loaded) => (Plotly = loaded));
    model.widget_manager.get_model(model.get("figure_id")).then((found) => {
      text = found;
      text.on("change:value", draw);
    });
    const timer = setInterval(draw, 150);
    return () => clearInterval(timer);
  },
};
