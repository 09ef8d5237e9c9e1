// The search runs in a worker, and a page that was opened from disk may not start one. A hidden frame stands in for it.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = document.createElement("iframe");
      this.frame.hidden = true;
      document.body.append(this.frame);

      const scope = this.frame.contentWindow;
      scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
      const script = scope.document.createElement("script");
      script.src = url;
      script.onerror = (event) => this.onerror?.(event);
      this.loaded = new Promise((resolve) => (script.onload = resolve));
      scope.document.head.append(script);
    }

    async postMessage(data) {
      const copy = structuredClone(data); // as a worker gets it, since the search changes what it is sent
      await this.loaded;
      this.frame.contentWindow?.dispatchEvent(new MessageEvent("message", { data: copy }));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
