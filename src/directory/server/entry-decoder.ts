import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import { Entry, withoutOptions, type Attribute, type Value } from '../../ldap/entry.js';
import { Layout } from '../../ldap/layout.js';
import { BytePacker, valuesAt } from '../../ldap/packing.js';
import type { Subschema } from '../../ldap/subschema.js';
import { holdsDns, needsBinaryOption } from '../../ldap/value-kinds.js';
import type { AttributeList } from '../attribute-list.js';
import { TAG, type BerCursor } from '../../ldap-client/ber.js';

/** Not `*`, `+` or `@class`, which would bring secrets along. */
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
  /** The entry's own list, to be completed before the entry is handed to anyone. */
  readonly values: Value[];
  readonly next: number;
}

/** An attribute description, as the server spells it. */
interface Column {
  readonly description: string;
  readonly descriptionBytes: Buffer;
  /** The column that last came after it. Entries are alike, so its description seldom needs decoding. */
  successor: Column | undefined;
  readonly key: string;
  readonly name: string;
  readonly binary: boolean;
  /** Where the next range starts, if this description is of one that is not the last. */
  readonly next: number | undefined;
  readonly selected: boolean;
  readonly isId: boolean;
  readonly isLink: boolean;
}

/** Hears of the names that reads meet. */
interface ReadObserver {
  /** The attribute that holds an entry's id. Every read asks for it, selected or not. */
  readonly attribute: string;
  readonly note: (id: Value, dn: Dn) => void;
  readonly noteLinks: (holder: Dn, attribute: string, values: readonly Value[]) => void;
}

export class Decoders {
  private readonly decoders = new LRUCache<string, EntryDecoder>({ max: 500 });
  private observers: { own: ReadObserver; other: ReadObserver } | undefined;

  constructor(private readonly subschema: Subschema) {}

  /** From now on every read is reported. */
  track(createObserver: (own: boolean) => ReadObserver): void {
    this.observers = { own: createObserver(true), other: createObserver(false) };
  }

  /** `own`: the read is made as the gateway's own account, on its own servers. */
  forReads(attributeList: AttributeList, own: boolean): EntryDecoder {
    if (!this.observers) return this.plain(attributeList);
    const reader = own ? 'own' : 'other';
    return this.get(`${reader} ${attributeList.key}`, attributeList, this.observers[reader]);
  }

  /** One that reports no ids. */
  plain(attributeList: AttributeList): EntryDecoder {
    return this.get(attributeList.key, attributeList);
  }

  private get(key: string, attributeList: AttributeList, observer?: ReadObserver): EntryDecoder {
    let decoder = this.decoders.get(key);
    if (!decoder)
      this.decoders.set(key, (decoder = new EntryDecoder(this.subschema, attributeList, observer)));
    return decoder;
  }
}

/** Says what to request for a selection, and makes entries of what comes back, straight from the bytes. */
export class EntryDecoder {
  readonly requested: readonly string[];
  private readonly selected: ReadonlySet<string>;
  private readonly columns = new Map<string, Column>();
  private readonly start: Pick<Column, 'successor'> = { successor: undefined };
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
    if (observer && !this.selected.has(subschema.keyOf(observer.attribute))) names.push(observer.attribute);
    this.requested = names.flatMap((name) =>
      needsBinaryOption(subschema.attribute(name)?.syntax) ? [name, `${name};binary`] : name,
    );
  }

  /** Reads the attribute list of a SearchResultEntry, and adds to `rangedAttributes` what is not all there. */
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
      // The last entry's columns hold no repeat.
      matchesLastEntry &&= this.last?.columns[entryColumns.length] === column || !column.selected;
      const duplicateIndex = matchesLastEntry ? -1 : indexOfKey(key, entryColumns);
      const isPacked =
        column.selected &&
        !column.binary &&
        next === undefined &&
        duplicateIndex === -1 &&
        set.feedTo(packer);
      if (isPacked) packer.end();
      if (column.selected && duplicateIndex === -1) entryColumns.push(column);
      if (isPacked && !column.isId && !column.isLink) continue;

      let values = set.list(column.binary ? readBytes : readValue);
      if (column.isId) this.observer?.note(values[0] as Value, dn);
      if (column.isLink) this.observer?.noteLinks(dn, key, values);
      if (isPacked || !column.selected) continue;
      if (duplicateIndex !== -1) values = union(valuesAt(packer.packed(), duplicateIndex), values);
      packer.endApart(values, duplicateIndex === -1 ? undefined : duplicateIndex);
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
    // What the subschema makes of one value, it would make of all: the key, the name, and text or bytes.
    // Of a secret it makes nothing, and no selection has the empty key.
    const [[key, { name, values }] = NO_ATTRIBUTE] = this.subschema.entry(dn, [
      [description, [Buffer.from('x')]],
    ]).attributes;
    // A server adds the subtypes of what was asked for (RFC 4511, 4.5.1.8).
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
      isId: this.observer !== undefined && key === this.subschema.keyOf(this.observer.attribute),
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

/** An attribute asked for with and without `;binary` may come twice. */
function union(first: readonly Value[], second: readonly Value[]): Value[] {
  const toKey = (value: Value): string => Buffer.from(value).toString('latin1');
  const seen = new Set(first.map(toKey));
  return [...first, ...second.filter((value) => !seen.has(toKey(value)))];
}
