/** What outlasts a generation, such as a subscription or a WebSocket, learns of a reload here. */
export class ReloadListeners {
  private readonly listeners = new Set<() => unknown>();

  /** `listener` must not throw or reject. It is called until the returned function is. */
  add(listener: () => unknown): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Calls every listener at once, and waits for them. */
  async notify(): Promise<void> {
    await Promise.all([...this.listeners].map((listener) => listener()));
  }
}
