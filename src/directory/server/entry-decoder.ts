/** Decodes the entries of search results straight from their BER bytes into packed `Entry` objects. */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import { Entry, withoutOptions, type Attribute, type Value } from '../../ldap/entry.js';
import { Layout } from '../../ldap/layout.js';
import { BytePacker, valuesAt } from '../../ldap/packing.js';
import type { Subschema } from '../../ldap/subschema.js';
import { holdsDns, needsBinaryOption } from '../../ldap/value-kinds.js';
import type { AttributeList } from '../attribute-list.js';
import { TAG, type BerCursor } from '../../ldap-client/ber.js';

/** Excludes `*`, `+` and `@class`, which would make the server return secrets too. */
const ATTRIBUTE_NAME = /^[a-z0-9]/i;
const RANGE = /;range=\d+-(\d+|\*)/i;
const MAX_DESCRIPTIONS = 2000;

const NO_ATTRIBUTE: [string, Attribute] = ['', { name: '', values: [] }];

const packer = new BytePacker();

/** An attribute of which Active Directory sent only the first values (MS-ADTS 3.1.1.3.1.3.3). */
export interface RangedAttribute {
  readonly dn: Dn;
  readonly description: string;
  readonly key: string;
  /** The array inside the entry. The remaining values must be appended before the entry is used. */
  readonly values: Value[];
  /** The index of the first value that is still to be read. */
  readonly next: number;
}

/** What the decoder has worked out about one attribute description, such as `cn` or `member;range=0-1499`. */
interface Column {
  readonly description: string;
  readonly descriptionBytes: Buffer;
  /**
   * PERF: the column that followed this one in the previous entry. Entries mostly have the same attributes in the
   * same order, so comparing bytes with this column's saves decoding the next description.
   */
  successor: Column | undefined;
  readonly key: string;
  readonly name: string;
  readonly binary: boolean;
  /** The index at which the next range starts, if this description is a range other than the last. */
  readonly next: number | undefined;
  readonly selected: boolean;
  readonly isId: boolean;
  readonly isLink: boolean;
}

/** Is notified of the IDs and links in decoded entries. The change feed uses them to detect renames. */
interface ReadObserver {
  /** The attribute that holds an entry's ID. It is added to every search, whether or not the caller wants it. */
  readonly idAttribute: string;
  readonly onEntry: (id: Value, dn: Dn) => void;
  readonly onLinks: (source: Dn, attribute: string, values: readonly Value[]) => void;
}

/** Caches one `EntryDecoder` for each attribute list. */
export class DecoderCache {
  private readonly decoders = new LRUCache<string, EntryDecoder>({ max: 500 });
  private observers: { serviceAccount: ReadObserver; other: ReadObserver } | undefined;

  constructor(private readonly subschema: Subschema) {}

  /** Makes the decoders of `forReads` report to an observer: one for the service account's reads, one for the rest. */
  observe(createObserver: (asServiceAccount: boolean) => ReadObserver): void {
    this.observers = { serviceAccount: createObserver(true), other: createObserver(false) };
  }

  /** `asServiceAccount` is false for a caller's bind, and for any read on a server that a referral leads to. */
  forReads(attributeList: AttributeList, asServiceAccount: boolean): EntryDecoder {
    if (!this.observers) return this.unobserved(attributeList);
    const reader = asServiceAccount ? 'serviceAccount' : 'other';
    return this.get(`${reader} ${attributeList.key}`, attributeList, this.observers[reader]);
  }

  /** A decoder that reports to no observer. */
  unobserved(attributeList: AttributeList): EntryDecoder {
    return this.get(attributeList.key, attributeList);
  }

  private get(key: string, attributeList: AttributeList, observer?: ReadObserver): EntryDecoder {
    let decoder = this.decoders.get(key);
    if (!decoder)
      this.decoders.set(key, (decoder = new EntryDecoder(this.subschema, attributeList, observer)));
    return decoder;
  }
}

/** Decodes the entries that are read with one attribute list. */
export class EntryDecoder {
  /** The attribute descriptions to put in the search request. */
  readonly requested: readonly string[];
  private readonly selected: ReadonlySet<string>;
  private readonly columns = new Map<string, Column>();
  /** Stands before the first column, so that the first can be predicted too. */
  private readonly start: Pick<Column, 'successor'> = { successor: undefined };
  /** The previous entry's columns and layout, which the next entry probably shares. */
  private last: { readonly columns: readonly Column[]; readonly layout: Layout } | undefined;

  constructor(
    private readonly subschema: Subschema,
    attributeList: AttributeList,
    private readonly observer?: ReadObserver,
  ) {
    const names = attributeList.attributes.filter(
      (name) => ATTRIBUTE_NAME.test(name) && !subschema.isSecret(name),
    );
    this.selected = new Set(names.map((name) => subschema.keyOf(name)));
    if (observer && !this.selected.has(subschema.keyOf(observer.idAttribute)))
      names.push(observer.idAttribute);
    this.requested = names.flatMap((name) =>
      needsBinaryOption(subschema.attribute(name)?.syntax) ? [name, `${name};binary`] : name,
    );
  }

