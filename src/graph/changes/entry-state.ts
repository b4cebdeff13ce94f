/** What the baseline holds of an entry: enough to notice a change and to say who could read the entry, and no more. */

import { crc32 } from 'node:zlib';
import { detachString } from '../../common/detach-string.js';
import { type AttributeList, attributeListFor } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import { hashOfDn } from '../../ldap/dn-hash.js';
import { type Entry, withoutOptions } from '../../ldap/entry.js';
import { MEMBER_LISTS, MEMBER_OF_ATTRIBUTES } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Model } from '../../model/model.js';
import { accessValuesOf } from './change-record.js';

/** What is known of a set of an entry's attributes. */
interface Summary {
  /** In base64: for each attribute that has values, a checksum of its key and one of its values. */
  readonly checksums: string;
  /** The `hashOfDn` of each DN among the values. A collision costs one needless read. */
  readonly links: readonly number[];
}

export interface EntryState {
  readonly dn: Dn;
  /** Differs after a write, unless it is a timestamp. Empty if the server shows none. */
  readonly version: string;
  /** `AccessValues` as JSON, or empty. */
  readonly accessValues: string;
  /** The attributes that the entry in a change has. */
  readonly main: Summary;
  readonly members: Summary;
  readonly memberOf: Summary;
}

const PARTS = ['main', 'members', 'memberOf'] as const;
type Part = (typeof PARTS)[number];

const NO_LINKS: readonly number[] = [];
const EMPTY: Summary = { checksums: '', links: NO_LINKS };
/** Two bytes for the key and four for the values. */
const CHECKSUM_BYTES = 6;

export function isSameState(a: EntryState, b: EntryState): boolean {
  return (
    a.dn.text === b.dn.text &&
    a.version === b.version &&
    a.accessValues === b.accessValues &&
    PARTS.every((part) => a[part].checksums === b[part].checksums)
  );
}

export class EntryStates {
  /** What to read an entry with. */
  readonly attributeList: AttributeList;
  /** The attributes of which a record says whether they changed, each with the checksum of its key. */
  readonly comparedKeys: ReadonlyMap<string, number>;
  /** The back links in which the server lists a member's groups. */
  readonly memberOfTypes: readonly AttributeType[];
  /** Whether every write gives an entry a new version. A timestamp stays the same within a second. */
  readonly hasExactVersions: boolean;
  /** Whether the entry in a change has every attribute that rules and `hide` test. */
  readonly feedHasAccessValues: boolean;
  readonly hasManagerRules: boolean;
  /** The attributes that rules and `hide` test. */
  readonly accessKeys: ReadonlySet<string>;
  private readonly versionKey: string;
  private readonly summarized = new Map<string, { part: Part; type: AttributeType; keyChecksum: number }>();

  constructor(
    private readonly model: Model,
    { feedAttributes, accessAttributes }: Record<'feedAttributes' | 'accessAttributes', AttributeList>,
  ) {
    const { subschema, serverInfo, attributesFor } = model;
    const { vendor } = serverInfo;
    // Servers compute some operational attributes, such as hasSubordinates. The version covers the others.
    const main = subschema.definedAttributes(feedAttributes.attributes).filter((type) => !type.operational);
    this.memberOfTypes = subschema.definedAttributes(MEMBER_OF_ATTRIBUTES);
    const types = { main, members: subschema.definedAttributes(MEMBER_LISTS), memberOf: this.memberOfTypes };
    for (const part of PARTS) {
      for (const type of types[part])
        this.summarized.set(type.key, { part, type, keyChecksum: crc32(type.key) & 0xffff });
    }
    this.comparedKeys = new Map(main.map(({ key }) => [key, crc32(key) & 0xffff]));

    const [exactVersion] = subschema.definedAttributes([
      vendor.versionAttribute ?? (vendor.hasUpdateSequenceNumbers ? 'uSNChanged' : ''),
    ]);
    const version = exactVersion?.name ?? 'modifyTimestamp';
    this.hasExactVersions = exactVersion !== undefined;
    this.versionKey = subschema.keyOf(version);
    this.accessKeys = new Set(accessAttributes.attributes.map((name) => subschema.keyOf(name)));
    this.hasManagerRules = this.accessKeys.has('manager');
    this.feedHasAccessValues = accessAttributes.attributes.every((name) =>
      feedAttributes.attributes.includes(name),
    );
    const read = [...Object.values(types).flat(), ...attributesFor.id].map(({ name }) => name);
    this.attributeList = attributeListFor([...read, ...accessAttributes.attributes, version]);
  }

