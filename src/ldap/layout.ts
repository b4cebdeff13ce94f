/**
 * A layout lists which attributes an entry holds, and in what order. Most entries have the same attributes as many
 * others, so they share one layout to save memory.
 */

/** Limits the total size of the shared layouts. Once it is reached, an entry with a new layout gets a private one. */
const MAX_SHARED_ATTRIBUTES = 100_000;

const shared = new Map<string, Layout>();
let sharedAttributes = 0;
let lastParsed: Layout | undefined;

export class Layout {
  readonly #positions: ReadonlyMap<string, number>;
  #isShared = false;

  private constructor(
    /** Attribute keys from `Subschema.keyOf`, which folds case, aliases and OIDs. There are no duplicates. */
    readonly keys: readonly string[],
    /** Each attribute's usual name, with its options: `cn;lang-de`. */
    readonly names: readonly string[],
    /** The serialised form, which `Layout.parse` reads. */
    readonly text: string,
  ) {
    this.#positions = new Map(keys.map((key, position) => [key, position]));
  }

  static of(keys: readonly string[], names: readonly string[]): Layout {
    const labels = names.map((name, position) =>
      name.toLowerCase() === keys[position] ? name : [name, keys[position]],
    );
    const text = JSON.stringify(labels);
    return shared.get(text) ?? new Layout([...keys], [...names], text).#share();
  }

  static parse(text: string): Layout {
    // PERF: an entry usually has the layout of the previous one, and comparing the text is faster than hashing it.
    const known = text === lastParsed?.text ? lastParsed : shared.get(text);
    if (known) return (lastParsed = known);
    const labels = JSON.parse(text) as (string | [name: string, key: string])[];
    return Layout.of(
      labels.map((label) => (typeof label === 'string' ? label.toLowerCase() : label[1])),
      labels.map((label) => (typeof label === 'string' ? label : label[0])),
    );
  }

  /** False if this layout is private to one entry, and so counts towards that entry's memory. */
  get isShared(): boolean {
    return this.#isShared;
  }

  positionOf(key: string): number | undefined {
    return this.#positions.get(key);
  }

  #share(): this {
    if (sharedAttributes >= MAX_SHARED_ATTRIBUTES) return this;
    sharedAttributes += this.keys.length + 1;
    shared.set(this.text, this);
    this.#isShared = true;
    return this;
  }
}

/** PERF: finds one attribute's position in a series of entries, with no map lookup while they share a layout. */
export class AttributeIndexCache {
  private layout: Layout | undefined;
  private position: number | undefined;

  constructor(private readonly key: string) {}

  positionIn(layout: Layout): number | undefined {
    if (layout !== this.layout) {
      this.layout = layout;
      this.position = layout.positionOf(this.key);
    }
    return this.position;
  }
}
