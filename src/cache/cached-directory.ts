/** The cache as one call sees it. What memory can answer is answered with no promise. */

import type { Directory, Found, Holding, Reading, Search } from '../directory/directory.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import type { Selection } from '../directory/selection.js';
import type { Call, Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import type { History } from './history.js';
import { type List, type ListTable, rowOf } from './list-table.js';
import type { Memory } from './memory.js';
import { now } from './moment.js';
import type { Partition } from './partition.js';
import type { Slot } from './table.js';
import type { Tiers } from './tiers.js';

interface DirectoryParts {
  readonly source: Source;
  readonly tiers: Tiers;
  readonly memory: Memory;
  readonly history: History;
  readonly entryTtl: (entry: Entry) => number;
  /** Whether `cache.bases` lets all that lies under this DN be cached. */
  readonly covers: (dn: Dn) => boolean;
  /** Likewise for all base DNs, which is where holders are looked for. */
  readonly coversAll: boolean;
}

export class CachedDirectory implements Directory {
  private readonly parts: DirectoryParts;
  private readonly partition: Partition;
  private readonly call: Call;

  constructor(parts: DirectoryParts, partition: Partition, call: Call) {
    this.parts = parts;
    this.partition = partition;
    this.call = call;
  }

  peek(dn: Dn, selection: Selection): Reading | undefined {
    if (this.call.fresh) return undefined;
    const slot = this.parts.tiers.peek(this.partition.entries(selection), dn, now(), this.call.actor);
    return slot && this.hit(slot);
  }

  read(dns: readonly Dn[], selection: Selection, passing = false): MaybePromise<readonly Reading[]> {
    if (passing) return this.readPassing(dns, selection);
    if (this.call.fresh) return this.load(dns, selection);
    const table = this.partition.entries(selection);
    const slots: Slot<Reading>[] = [];
    for (const dn of dns) {
      const slot = this.parts.tiers.peek(table, dn, now(), this.call.actor);
      if (slot === undefined) return this.load(dns, selection);
      slots.push(slot);
    }
    return slots.map((slot) => this.hit(slot));
  }

  peekHolders(question: Holding, value: Value): readonly Entry[] | undefined {
    return this.peekList(this.partition.holders(question), value)?.entries;
  }

  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.parts.coversAll) return this.direct().holders(question, values);
    const table = this.partition.holders(question);
    const known = values.map((value) => this.peekList(table, value)?.entries);
    if (known.every((entries) => entries !== undefined)) return known;
    const unknown = values.filter((_, index) => known[index] === undefined);
    return this.loadLists(table, unknown, this.call).then((found) => {
      let next = 0;
      return known.map((entries) => entries ?? (found[next++] as Found).entries);
    });
  }

  search(search: Search): MaybePromise<Found> {
    const { controls = [], deref = 'never' } = search.options ?? {};
    if (controls.length > 0 || deref !== 'never' || !this.parts.covers(search.base)) {
      return this.direct().search(search);
    }
    const table = this.partition.searches(search);
    if (search.scan && search.scope !== 'base') this.partition.noteScan(search);
    return (
      this.peekList(table, search) ??
      this.loadLists(table, [search], this.call).then(([found]) => found as Found)
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return this.direct().compare(dn, attribute, value);
  }

  private direct(): Directory {
    this.call.basis?.endBy(0);
    return this.parts.source.open(this.call);
  }

  private hit<A>(slot: Slot<A>): A {
    const { trace, warn, basis } = this.call;
    basis?.endBy(Math.min(slot.refreshAt, slot.view?.until ?? Infinity));
    this.parts.tiers.lookUps.memory++;
    if (trace) trace.cache.memory++;
    if (slot.warnings && warn) for (const warning of slot.warnings) warn(warning);
    return slot.answer;
  }

  /** The pages of a long walk. The scan that listed them may have brought all that they need. */
  private readPassing(dns: readonly Dn[], selection: Selection): MaybePromise<readonly Reading[]> {
    const { tiers, entryTtl } = this.parts;
    this.call.basis?.endBy(0);
    const scans = this.call.fresh ? [] : this.partition.scansOf(selection);
    // Refreshing a whole scan for the sake of one page would cost more than it saves.
    const slots = scans
      .flatMap((scan) => tiers.recall(this.partition.searches(scan), scan) ?? [])
      .filter(({ expiresAt, answer }) => now() < expiresAt && answer.warnings.length === 0);
    const rows = dns.map((dn) => {
      for (const slot of slots) {
        const row = rowOf(slot.answer, dn);
        if (!row || now() >= slot.readAt + entryTtl(row)) continue;
        this.hit(slot);
        return row;
      }
      return undefined;
    });
    const unknown = dns.filter((_dn, index) => !rows[index]);
    return after(unknown.length > 0 ? this.direct().read(unknown, selection, true) : [], (readings) => {
      let next = 0;
      return rows.map((row) => row ?? (readings[next++] as Reading));
    });
  }

  private async load(dns: readonly Dn[], selection: Selection): Promise<Reading[]> {
    const { tiers, covers } = this.parts;
    const outside = dns.filter((dn) => !covers(dn));
    if (outside.length === 0)
      return (await tiers.load(this.partition.entries(selection), dns, this.call)).map(
        ({ answer }) => answer,
      );
    const [slots, readings] = await Promise.all([
      tiers.load(this.partition.entries(selection), dns.filter(covers), this.call),
      // Started inside a promise, so that a throw leaves no rejection of the other unhandled.
      Promise.resolve().then(() => this.direct().read(outside, selection)),
    ]);
    let [cached, direct] = [0, 0];
    return dns.map((dn) => (covers(dn) ? slots[cached++]?.answer : readings[direct++]) as Reading);
  }

  private peekList<Q>(table: ListTable<Q>, question: Q): Found | undefined {
    if (this.call.fresh) return undefined;
    const slot = this.parts.tiers.peek(table, question, now(), this.call.actor);
    const found = slot && this.viewOf(slot, table.selection);
    if (found) this.hit(slot);
    return found;
  }

  /** The list with its entries, if all are in memory: the same object for as long as they are the same. */
  private viewOf(list: Slot<List>, selection: Selection): Found | undefined {
    const { tiers, memory, history } = this.parts;
    if (list.answer.found) return list.answer.found;
    if (list.view?.clock === history.clock && now() < list.view.until) return list.view.found;

    const table = this.partition.entries(selection);
    const parts: Slot<Reading>[] = [];
    let until = Infinity;
    for (const dn of list.answer.dns) {
      const part = tiers.peek(table, dn, now(), this.call.actor);
      if (!(part?.answer instanceof Entry)) return undefined;
      parts.push(part);
      until = Math.min(until, part.refreshAt);
    }
    // Had any part been replaced, the view would have gone with it.
    if (list.view) return Object.assign(list.view, { until, clock: history.clock }).found;
    const found = foundOf(
      list.answer,
      parts.map(({ answer }) => answer as Entry),
    );
    memory.setView(list, { found, parts, until, clock: history.clock });
    return found;
  }

  private async loadLists<Q>(table: ListTable<Q>, questions: readonly Q[], call: Call): Promise<Found[]> {
    const { tiers } = this.parts;
    const lists = (await tiers.load(table, questions, call)).map(({ answer }) => answer);
    const dns = [
      ...new Map(lists.flatMap((list) => (list.found ? [] : list.dns)).map((dn) => [dn.key, dn])).values(),
    ];
    const slots = dns.length > 0 ? await tiers.load(this.partition.entries(table.selection), dns, call) : [];
    const readings = new Map(slots.map(({ key, answer }) => [key, answer]));

    const gathered = lists.map((list, index) => {
      const kept = tiers.peek(table, questions[index] as Q, now(), this.call.actor);
      const view = kept?.answer.dns === list.dns ? this.viewOf(kept, table.selection) : undefined;
      if (view ?? list.found) return view ?? list.found;
      const entries = list.dns.map((dn) => readings.get(dn.key));
      return entries.every((entry) => entry instanceof Entry) ? foundOf(list, entries) : undefined;
    });

    // An entry has gone without our hearing of it, so its list is out of date.
    const outdated = questions.filter((_, index) => gathered[index] === undefined);
    const again = outdated.length > 0 ? await this.loadLists(table, outdated, { ...call, fresh: true }) : [];
    let next = 0;
    return gathered.map((found) => found ?? (again[next++] as Found));
  }
}

function foundOf({ more, referrals, warnings }: List, entries: readonly Entry[]): Found {
  return { entries, more, referrals, warnings };
}
