type Listener = (dns: readonly { readonly text: string }[]) => void;

/**
 * The DN keys that have turned out to belong to several entries, because the server distinguishes names that our
 * folding equates. A DN that is parsed afterwards gets a key that includes the exact spelling of the colliding RDN.
 */
export class KeyCollisions {
  readonly #keys = new Set<string>();
  readonly #listeners = new Set<Listener>();

  get size(): number {
    return this.#keys.size;
  }

  has(key: string): boolean {
    return this.#keys.has(key);
  }

  /** `dns`: the spellings that were found to be different entries. */
  add(key: string, dns: Parameters<Listener>[0]): void {
    if (this.#keys.has(key)) return;
    this.#keys.add(key);
    for (const listener of this.#listeners) listener(dns);
  }

  /** Calls the listener after each new collision. Returns the function that stops that. */
  watch(listener: Listener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}
