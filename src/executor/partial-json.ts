import { type Bytes, BytesBuilder } from './json-writer.js';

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
    return Promise.all(this.awaited).then((values) => {
      const json = new BytesBuilder();
      values.forEach((value, index) => json.add(this.written[index] as Bytes).add(value));
      return json.add(end).finish();
    });
  }

  /** Rejects as soon as one of the values does. */
  endList(end: Bytes): Promise<Bytes> {
    return new Promise((resolve, reject) => {
      const { written, awaited } = this;
      const { length } = awaited;
      const json = new BytesBuilder();
      const values = new Array<Bytes | undefined>(length);
      let joined = 0;
      // Items are joined as soon as those before them are, and nothing else keeps them, so a long list leaves the heap.
      awaited.splice(0).forEach((item, index) => {
        item.then((value) => {
          values[index] = value;
          for (let next; (next = values[joined]) !== undefined; values[joined++] = undefined)
            json.add(written[joined] as Bytes).add(next);
          if (joined === length) resolve(json.add(end).finish());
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
}
