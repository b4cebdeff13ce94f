/**
 * Distinguished names as values. `UID=Ada, OU=People` and `0.9.2342.19200300.100.1.1=ada;ou="people"` are
 * two spellings of one name: each keeps its own `text`, and both have the `key` `uid=ada,ou=people`.
 * Beyond ASCII, which spellings share a key depends on the server: see folding.ts.
 */

import { canLoosen, keyOfRdns, looseKeyOfRdns, plainKey, storedKeyOfRdns, type RdnSchema } from './dn-key.js';
import { DirgraphError, quote } from '../common/errors.js';
import { type Memo, reserveMemo } from '../common/memo.js';
import { MAX_DN_DEPTH, MAX_DN_LENGTH, parseRdns, type NameComponent, type ParsedRdns } from './parse-rdns.js';

export { MAX_DN_DEPTH, MAX_DN_LENGTH, type NameComponent, type RdnSchema };

export type Scope = 'base' | 'one' | 'sub' | 'children';

/** An immutable distinguished name, made by `parseDn`. */
export class Dn {
  static readonly #unusedMemos: Memo<Dn, unknown>[] = [
    { get: (dn) => dn.#memo0, set: (dn, value) => (dn.#memo0 = value) },
    { get: (dn) => dn.#memo1, set: (dn, value) => (dn.#memo1 = value) },
    { get: (dn) => dn.#memo2, set: (dn, value) => (dn.#memo2 = value) },
  ];

  readonly #rdnSchema: RdnSchema | undefined;
  /** The text is strict RFC 4514 already, and each comma in it ends an RDN. */
  readonly #plain: boolean;
  #parsed: ParsedRdns | undefined;
  #loose: Dn | undefined;
  #memo0: unknown;
  #memo1: unknown;
  #memo2: unknown;

  constructor(
    /** Exactly as given. */
    readonly text: string,
    /** The keys of the RDNs, joined by commas; a value holds no bare comma. It never goes to a server. */
    readonly key: string,
    rdnSchema: RdnSchema | undefined,
    plain: boolean,
  ) {
    this.#rdnSchema = rdnSchema;
    this.#plain = plain;
  }

  /** Reserves a field on every DN, in which one module can remember what it derived from the DN's key. */
  static memo<Value>(): Memo<Dn, Value> {
    return reserveMemo(Dn.#unusedMemos);
  }

  /** The form that is sent to a server: strict RFC 4514, in the original case, with raw UTF-8. */
  get wire(): string {
    return this.#plain ? this.text : this.rdns.map(printRdn).join(',');
  }

  /** The RDNs, leaf first. */
  get rdns(): readonly (readonly NameComponent[])[] {
    return this.#parse().rdns;
  }

  /** The first RDN, as spelled. */
  get rdn(): string {
    if (!this.#plain) return this.#parse().first;
    const comma = this.text.indexOf(',');
    return comma === -1 ? this.text : this.text.slice(0, comma);
  }

  /** Null for the root DN, which is the parent of every DN of one RDN. */
  get parent(): Dn | null {
    if (this.key === '') return null;
    const comma = this.key.indexOf(',');
    if (comma === -1) return new Dn('', '', this.#rdnSchema, true);
    const text = this.#plain ? this.text.slice(this.text.indexOf(',') + 1) : this.#parse().rest;
    return new Dn(text, this.key.slice(comma + 1), this.#rdnSchema, this.#plain);
  }

  /**
   * This DN with a key that is equal for all the spellings that the server might take for one name. It is for
   * hiding and invalidation, where a match too many is safe. Two entries may share that key.
   */
  get loose(): Dn {
    if (this.#plain) return this;
    // PERF: remembered, as every cached list is checked against the DN of each change.
    return (this.#loose ??= this.#loosened());
  }

  /**
   * What stands for this DN in login tokens and cursors, which pass between releases. It is the same for every
   * vendor, so two entries may share it.
   */
  get storedKey(): string {
    return this.#plain ? this.key : storedKeyOfRdns(parseRdns(this.text).rdns, this.#rdnSchema);
  }

  equals(other: Dn): boolean {
    return this.key === other.key;
  }

  /** Whether a search of `base` with this scope would reach it. */
  isWithin(base: Dn, scope: Scope = 'sub'): boolean {
    const { key } = this;
    if (key.length <= base.key.length) return (scope === 'base' || scope === 'sub') && key === base.key;
    if (scope === 'base') return false;
    if (base.key === '') return scope !== 'one' || !key.includes(',');
    const comma = key.length - base.key.length - 1;
    return key[comma] === ',' && key.endsWith(base.key) && (scope !== 'one' || key.indexOf(',') === comma);
  }

  /** The DN of a child with this RDN. Its values are plain text, and are escaped here. */
  child(rdn: readonly NameComponent[]): Dn {
    const misnamed = rdn.find(({ attribute }) => !/^[\w.-]+$/.test(attribute));
    if (misnamed) {
      throw new DirgraphError('BAD_USER_INPUT', `${quote(misnamed.attribute)} is not an attribute's name.`);
    }
    if (rdn.length === 0) {
      throw new DirgraphError('BAD_USER_INPUT', 'An RDN needs at least one attribute and its value.');
    }
    return parseDn(this.key === '' ? printRdn(rdn) : `${printRdn(rdn)},${this.wire}`, this.#rdnSchema);
  }

  /**
   * The same DN on another string, with no parsing. `text` must equal `this.text`. Use it before caching a DN whose
   * text may be a V8 slice, which would keep a whole request body in memory.
   */
  copy(text: string): Dn {
    const copy = new Dn(text, this.key === text ? text : this.key, this.#rdnSchema, this.#plain);
    copy.#memo0 = this.#memo0;
    copy.#memo1 = this.#memo1;
    copy.#memo2 = this.#memo2;
    return copy;
  }

  toString(): string {
    return this.text;
  }

  #loosened(): Dn {
    const key = canLoosen(this.key) ? looseKeyOfRdns(parseRdns(this.text).rdns, this.#rdnSchema) : this.key;
    return key === this.key ? this : new Dn(this.text, key, this.#rdnSchema, false);
  }

  #parse(): ParsedRdns {
    return (this.#parsed ??= parseRdns(this.text));
  }
}

/** Throws `BAD_USER_INPUT`, with the position of the syntax error. */
export function parseDn(text: string, rdnSchema?: RdnSchema): Dn {
  const key = plainKey(text, rdnSchema);
  if (key !== undefined) return new Dn(text, key, rdnSchema, true);
  // The parsed RDNs are not stored: few DNs need them again, and they take many times the memory of the text.
  return new Dn(text, keyOfRdns(parseRdns(text).rdns, rdnSchema), rdnSchema, false);
}

export function tryParseDn(text: string, rdnSchema?: RdnSchema): Dn | null {
  try {
    return parseDn(text, rdnSchema);
  } catch (error) {
    if (error instanceof DirgraphError) return null;
    throw error;
  }
}

function printRdn(rdn: readonly NameComponent[]): string {
  return rdn
    .map(({ attribute, value, ber }) => `${attribute}=${ber ? value : escapeRdnValue(value)}`)
    .join('+');
}

/** RFC 4514, section 2.4. Samba needs `=` escaped too, and Active Directory's `\0ADEL:` must go in hex. */
export function escapeRdnValue(value: string): string {
  return value
    .replace(/["+,;<=>\\]|^[ #]| $/g, '\\$&')
    .replace(/[^ -~\x80-\uffff]/g, (char) => `\\${Buffer.from(char).toString('hex').toUpperCase()}`);
}
