/** A `Set` takes about this many bits for each number in it. */
const BITS_PER_SET_ITEM = 192;
const MIN_BITMAP_ITEMS = 32;

/** A set of small whole numbers. It starts as a `Set`, and becomes a bitmap once that takes less memory. */
export class SlotSet {
  size = 0;
  private items: Set<number> | Uint8Array = new Set();
  private highest = 0;

  has(slot: number): boolean {
    const { items } = this;
    return items instanceof Set ? items.has(slot) : ((items[slot >>> 3] ?? 0) & bitOf(slot)) !== 0;
  }

  /** Returns whether the number is new. */
  add(slot: number): boolean {
    if (this.has(slot)) return false;
    this.size++;
    this.highest = Math.max(this.highest, slot);
    if (!(this.items instanceof Set)) this.items = withBit(this.items, slot);
    else if (this.size < Math.max(MIN_BITMAP_ITEMS, this.highest / BITS_PER_SET_ITEM)) this.items.add(slot);
    else this.items = [this.highest, slot, ...this.items].reduce<Uint8Array>(withBit, new Uint8Array());
    return true;
  }

  /** Returns whether the number was in the set. */
  delete(slot: number): boolean {
    if (!this.has(slot)) return false;
    this.size--;
    const { items } = this;
    if (items instanceof Set) items.delete(slot);
    else items[slot >>> 3] = (items[slot >>> 3] ?? 0) & ~bitOf(slot);
    return true;
  }

  toArray(): number[] {
    if (this.items instanceof Set) return [...this.items].sort((a, b) => a - b);
    const slots: number[] = [];
    for (let slot = 0; slot <= this.highest; slot++) if (this.has(slot)) slots.push(slot);
    return slots;
  }
}

function bitOf(slot: number): number {
  return 1 << (slot & 7);
}

/** Sets a bit, in a longer copy of the bitmap if it is too short. */
function withBit(bitmap: Uint8Array, slot: number): Uint8Array {
  const index = slot >>> 3;
  let result = bitmap;
  if (index >= bitmap.length) {
    result = new Uint8Array(index + (index >>> 3) + 64);
    result.set(bitmap);
  }
  result[index] = (result[index] ?? 0) | bitOf(slot);
  return result;
}
