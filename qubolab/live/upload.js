// Sends a chosen file to the kernel in chunks. Jupyter's server closes its connection on a message
// of over 10 MB, so a whole file in one message would be lost without a word.
//
// Like chart.js this has no view, and talks through a plain widget, so it works on a busy page.
export default {
  initialize({ model }) {
    const carrier = model.widget_manager.get_model(model.get("carrier_id"));
    const chunkBytes = model.get("chunk_bytes");
    let latest = null;

    async function send(file) {
      const channel = await carrier;
      const ticket = (latest = `${Date.now()}-${Math.random()}`);
      const about = { ticket, name: file.name, size: file.size };
      // Each chunk waits for the kernel's receipt for the one before, so that none pile up.
      const sendFrom = async (offset) => {
        try {
          const chunk = await file.slice(offset, offset + chunkBytes).arrayBuffer();
          channel.send({ ...about, offset }, {}, [chunk]);
        } catch (error) {
          channel.send({ ...about, offset, error: String(error.message) }, {});
        }
      };
      const onReceipt = (receipt) => {
        if (latest !== ticket || (receipt.ticket === ticket && receipt.next === null)) {
          channel.off("msg:custom", onReceipt);
        } else if (receipt.ticket === ticket) {
          sendFrom(receipt.next);
        }
      };
      channel.on("msg:custom", onReceipt);
      sendFrom(0);
    }

    const onClick = (event) => {
      if (!event.target.closest?.(`.${model.get("place")}`)) return;
      const input = document.createElement("input");
      input.type = "file";
      input.onchange = () => input.files.length && send(input.files[0]);
      input.click();
    };
    document.addEventListener("click", onClick, true);
    return () => document.removeEventListener("click", onClick, true);
  },
};
