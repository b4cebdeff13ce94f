/** Limits by the minute. They hold across replicas, and for each replica alone while Redis is away. */

import { digest } from '../../common/digest.js';
import { memoryRecords, type Records } from '../../store/records.js';
import { tooMany } from './refusals.js';

const MINUTE = 60_000;
const FAMILIAR_FOR = 24 * 60 * MINUTE;
const MAX_MEMORY = 16 * 1024 * 1024;

export class Throttle {
  readonly #own = memoryRecords(MAX_MEMORY);
  readonly #shared: Records;
  readonly #scope: string;

  constructor(shared: Records | undefined, scope: string) {
    this.#shared = shared ?? this.#own;
    this.#scope = scope;
  }

  /** Takes a turn, or throws "too many `what`". The function that it returns gives the turn back. */
  async take(name: string, limit: number, what: string): Promise<() => Promise<void>> {
    const key = this.#keyOf('turns', name);
    let records = this.#shared;
    const wait = await records.take(key, limit, MINUTE).catch(() => {
      records = this.#own;
      return records.take(key, limit, MINUTE);
    });
    if (wait > 0) throw tooMany(what, wait);
    return () => records.giveBack(key).catch(() => undefined);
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
