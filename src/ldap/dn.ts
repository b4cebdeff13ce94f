/**
 * Distinguished names as values. `UID=Ada, OU=People` and `0.9.2342.19200300.100.1.1=ada;ou="people"` are
 * two spellings of one name: each keeps its own `text`, and both have the `key` `uid=ada,ou=people`.
 * Beyond ASCII, which spellings share a key depends on the server: see folding.ts.
 */

import { canLoosen, keyOfRdns, looseKeyOfRdns, plainKey, storedKeyOfRdns, type RdnSchema } from './dn-key.js';
import { DirgraphError, quote } from '../common/errors.js';
import { MAX_DN_DEPTH, MAX_DN_LENGTH, parseRdns, type NameComponent, type ParsedRdns } from './parse-rdns.js';

export { MAX_DN_DEPTH, MAX_DN_LENGTH, type NameComponent, type RdnSchema };

export type Scope = 'base' | 'one' | 'sub' | 'children';

/** Made by `parseDn`. It never changes. */
export class Dn {
  readonly #rdnSchema: RdnSchema | undefined;
  /** The text is strict RFC 4514 already, and each comma in it ends an RDN. */
  readonly #plain: boolean;
  #parsed: ParsedRdns | undefined;
  #loose: Dn | undefined;
  #place = 0;
  #ticket = 0;
  #shownBy = 0;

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

  /** What a server is sent: strict RFC 4514, in the original case, with raw UTF-8. */
  get wire(): string {
    return this.#plain ? this.text : this.rdns.map(printRdn).join(',');
  }

  /** Leaf first. */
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

  /** The values are plain text: they are escaped here. */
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

  /** With no parsing. `text` must equal its own, which may be a slice that keeps a whole request alive. */
  copy(text: string): Dn {
    const copy = new Dn(text, this.key === text ? text : this.key, this.#rdnSchema, this.#plain);
    copy.#shownBy = this.#shownBy;
    return copy;
  }

  toString(): string {
    return this.text;
  }

  // Notes that the layers above keep on it, as on an entry. They are numbers, so they keep nothing alive.

  /** Where a cache's memory last had its answer. That is still so if the answer there has `ticket`. */
  get place(): number {
    return this.#place;
  }

  get ticket(): number {
    return this.#ticket;
  }

  noteKept(place: number, ticket: number): void {
    this.#place = place;
    this.#ticket = ticket;
  }

  /** The guard that last found nothing to hide in this name. */
  get shownBy(): number {
    return this.#shownBy;
  }

  set shownBy(guard: number) {
    this.#shownBy = guard;
  }

  #loosened(): Dn {
    const key = canLoosen(this.key) ? looseKeyOfRdns(parseRdns(this.text).rdns, this.#rdnSchema) : this.key;
    return key === this.key ? this : new Dn(this.text, key, this.#rdnSchema, false);
  }

  #parse(): ParsedRdns {
    return (this.#parsed ??= parseRdns(this.text));
  }
}

/** Throws `BAD_USER_INPUT`, with the position of the fault. */
export function parseDn(text: string, rdnSchema?: RdnSchema): Dn {
  const key = plainKey(text, rdnSchema);
  if (key !== undefined) return new Dn(text, key, rdnSchema, true);
  // The pieces are not kept: few DNs are ever asked for them, and they outweigh the text many times.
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
  return rdn.map(({ attribute, value, ber }) => `${attribute}=${ber ? value : escape(value)}`).join('+');
}

/** RFC 4514, section 2.4. Samba needs `=` escaped too, and Active Directory's `\0ADEL:` must go in hex. */
function escape(value: string): string {
  return value
    .replace(/["+,;<=>\\]|^[ #]| $/g, '\\$&')
    .replace(/[^ -~\x80-\uffff]/g, (char) => `\\${Buffer.from(char).toString('hex').toUpperCase()}`);
}
