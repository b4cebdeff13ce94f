/**
 * The in-process tier. To make room, a hand goes round the slots: one that has been used since the hand last
 * came by is spared once. That comes close to dropping the least recently used, and a hit moves nothing.
 */

import { detachString } from '../../common/detach-string.js';
import type { Dn } from '../../ldap/dn.js';
import { sizeOfText } from '../size-estimate.js';
import type { CacheRecord, ListView } from './cache-policy.js';

/** The slot with its three times, and its places in the index and the ring. */
const SLOT = 280;

/** No two slots in a process ever have the same. */
let tickets = 0;

export class MemoryTier {
  readonly isOff: boolean;
  /** Two levels, so that a look-up joins no strings. */
  private readonly tables = new Map<string, Map<string, CacheRecord>>();
  private ring: (CacheRecord | undefined)[] = [];
  private vacant: number[] = [];
  private hand = 0;
  private held = 0;

  constructor(private readonly maxMemory: number) {
    this.isOff = maxMemory === 0;
  }

  get bytes(): number {
    return this.held;
  }

  get(table: string, key: string): CacheRecord | undefined {
    const slot = this.tables.get(table)?.get(key);
    if (slot) slot.isUsed = true;
    return slot;
  }

  /** Like `get` of its key. The DNs in a cached entry's links are asked for again and again, so they note the way. */
  getByDn(table: string, dn: Dn): CacheRecord | undefined {
    const noted = this.ring[dn.place];
    if (noted?.ticket === dn.ticket && noted.table === table) {
      noted.isUsed = true;
      return noted;
    }
    const slot = this.get(table, dn.key);
    if (slot) dn.noteKept(slot.place, slot.ticket);
    return slot;
  }

  /** `ownKey`: the slot's key as a string that the answer holds anyway. */
  set(slot: CacheRecord, size: number, ownKey?: string): void {
    const old = this.tables.get(slot.table)?.get(slot.key);
    if (old) this.delete(old);
    slot.size = SLOT + size + (slot.key === ownKey ? 0 : sizeOfText(slot.key));
    if (slot.size > this.maxMemory) return;
    while (this.held + slot.size > this.maxMemory) this.moveHand();
    slot.key = slot.key === ownKey ? ownKey : detachString(slot.key);
    slot.ticket = ++tickets;
    slot.place = this.vacant.pop() ?? this.ring.length;
    this.ring[slot.place] = slot;
    this.held += slot.size;
    const table = this.tables.get(slot.table);
    if (table) table.set(slot.key, slot);
    else this.tables.set(slot.table, new Map([[slot.key, slot]]));
  }

  delete(slot: CacheRecord): void {
    if (!this.has(slot)) return;
    this.ring[slot.place] = undefined;
    this.vacant.push(slot.place);
    this.held -= slot.size;
    const table = this.tables.get(slot.table);
    if (table?.delete(slot.key) && table.size === 0) this.tables.delete(slot.table);
    dropView(slot);
    slot.viewers?.forEach(dropView);
  }

  clear(): void {
    for (const slot of this.ring) if (slot) dropView(slot);
    this.tables.clear();
    this.ring = [];
    this.vacant = [];
    this.hand = this.held = 0;
  }

  /** A view lasts only while all its parts are in memory, so that it keeps no evicted entry alive. */
  setView(list: CacheRecord, view: ListView): void {
    dropView(list);
    if (!this.has(list)) return;
    list.view = view;
    for (const part of view.parts) (part.viewers ??= new Set()).add(list);
  }

  private has(slot: CacheRecord): boolean {
    return this.ring[slot.place] === slot;
  }

  private moveHand(): void {
    const slot = this.ring[this.hand];
    this.hand = (this.hand + 1) % this.ring.length;
    if (slot?.isUsed) slot.isUsed = false;
    else if (slot) this.delete(slot);
  }
}

function dropView(list: CacheRecord): void {
  if (!list.view) return;
  for (const part of list.view.parts) {
    if (part.viewers?.delete(list) && part.viewers.size === 0) part.viewers = undefined;
  }
  list.view = undefined;
}
