/** What a `Map` and the draft of a `PatchedMap` have in common. Setting undefined removes a key. */
export interface MapDraft<Value> {
  get(key: string): Value | undefined;
  set(key: string, value: Value | undefined): unknown;
}

/** Each edit copies the changed keys, so with more than this it is cheaper to build the map again. */
export const MAX_PATCHED_KEYS = 2000;

/** An immutable map that shares a large `Map` with its earlier versions, and holds only its differences from that. */
export class PatchedMap<Value> {
  constructor(
    private readonly base: ReadonlyMap<string, Value | undefined>,
    private readonly patch: ReadonlyMap<string, Value | undefined> = new Map(),
  ) {}

  /** It may be false of a map whose keys have all been removed. */
  get isEmpty(): boolean {
    return this.base.size + this.patch.size === 0;
  }

  get(key: string): Value | undefined {
    return this.patch.has(key) ? this.patch.get(key) : this.base.get(key);
  }

  values(): Value[] {
    const values = [...this.patch.values()];
    this.base.forEach((value, key) => this.patch.has(key) || values.push(value));
    return values.filter((value) => value !== undefined);
  }

  /** A copy with the changes that `work` makes. Undefined if more than `MAX_PATCHED_KEYS` keys now differ. */
  edit(work: (draft: MapDraft<Value>) => void): PatchedMap<Value> | undefined {
    const patch = new Map(this.patch);
    const edited = new PatchedMap(this.base, patch);
    work({ get: (key) => edited.get(key), set: (key, value) => patch.set(key, value) });
    return patch.size > MAX_PATCHED_KEYS ? undefined : edited;
  }
}
