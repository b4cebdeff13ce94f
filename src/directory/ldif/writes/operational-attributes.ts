/**
 * The attributes that a server writes itself. Every entry gets an id and a version, and a write sets its timestamps.
 * The others, such as `entryDN` and `hasSubordinates`, are kept up to date only if the LDIF uses them.
 */

import { randomBytes } from 'node:crypto';
import { sha256 } from '../../../common/digest.js';
import { Entry, type Value } from '../../../ldap/entry.js';
import type { Subschema } from '../../../ldap/subschema.js';
import { printTime } from '../../../ldap/times.js';
import type { Vendor } from '../../../ldap/vendors.js';
import { structuralClassOf } from './check-entry.js';

/** OpenLDAP's, whichever vendor the LDIF came from. */
export const VERSION_ATTRIBUTE = 'entryCSN';

/** By attribute name. Undefined removes the attribute. */
type Values = Record<string, Value | undefined>;

interface OperationalAttributesParts {
  readonly vendor: Vendor;
  readonly subschema: Subschema;
  /** The keys of the attributes that the LDIF's entries have. */
  readonly usedKeys: ReadonlySet<string>;
}

/** The attributes that are written whether or not the LDIF uses them. */
export function attributesNeededForWrites({ name, idAttribute }: Vendor): string[] {
  const times =
    name === 'activeDirectory' ? ['whenCreated', 'whenChanged'] : ['createTimestamp', 'modifyTimestamp'];
  return [idAttribute, VERSION_ATTRIBUTE, ...times];
}

export class OperationalAttributes {
  private readonly keptKeys: ReadonlySet<string>;
  private lastVersionMicroseconds = 0;

  constructor(private readonly parts: OperationalAttributesParts) {
    const needed = attributesNeededForWrites(parts.vendor).map((name) => name.toLowerCase());
    this.keptKeys = new Set([...needed, ...parts.usedKeys]);
  }

  /** Gives a version and an id to the entries that lack one. The id comes from the DN, so it is the same in each run. */
  onLoad(entries: readonly Entry[]): Entry[] {
    const { idAttribute } = this.parts.vendor;
    const version = this.nextVersion();
    return entries.map((entry) =>
      this.set(entry, {
        ...(!entry.has(VERSION_ATTRIBUTE.toLowerCase()) && { [VERSION_ATTRIBUTE]: version }),
        ...(!entry.has(idAttribute.toLowerCase()) && this.id(sha256(entry.dn.key))),
      }),
    );
  }

  onAdd(entry: Entry): Entry {
    const created = this.set(entry, {
      ...this.id(randomBytes(16)),
      ...this.now('createTimestamp', 'whenCreated'),
      structuralObjectClass: structuralClassOf(entry, this.parts.subschema)?.name,
    });
    return this.onModify(this.onNewDn(created));
  }

  onModify(entry: Entry): Entry {
    return this.set(entry, {
      [VERSION_ATTRIBUTE]: this.nextVersion(),
      ...this.now('modifyTimestamp', 'whenChanged'),
      // No account binds to make a write, and the name of the previous writer would be wrong.
      modifiersName: undefined,
    });
  }

  /** Sets the attributes that repeat the entry's DN. */
  onNewDn(entry: Entry): Entry {
    const { dn } = entry;
    const isActiveDirectory = this.parts.vendor.name === 'activeDirectory';
    return this.set(entry, {
      entryDN: dn.text,
      ...(isActiveDirectory && { distinguishedName: dn.text, name: dn.rdns[0]?.[0]?.value }),
    });
  }

  /** Returns the same entry if its attributes agree with the count already. */
  withChildCount(entry: Entry, count: number): Entry {
    return this.set(entry, { hasSubordinates: count > 0 ? 'TRUE' : 'FALSE', numSubordinates: String(count) });
  }

  /** Ignores attributes that are not kept. Returns the same entry if nothing changes. */
  private set(entry: Entry, values: Values): Entry {
    let attributes: Entry['attributes'] | undefined;
    for (const [name, value] of Object.entries(values)) {
      const type = this.parts.subschema.attribute(name);
      if (!type || !this.keptKeys.has(type.key) || entry.values(type.key)[0] === value) continue;
      attributes ??= entry.attributes;
      if (value === undefined) attributes.delete(type.key);
      else attributes.set(type.key, { name: type.name, values: [value] });
    }
    return attributes ? Entry.of(entry.dn, attributes) : entry;
  }

  /** The vendor's id attribute, in its usual form, from the first 16 of these bytes. */
  private id(bytes: Buffer): Values {
    const { name, idAttribute } = this.parts.vendor;
    if (name === 'activeDirectory') return { [idAttribute]: bytes.subarray(0, 16) };
    const groups = name === '389' ? /^(.{8})(.{8})(.{8})(.{8})/ : /^(.{8})(.{4})(.{4})(.{4})(.{12})/;
    return { [idAttribute]: groups.exec(bytes.toString('hex'))?.slice(1).join('-') };
  }

  /** The present time for each attribute, in whole seconds as on servers. */
  private now(...names: string[]): Values {
    const time = Math.floor(Date.now() / 1000) * 1000;
    const types = this.parts.subschema.definedAttributes(names);
    return Object.fromEntries(types.map((type) => [type.name, printTime(time, type)]));
  }

  /** A change sequence number in slapd's form. Each is greater than the last, even within one tick of the clock. */
  private nextVersion(): string {
    const microseconds = Math.max(Date.now() * 1000, this.lastVersionMicroseconds + 1);
    this.lastVersionMicroseconds = microseconds;
    const seconds = new Date(Math.floor(microseconds / 1000)).toISOString().replace(/\D/g, '').slice(0, 14);
    return `${seconds}.${String(microseconds % 1e6).padStart(6, '0')}Z#000000#000#000000`;
  }
}