  /** `entry` must have been read with `attributeList`. */
  of(entry: Entry): EntryState {
    const keys = entry.keys.filter((key) => this.accessKeys.has(withoutOptions(key)));
    const accessValues = accessValuesOf(entry, keys);
    return {
      dn: entry.dn,
      version: detachString(entry.joined(this.versionKey)),
      accessValues: accessValues ? JSON.stringify(accessValues) : '',
      main: this.summarize(entry, 'main'),
      members: this.summarize(entry, 'members'),
      memberOf: this.summarize(entry, 'memberOf'),
    };
  }

  /** Those of `comparedKeys` whose values differ. */
  changedKeys(before: EntryState, after: EntryState): string[] {
    if (before.main.checksums === after.main.checksums) return [];
    const [was, is] = [checksumsIn(before.main), checksumsIn(after.main)];
    return [...this.comparedKeys].flatMap(([key, checksum]) =>
      was.get(checksum) === is.get(checksum) ? [] : key,
    );
  }

  encode({ dn, version, accessValues, ...parts }: EntryState): string {
    const summaries = PARTS.map((part) =>
      parts[part] === EMPTY ? 0 : [parts[part].checksums, parts[part].links],
    );
    return JSON.stringify([dn.text, version, accessValues, ...summaries]);
  }

  decode(text: string): EntryState {
    type Stored = 0 | [checksums: string, links: number[]];
    const [dn, version, accessValues, ...stored] = JSON.parse(text) as [string, string, string, ...Stored[]];
    const [main = EMPTY, members = EMPTY, memberOf = EMPTY] = stored.map((each) =>
      each === 0 ? EMPTY : { checksums: each[0], links: each[1].length > 0 ? each[1] : NO_LINKS },
    );
    return { dn: this.model.subschema.dn(dn), version, accessValues, main, members, memberOf };
  }

  private summarize(entry: Entry, part: Part): Summary {
    const checksums = new Map<number, number>();
    const links: number[] = [];
    for (const key of entry.keys) {
      const summarized = this.summarized.get(withoutOptions(key));
      if (summarized?.part !== part) continue;
      const { type, keyChecksum } = summarized;
      // An attribute's options, as in `cn;lang-de`, come in no fixed order, so their checksums are added up.
      checksums.set(keyChecksum, ((checksums.get(keyChecksum) ?? 0) + crc32(key + entry.joined(key))) >>> 0);
      for (const value of holdsDns(type.kind) ? entry.texts(key) : []) {
        const dn = this.model.subschema.tryDn(String(decode(type.kind, value)));
        if (dn) links.push(hashOfDn(dn));
      }
    }
    if (checksums.size === 0) return EMPTY;
    const bytes = Buffer.allocUnsafe(checksums.size * CHECKSUM_BYTES);
    let at = 0;
    for (const keyChecksum of Uint16Array.from(checksums.keys()).sort())
      at = bytes.writeUInt32BE(checksums.get(keyChecksum) as number, bytes.writeUInt16BE(keyChecksum, at));
    // A copy has no spare capacity, which would be most of the memory of an array with one link.
    return { checksums: bytes.toString('base64'), links: links.length > 0 ? links.slice() : NO_LINKS };
  }
}

function checksumsIn({ checksums }: Summary): Map<number, number> {
  const bytes = Buffer.from(checksums, 'base64');
  const byKey = new Map<number, number>();
  for (let at = 0; at < bytes.length; at += CHECKSUM_BYTES)
    byKey.set(bytes.readUInt16BE(at), bytes.readUInt32BE(at + 2));
  return byKey;
}
