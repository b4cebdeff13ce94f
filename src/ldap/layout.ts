/** Which attributes an entry holds, and in what order. Most entries are alike in that, so they share one. */

/** A directory's data bounds its layouts, but only loosely. Past these, each entry has its own. */
const MAX_SHARED_ATTRIBUTES = 100_000;

const shared = new Map<string, Layout>();
let sharedAttributes = 0;
let lastParsed: Layout | undefined;

export class Layout {
  readonly #places: ReadonlyMap<string, number>;
  #isShared = false;

  private constructor(
    /** By `Subschema.keyOf`, which folds case, aliases and OIDs. None comes twice. */
    readonly keys: readonly string[],
    /** Each attribute's usual name, with its options: `cn;lang-de`. */
    readonly names: readonly string[],
    /** What `Layout.parse` takes. */
    readonly text: string,
  ) {
    this.#places = new Map(keys.map((key, place) => [key, place]));
  }

  static of(keys: readonly string[], names: readonly string[]): Layout {
    const labels = names.map((name, place) =>
      name.toLowerCase() === keys[place] ? name : [name, keys[place]],
    );
    const text = JSON.stringify(labels);
    return shared.get(text) ?? new Layout([...keys], [...names], text).#share();
  }

  static parse(text: string): Layout {
    // Comparing is quicker than hashing, and one entry is usually like the last.
    const known = text === lastParsed?.text ? lastParsed : shared.get(text);
    if (known) return (lastParsed = known);
    const labels = JSON.parse(text) as (string | [name: string, key: string])[];
    return Layout.of(
      labels.map((label) => (typeof label === 'string' ? label.toLowerCase() : label[1])),
      labels.map((label) => (typeof label === 'string' ? label : label[0])),
    );
  }

  /** False if it takes memory for each entry that has it. */
  get isShared(): boolean {
    return this.#isShared;
  }

  placeOf(key: string): number | undefined {
    return this.#places.get(key);
  }

  #share(): this {
    if (sharedAttributes >= MAX_SHARED_ATTRIBUTES) return this;
    sharedAttributes += this.keys.length + 1;
    shared.set(this.text, this);
    this.#isShared = true;
    return this;
  }
}

/** Finds one attribute in one entry after another, with no look-up while their layout stays the same. */
export class AttributeIndexCache {
  private layout: Layout | undefined;
  private place: number | undefined;

  constructor(private readonly key: string) {}

  placeIn(layout: Layout): number | undefined {
    if (layout !== this.layout) {
      this.layout = layout;
      this.place = layout.placeOf(this.key);
    }
    return this.place;
  }
}
