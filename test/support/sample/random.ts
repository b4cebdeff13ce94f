import { createHash } from 'node:crypto';

/** Choices that depend on a label alone, so a change to one entry leaves the others as they were. */
export class Random {
  #draws = 0;
  readonly #label: string;

  constructor(label: string) {
    this.#label = label;
  }

  /** Up to 32 bytes. */
  bytes(length: number): Buffer {
    return createHash('sha256').update(`${this.#label}#${this.#draws++}`).digest().subarray(0, length);
  }

  below(limit: number): number {
    return this.bytes(4).readUInt32BE() % limit;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  /** A GeneralizedTime within the given years. */
  time(firstYear: number, lastYear: number): string {
    const from = Date.UTC(firstYear, 0);
    const seconds = this.below((Date.UTC(lastYear + 1, 0) - from) / 1000);
    return new Date(from + seconds * 1000).toISOString().replace(/[-:T]|\.000/g, '');
  }
}
