import type { Bytes } from './json-writer.js';

/**
 * The JSON of an object or list of which some values are still awaited.
 *
 * An object settles two microtasks after its last value and a list one, as in graphql-js. When several non-null
 * values fail, that timing decides which error is reported.
 */
export class PartialJson {
  /** The JSON that comes before each awaited value. */
  private readonly written: Bytes[];
  private readonly awaited: Promise<Bytes>[];

  private constructor(written: Bytes, awaited: Promise<Bytes>) {
    this.written = [written];
    this.awaited = [awaited];
  }

  static add(partial: PartialJson | undefined, written: Bytes, awaited: Promise<Bytes>): PartialJson {
    partial?.written.push(written);
    partial?.awaited.push(awaited);
    return partial ?? new PartialJson(written, awaited);
  }

  /** Rejects as soon as one of the values does. */
  endObject(end: Bytes): Promise<Bytes> {
    return Promise.all(this.awaited).then((values) => this.join(values) + end);
  }

  /** Rejects as soon as one of the values does. */
  endList(end: Bytes): Promise<Bytes> {
    return new Promise((resolve, reject) => {
      let pending = this.awaited.length;
      const values = new Array<Bytes>(pending);
      this.awaited.forEach((awaited, index) => {
        awaited.then((value) => {
          values[index] = value;
          if (--pending === 0) resolve(this.join(values) + end);
        }, reject);
      });
    });
  }

  /** Rejects once the fields that have started are done, as they may have errors of their own to report. */
  failObject(error: unknown): Promise<Bytes> {
    return this.endObject('').finally(() => {
      throw error;
    });
  }

  /** For a list that has failed: marks the values' rejections as handled, since nothing will await them. */
  abandon(): void {
    void Promise.allSettled(this.awaited);
  }

  private join(values: readonly Bytes[]): Bytes {
    return values.reduce((bytes, value, index) => bytes + (this.written[index] as Bytes) + value, '');
  }
}
