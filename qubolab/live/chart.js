// Draws the widget's `figure`, which is one JSON text. All state lives in that one value, so a
// reloaded page draws what the kernel last sent.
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
  async render({ model, el }) {
    const Plotly = await loadPlotly(model);
    const plot = el.appendChild(document.createElement("div"));
    const draw = () => {
      if (!model.get("figure") || !plot.offsetWidth) return;
      const { data, layout } = JSON.parse(model.get("figure"));
      const size = { width: plot.offsetWidth, height: layout.height || 400 };
      Plotly.react(plot, data, { ...layout, ...size }, model.get("config"));
    };
    let width = 0;
    const observer = new ResizeObserver(() => {
      if (plot.offsetWidth === width) return;
      width = plot.offsetWidth;
      draw();
    });
    observer.observe(plot);
    model.on("change:figure", draw);
    return () => {
      observer.disconnect();
      Plotly.purge(plot);
    };
  },
};
