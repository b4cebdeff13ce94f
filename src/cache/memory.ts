/** The in-process tier. */

import { LRUCache } from 'lru-cache';
import { ownText, sizeOfText } from './footprint.js';
import type { Slot, View } from './table.js';

/** The slot with its three times, and its places in the index and the LRU list. */
const SLOT = 320;

export class Memory {
  readonly isOff: boolean;
  /** Two levels, so that a look-up joins no strings. */
  private readonly tables = new Map<string, Map<string, Slot>>();
  private readonly order: LRUCache<Slot, true>;

  constructor(maxMemory: number) {
    this.isOff = maxMemory === 0;
    this.order = new LRUCache<Slot, true>({
      maxSize: Math.max(1, Math.floor(maxMemory)),
      dispose: (_, slot) => this.unlink(slot),
    });
  }

  get bytes(): number {
    return this.order.calculatedSize;
  }

  get(table: string, key: string): Slot | undefined {
    const slot = this.tables.get(table)?.get(key);
    if (slot) this.order.get(slot);
    return slot;
  }

  set(slot: Slot, size: number): void {
    const old = this.tables.get(slot.table)?.get(slot.key);
    if (old) this.delete(old);
    this.order.set(slot, true, { size: SLOT + sizeOfText(slot.key) + size });
    if (!this.order.has(slot)) return;
    slot.key = ownText(slot.key);
    const table = this.tables.get(slot.table) ?? new Map<string, Slot>();
    this.tables.set(slot.table, table.set(slot.key, slot));
  }

  delete(slot: Slot): void {
    this.order.delete(slot);
  }

  clear(): void {
    this.order.clear();
  }

  /** A view lasts only while all its parts are in memory, so that it keeps no evicted entry alive. */
  setView(list: Slot, view: View): void {
    dropView(list);
    if (!this.order.has(list)) return;
    list.view = view;
    for (const part of view.parts) (part.viewers ??= new Set()).add(list);
  }

  private unlink(slot: Slot): void {
    const table = this.tables.get(slot.table);
    if (table?.delete(slot.key) && table.size === 0) this.tables.delete(slot.table);
    dropView(slot);
    slot.viewers?.forEach(dropView);
  }
}

function dropView(list: Slot): void {
  for (const part of list.view?.parts ?? []) {
    if (part.viewers?.delete(list) && part.viewers.size === 0) part.viewers = undefined;
  }
  list.view = undefined;
}
