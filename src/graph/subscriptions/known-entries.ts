/** Which entries each view holds. An entry's DN and id are stored once, however many views hold it. */

import { sha256 } from '../../common/digest.js';
import { ancestorKeys } from '../../ldap/ancestry.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Model } from '../../model/model.js';
import { entryId } from '../entry-id.js';
import { SlotSet } from './slot-set.js';

export interface KnownEntry {
  readonly dn: Dn;
  /** 48 bits of a hash of the entry's id, by which it is recognised after a rename. */
  readonly id: number;
}

export function toKnownEntry(model: Model, entry: Entry): KnownEntry {
  return { dn: entry.dn, id: sha256(entryId(model, entry)).readUIntBE(0, 6) };
}

/** Gives each DN that some view holds a number, its slot. A slot is reused once no view holds it. */
export class EntryTable {
  private readonly slotByKey = new Map<string, number>();
  /** By DN key: the number of entries in the table that lie beneath that DN. */
  private readonly descendantCounts = new Map<string, number>();
  // Arrays by slot. An object for each entry, with a parsed DN, would take twice the memory.
  private keys: string[] = [];
  private texts: string[] = [];
  private ids: number[] = [];
  private holderCounts: number[] = [];
  private freeSlots: number[] = [];

  constructor(private readonly parseDn: (text: string) => Dn) {}

  get size(): number {
    return this.slotByKey.size;
  }

  slotOf(dn: Dn): number | undefined {
    return this.slotByKey.get(dn.key);
  }

  slotsWithId(id: number): number[] {
    const slots: number[] = [];
    for (let slot = -1; (slot = this.ids.indexOf(id, slot + 1)) !== -1;) slots.push(slot);
    return slots;
  }

  entryAt(slot: number): KnownEntry {
    return { dn: this.parseDn(this.texts[slot] as string), id: this.ids[slot] as number };
  }

  isBeneath(slot: number, top: Dn): boolean {
    return top.key === '' || (this.keys[slot] as string).endsWith(`,${top.key}`);
  }

  hasDescendants(dn: Dn): boolean {
    return this.descendantCounts.has(dn.key);
  }

  /** Adds or updates an entry, and returns its slot. Call `retain` for a new one. */
  put({ dn, id }: KnownEntry): number {
    let slot = this.slotByKey.get(dn.key);
    if (slot === undefined) {
      slot = this.freeSlots.pop() ?? this.keys.length;
      this.slotByKey.set(dn.key, slot);
      this.keys[slot] = dn.key;
      this.holderCounts[slot] = 0;
      this.countUnderAncestors(dn, 1);
    }
    if (this.texts[slot] !== dn.text) this.texts[slot] = dn.text === dn.key ? dn.key : dn.text;
    this.ids[slot] = id;
    return slot;
  }

  retain(slot: number): void {
    this.holderCounts[slot] = (this.holderCounts[slot] as number) + 1;
  }

  release(slot: number): void {
    const count = (this.holderCounts[slot] = (this.holderCounts[slot] as number) - 1);
    if (count > 0) return;
    const key = this.keys[slot] as string;
    this.slotByKey.delete(key);
    this.countUnderAncestors({ key }, -1);
    this.keys[slot] = this.texts[slot] = '';
    this.freeSlots.push(slot);
    if (this.size === 0)
      [this.keys, this.texts, this.ids, this.holderCounts, this.freeSlots] = [[], [], [], [], []];
  }

  private countUnderAncestors(dn: Pick<Dn, 'key'>, step: 1 | -1): void {
    for (const key of ancestorKeys(dn)) {
      const count = (this.descendantCounts.get(key) ?? 0) + step;
      if (count === 0) this.descendantCounts.delete(key);
      else this.descendantCounts.set(key, count);
    }
  }
}

/** A set of entries, at about one bit each. Call `clear` when it is no longer needed, or the table keeps them. */
export class KnownEntries {
  private slots = new SlotSet();

  constructor(private readonly table: EntryTable) {}

  get size(): number {
    return this.slots.size;
  }

  has(dn: Dn): boolean {
    const slot = this.table.slotOf(dn);
    return slot !== undefined && this.slots.has(slot);
  }

  /** False if no entry of the set lies beneath this DN. */
  mayHaveDescendants(dn: Dn): boolean {
    return this.size > 0 && this.table.hasDescendants(dn);
  }

  add(entry: KnownEntry): void {
    const slot = this.table.put(entry);
    if (this.slots.add(slot)) this.table.retain(slot);
  }

  delete(dn: Dn): void {
    const slot = this.table.slotOf(dn);
    if (slot !== undefined && this.slots.delete(slot)) this.table.release(slot);
  }

  findById(id: number): KnownEntry | undefined {
    const slot = this.table.slotsWithId(id).find((each) => this.slots.has(each));
    return slot === undefined ? undefined : this.table.entryAt(slot);
  }

  /** The entries at and beneath a DN, or with no DN all of them. */
  list(top?: Dn): KnownEntry[] {
    const { table } = this;
    if (!top) return this.slots.toArray().map((slot) => table.entryAt(slot));
    const own = table.slotOf(top);
    const slots = this.mayHaveDescendants(top)
      ? this.slots.toArray().filter((slot) => table.isBeneath(slot, top))
      : [];
    if (own !== undefined && this.slots.has(own)) slots.unshift(own);
    return slots.map((slot) => table.entryAt(slot));
  }

  clear(): void {
    for (const slot of this.slots.toArray()) this.table.release(slot);
    this.slots = new SlotSet();
  }
}
