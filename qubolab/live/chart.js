// Draws the widget's `figure`, one JSON text, into the elements of class `place`. All state lives in
// that one value, so a reloaded page draws what the kernel last sent.
//
// This is no anywidget view: those stay blank for good if the page is busy for two seconds while the
// widget starts, as it is during Run All on a slow machine. `initialize` runs in any case.
async function loadPlotly(model) {
  const library = await model.widget_manager.get_model(model.get("library"));
  const parts = [
    "const module = {exports: {}}, exports = module.exports;\n",
    library.get("script"),
    "\nexport default module.exports;",
  ];
  library.loaded ??= import(URL.createObjectURL(new Blob(parts, { type: "text/javascript" })));
  return (await library.loaded).default;
}

export default {
  initialize({ model }) {
    const hosts = document.getElementsByClassName(model.get("place"));
    const shown = new WeakMap();
    let Plotly;
    const draw = () => {
      const figure = model.get("figure");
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
    model.on("change:figure", draw);
    const timer = setInterval(draw, 150);
    return () => clearInterval(timer);
  },
};
