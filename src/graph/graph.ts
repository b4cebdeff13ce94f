import { concatenated } from '../common/lists.js';
import type { Settings } from '../config/settings.js';
import {
  type Directory,
  type SearchResult,
  type ReadResult,
  readOne,
  type Search,
} from '../directory/directory.js';
import { andThen, mapAll, type MaybePromise, recover } from '../common/maybe-promise.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { ReadValidity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { DirgraphError, quote, type Warning } from '../common/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import type { BlobStore } from '../store/blob-store.js';

export interface GraphParts {
  readonly directory: Directory;
  readonly model: Model;
  readonly limits: Settings['limits'];
  /** Where a walk keeps its list between pages. Callers who see different entries must not share one. */
  readonly blobStore: BlobStore;
  readonly warn: (warning: Warning) => void;
  /** Of all that it has read, where that is kept track of. */
  readonly validity?: ReadValidity | undefined;
}

/** One operation's view of a directory. Every entry that it gives holds the model's main selection. */
export class Graph {
  readonly directory: Directory;
  readonly model: Model;
  readonly limits: Settings['limits'];
  readonly blobStore: BlobStore;
  readonly warn: (warning: Warning) => void;
  readonly validity: ReadValidity | undefined;
  private memory: Map<string | object, unknown> | undefined;

  constructor({ directory, model, limits, blobStore, warn, validity }: GraphParts) {
    this.directory = directory;
    this.model = model;
    this.limits = limits;
    this.blobStore = blobStore;
    this.warn = warn;
    this.validity = validity;
  }

  entry(dn: Dn): MaybePromise<Entry | null> {
    const result = readOne(this.directory, dn, this.model.attributeLists.main);
    return result instanceof Promise ? this.entryLater(result, dn) : this.entryIn(result, dn);
  }

  /** `noCache`: read only this selection, and keep nothing. Whoever gets such entries must need no more. */
  entries(dns: readonly Dn[], noCache?: AttributeList): MaybePromise<(Entry | null)[]> {
    return andThen(
      this.directory.read(dns, noCache ?? this.model.attributeLists.main, noCache !== undefined),
      (results) => dns.map((dn, index) => this.entryIn(results[index], dn)),
    );
  }

  /** An attribute's values, fetched now if it is one that travels apart. `key` may add options to the type. */
  values(entry: Entry, type: AttributeType, key = type.key): MaybePromise<readonly Value[]> {
    const attributeList = this.model.attributeLists.for(type);
    return attributeList === this.model.attributeLists.main
      ? entry.values(key)
      : this.valuesApart(entry, attributeList, key);
  }

  /** Starts the read that `values` will need. If it fails, `values` tries again, and it is that which counts. */
  readAhead(dn: Dn, type: AttributeType): void {
    void recover(
      () => readOne(this.directory, dn, this.model.attributeLists.for(type)),
      () => null,
    );
  }

  /** The entry, with these attributes too. */
  withAttributes(entry: Entry, types: readonly AttributeType[]): MaybePromise<Entry> {
    const { attributeLists } = this.model;
    const apart = [...new Set(types.map((type) => attributeLists.for(type)))].filter(
      (each) => each !== attributeLists.main,
    );
    return andThen(
      mapAll(apart, (attributeList) => readOne(this.directory, entry.dn, attributeList)),
      (parts) =>
        parts.reduce<Entry>((whole, part) => (part instanceof Entry ? whole.with(part) : whole), entry),
    );
  }

  /** The entries of a type that hold any of these values in any of these attributes, each once. */
  findByValues(
    attributes: readonly AttributeType[],
    values: readonly Value[],
    typeName: string,
  ): MaybePromise<readonly Entry[]> {
    if (values.length === 0) return [];
    return andThen(
      mapAll(attributes, (attribute) =>
        this.directory.findByValues(this.model.valueLookup(attribute, typeName), values),
      ),
      (answers) => union(concatenated(answers)),
    );
  }

  search(search: Search): MaybePromise<SearchResult> {
    return andThen(this.directory.search(search), (found) => {
      for (const warning of found.warnings) this.warn(warning);
      return found;
    });
  }

  /** Refuses a list that has grown past `limits.scan`. */
  checkScan(length: number): void {
    if (length <= this.limits.scan) return;
    throw new DirgraphError(
      'LIMIT_EXCEEDED',
      `This would list more than ${this.limits.scan} entries to sort, count or walk them. Narrow the search, or raise limits.scan.`,
    );
  }

  /** Does a piece of work once in an operation, however many fields need it. */
  once<T extends object>(key: string | object, work: () => T): T {
    this.memory ??= new Map();
    let done = this.memory.get(key) as T | undefined;
    if (!done) this.memory.set(key, (done = work()));
    return done;
  }

  private entryLater(awaited: Promise<ReadResult>, dn: Dn): Promise<Entry | null> {
    return awaited.then((result) => this.entryIn(result, dn));
  }

  private valuesApart(
    { dn }: Entry,
    attributeList: AttributeList,
    key: string,
  ): MaybePromise<readonly Value[]> {
    return andThen(readOne(this.directory, dn, attributeList), (part) =>
      part instanceof Entry ? part.values(key) : [],
    );
  }

  private entryIn(reading: ReadResult | undefined, dn: Dn): Entry | null {
    if (reading instanceof Entry) return reading;
    if (reading) {
      const message = `${quote(dn.text)} is held by another server (${reading.urls.join(', ')}), so it is left out.`;
      this.warn({ code: 'REFERRAL', message, dn: dn.text });
    }
    return null;
  }
}

/** The entries of several lists, each once. A lone list is returned itself. */
export function union(lists: readonly (readonly Entry[])[]): readonly Entry[] {
  if (lists.length === 1 && lists[0]) return lists[0];
  const filled = lists.filter((list) => list.length > 0);
  if (filled.length <= 1) return filled[0] ?? [];
  return unseen(concatenated(filled), new Set());
}

/** The entries that `seen` does not hold yet, which are then added to it. */
export function unseen(entries: readonly (Entry | null)[], seen: Set<string>): Entry[] {
  return entries.filter((entry): entry is Entry => entry !== null && seen.size < seen.add(entry.dn.key).size);
}