  /** Decodes the attributes of a SearchResultEntry. Those with more values to fetch are added to `rangedAttributes`. */
  decode(dn: Dn, list: BerCursor, rangedAttributes: RangedAttribute[]): Entry {
    const entryColumns: Column[] = [];
    let matchesLastEntry = true;
    packer.begin();
    for (let previous = this.start; list.peek() !== undefined;) {
      const attribute = list.enter(TAG.sequence);
      const { successor } = previous;
      const column =
        successor && attribute.skipIfEqual(successor.descriptionBytes)
          ? successor
          : this.columnOf(attribute.text(), dn);
      previous = previous.successor = column;
      if (!column.selected && !column.isId) continue;
      const set = attribute.enter(TAG.set);
      if (set.peek() === undefined) continue;

      const { key, next } = column;
      // PERF: the previous entry's columns had no duplicate key, so none is looked for while this entry's match them.
      matchesLastEntry &&= this.last?.columns[entryColumns.length] === column || !column.selected;
      const duplicateIndex = matchesLastEntry ? -1 : indexOfKey(key, entryColumns);
      const isPacked =
        column.selected &&
        !column.binary &&
        next === undefined &&
        duplicateIndex === -1 &&
        set.passValuesTo(packer);
      if (isPacked) packer.end();
      if (column.selected && duplicateIndex === -1) entryColumns.push(column);
      if (isPacked && !column.isId && !column.isLink) continue;

      let values = set.list(column.binary ? readBytes : readValue);
      if (column.isId) this.observer?.onEntry(values[0] as Value, dn);
      if (column.isLink) this.observer?.onLinks(dn, key, values);
      if (isPacked || !column.selected) continue;
      if (duplicateIndex !== -1) values = union(valuesAt(packer.packed(), duplicateIndex), values);
      packer.endWithOverflow(values, duplicateIndex === -1 ? undefined : duplicateIndex);
      if (next !== undefined) {
        rangedAttributes.push({ dn, description: column.description.replace(RANGE, ''), key, values, next });
      }
    }
    return new Entry(dn, this.layoutOf(entryColumns), packer.packed());
  }

  private layoutOf(columns: readonly Column[]): Layout {
    const { last } = this;
    if (last?.columns.length === columns.length && last.columns.every((each, at) => each === columns[at]))
      return last.layout;
    const layout = Layout.of(
      columns.map(({ key }) => key),
      columns.map(({ name }) => name),
    );
    this.last = { columns, layout };
    return layout;
  }

  private columnOf(description: string, dn: Dn): Column {
    let column = this.columns.get(description);
    if (!column) {
      column = this.newColumn(description, dn);
      if (this.columns.size < MAX_DESCRIPTIONS) this.columns.set(description, column);
    }
    return column;
  }

  private newColumn(description: string, dn: Dn): Column {
    // Build an entry with one dummy value, to learn the attribute's key and name, and whether it is text or bytes.
    // The subschema drops a secret, which leaves the empty key, and that is never selected.
    const [[key, { name, values }] = NO_ATTRIBUTE] = this.subschema.entry(dn, [
      [description, [Buffer.from('x')]],
    ]).attributes;
    // A server also returns subtypes of the requested attributes (RFC 4511, section 4.5.1.8). Those are not selected.
    const selected = this.selected.has(withoutOptions(key)) || this.selected.has(key);
    const last = RANGE.exec(description)?.[1] ?? '*';
    const type = this.subschema.attribute(key);
    return {
      description,
      descriptionBytes: Buffer.from(description),
      successor: undefined,
      key,
      name,
      binary: typeof values[0] !== 'string',
      next: last === '*' ? undefined : +last + 1,
      selected,
      isId: this.observer !== undefined && key === this.subschema.keyOf(this.observer.idAttribute),
      isLink: this.observer !== undefined && selected && holdsDns(type?.kind) && !type?.operational,
    };
  }
}

function indexOfKey(key: string, columns: readonly Column[]): number {
  return columns.findIndex((column) => column.key === key);
}

function readBytes(values: BerCursor): Value {
  return values.bytes();
}

function readValue(values: BerCursor): Value {
  return values.value();
}

/** Merges two lists of values. An attribute that was requested with and without `;binary` may be returned twice. */
function union(first: readonly Value[], second: readonly Value[]): Value[] {
  const toKey = (value: Value): string => Buffer.from(value).toString('latin1');
  const seen = new Set(first.map(toKey));
  return [...first, ...second.filter((value) => !seen.has(toKey(value)))];
}
