/** The `userPassword` values of an LDIF source. They are kept apart from the entries, so no read can return one. */

import type { Logger } from 'pino';
import { quote } from '../../common/errors.js';
import type { Dn } from '../../ldap/dn.js';
import type { LdifRecord } from '../../ldap/parse-ldif.js';
import type { Subschema } from '../../ldap/subschema.js';
import { bytesOf } from '../../ldap/syntaxes.js';
import { describeScheme, hashPassword, matchesPassword, SUPPORTED_SCHEMES } from './password-schemes.js';

export const PASSWORD_KEY = 'userpassword';

export class PasswordStore {
  /** By DN key. A `#` field, so that logging this object cannot show a password. */
  readonly #values = new Map<string, readonly Buffer[]>();

  constructor(
    records: readonly LdifRecord[],
    subschema: Subschema,
    private readonly log: Logger,
  ) {
    for (const { dn, attributes } of records) {
      const values = attributes
        .filter(([description]) => subschema.keyOf(description) === PASSWORD_KEY)
        .map(([, value]) => bytesOf(value));
      if (values.length > 0) this.#values.set(subschema.dn(dn).key, values);
    }
  }

  has(dn: Dn): boolean {
    return this.#values.has(dn.key);
  }

  /** Whether the password matches any of the entry's values. An empty one never does (RFC 4513, section 5.1.2). */
  verify(dn: Dn, password: string): boolean {
    if (password === '') return false;
    const values = this.#values.get(dn.key) ?? [];
    const results = values.map((value) => matchesPassword(value, password));
    if (results.includes(true)) return true;
    const unsupported = values[results.indexOf(undefined)];
    if (unsupported) {
      this.log.warn(
        `The password of ${quote(dn.text)} cannot be checked, as its userPassword has ${describeScheme(unsupported)}. In the LDIF, use ${SUPPORTED_SCHEMES}.`,
      );
    }
    return false;
  }

  set(dn: Dn, password: string): void {
    this.#values.set(dn.key, [hashPassword(password)]);
  }

  /** Follows an entry to its new DN. With none, the entry was deleted. */
  move(from: Dn, to: Dn | undefined): void {
    const values = this.#values.get(from.key);
    this.#values.delete(from.key);
    if (values && to) this.#values.set(to.key, values);
  }
}
