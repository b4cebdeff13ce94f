/** Limits by the minute. They hold across replicas, and for each replica alone while Redis is away. */

import { digest } from '../common/digest.js';
import { memoryKeyValueStore, type KeyValueStore } from '../store/key-value-store.js';
import { rateLimitedError } from './errors.js';

const MINUTE = 60_000;
const FAMILIAR_FOR = 24 * 60 * MINUTE;
const MAX_MEMORY = 16 * 1024 * 1024;

export class RateLimiter {
  readonly #own = memoryKeyValueStore(MAX_MEMORY);
  readonly #shared: KeyValueStore;
  readonly #scope: string;

  constructor(shared: KeyValueStore | undefined, scope: string) {
    this.#shared = shared ?? this.#own;
    this.#scope = scope;
  }

  /** Takes a turn, or throws "too many `what`". The function that it returns gives the turn back. */
  async take(name: string, limit: number, what: string): Promise<() => Promise<void>> {
    const key = this.#keyOf('turns', name);
    let keyValues = this.#shared;
    const wait = await keyValues.take(key, limit, MINUTE).catch(() => {
      keyValues = this.#own;
      return keyValues.take(key, limit, MINUTE);
    });
    if (wait > 0) throw rateLimitedError(what, wait);
    return () => keyValues.giveBack(key).catch(() => undefined);
  }

  async isFamiliar(name: string): Promise<boolean> {
    return (await this.#shared.get(this.#keyOf('familiar', name)).catch(() => undefined)) !== undefined;
  }

  async makeFamiliar(name: string): Promise<void> {
    await this.#shared.put(this.#keyOf('familiar', name), '1', FAMILIAR_FOR).catch(() => undefined);
  }

  #keyOf(kind: string, name: string): string {
    return `${kind}:${digest(`${this.#scope}\n${name}`)}`;
  }
}
