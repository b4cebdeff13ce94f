/** Finds the entry behind a name, and tells whether it may still be used. */

import type { Settings } from '../../config/settings.js';
import type { Directory } from '../../directory/directory.js';
import { after, mapAll, type MaybePromise } from '../../directory/maybe-promise.js';
import { select, type Selection } from '../../directory/selection.js';
import type { Actor } from '../../directory/source.js';
import { chiefValue } from '../../graph/values.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { quote, SetupError } from '../../ldap/errors.js';
import { type Filter, or, termsOf } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import { CREATED_AT, ID_ATTRIBUTES } from '../../model/conventions.js';
import type { Model } from '../../model/model.js';
import { fillDn, fillFilter } from '../placeholders.js';
import { bareName, domainsOf, usualFilter } from './usernames.js';

export interface Account {
  readonly dn: Dn;
  /** Differs for a new entry at the same DN. */
  readonly id: string;
  readonly username: string;
  readonly disabled: boolean;
}

/** A directory that never answers past a TTL. */
type OpenDirectory = (call: { fresh: boolean; actor?: Actor }) => Directory;

export class Accounts {
  readonly isDisabled: (entry: Entry) => boolean;
  readonly #model: Model;
  readonly #open: OpenDirectory;
  readonly #pattern: string | undefined;
  readonly #template: Filter | undefined;
  readonly #domains: ReadonlySet<string>;
  readonly #idKeys: readonly string[];
  /** Not the model's: `hide.attributes` must not be able to hide that an account is disabled. */
  readonly #selection: Selection;

  constructor(model: Model, { auth, ldap }: Settings, open: OpenDirectory) {
    const { subschema, description, disabled, attributesFor } = model;
    const defined = (names: readonly string[]): string[] =>
      names.flatMap((name) => subschema.attribute(name)?.name ?? []);
    const ids = defined([description.vendor.idAttribute, ...ID_ATTRIBUTES, ...CREATED_AT]);
    this.isDisabled = matcher(disabled, subschema);
    this.#model = model;
    this.#open = open;
    this.#pattern = auth.login?.userDnPattern;
    this.#template = auth.login?.userFilter === undefined ? undefined : parseFilter(auth.login.userFilter);
    this.#domains = domainsOf(description, ldap.bindDn);
    this.#idKeys = ids.map((name) => subschema.keyOf(name));
    this.#selection = select([
      ...['objectClass', ...ids],
      ...attributesFor.username.map(({ name }) => name),
      ...defined(termsOf(disabled).flatMap(({ attribute }) => attribute ?? [])),
    ]);
    this.#checkSettings();
  }

  bare(name: string): string {
    return bareName(name, this.#domains);
  }

  /** Where `userDnPattern` puts this name. */
  dnOf(name: string): Dn | null {
    if (this.#pattern === undefined) return null;
    return fillDn(this.#pattern, { username: this.bare(name), dn: null }, this.#model.subschema) ?? null;
  }

  /** The accounts that may log in under this name. Two stand for any more. */
  forLogin(name: string, fresh: boolean): MaybePromise<Account[]> {
    if (this.#pattern === undefined) return this.#search(name, this.#loginFilter(name), fresh);
    const dn = this.dnOf(name);
    return dn ? after(this.at(dn, name, { fresh }), (account) => (account ? [account] : [])) : [];
  }

  /** Likewise for a name that someone else vouches for. That it may not log in must not hide that it is disabled. */
  named(name: string): MaybePromise<Account[]> {
    const isUsual = this.#pattern === undefined && this.#template === undefined;
    return after(this.forLogin(name, false), (found) =>
      found.length > 0 || isUsual ? found : this.#search(name, this.#usualFilter(name), false),
    );
  }

  /** The account at a DN, if it may still log in under this name as far as `userFilter` goes. */
  at(dn: Dn, name: string, call: Parameters<OpenDirectory>[0]): MaybePromise<Account | undefined> {
    const directory = this.#open(call);
    const selection = this.#selection;
    const readings = this.#template
      ? after(
          directory.search({ base: dn, scope: 'base', filter: this.#loginFilter(name), selection, limit: 1 }),
          ({ entries }) => entries,
        )
      : directory.read([dn], selection);
    return after(readings, ([entry]) => (entry instanceof Entry ? this.#accountOf(entry, name) : undefined));
  }

  #loginFilter(name: string): Filter {
    const template = this.#template;
    if (!template) return this.#usualFilter(name);
    const usernames = [...new Set([name, this.bare(name)])];
    return or(
      usernames.flatMap(
        (username) => fillFilter(template, { username, dn: null }, this.#model.subschema) ?? [],
      ),
    );
  }

  #usualFilter(name: string): Filter {
    return usualFilter(name, this.bare(name), this.#model);
  }

  #search(name: string, filter: Filter, fresh: boolean): MaybePromise<Account[]> {
    const directory = this.#open({ fresh });
    const answers = mapAll(this.#model.baseDns, (base) =>
      directory.search({ base, scope: 'sub', filter, selection: this.#selection, limit: 2 }),
    );
    return after(answers, (all) =>
      all.flatMap(({ entries }) => entries.map((entry) => this.#accountOf(entry, name))),
    );
  }

  #accountOf(entry: Entry, name: string): Account {
    const { attributesFor, subschema } = this.#model;
    const [id = ''] = this.#idKeys.flatMap((key) => entry.values(key));
    const [username = this.bare(name)] = attributesFor.username.flatMap(
      (type) => chiefValue(entry, type, entry.values(type.key), subschema) ?? [],
    );
    return {
      dn: entry.dn,
      id: typeof id === 'string' ? id : id.toString('hex'),
      username: username.toString(),
      disabled: this.isDisabled(entry),
    };
  }

  /** Either slip would only ever show as a wrong password. */
  #checkSettings(): void {
    const { vocabulary, baseDns } = this.#model;
    for (const { attribute } of this.#template ? termsOf(this.#template) : []) {
      if (attribute !== undefined) vocabulary.attributeInSetting(attribute, 'auth.login.userFilter');
    }
    if (this.#pattern !== undefined && !baseDns.some((base) => this.dnOf('name')?.isWithin(base))) {
      const bases = baseDns.map(({ text }) => quote(text)).join(' or ');
      throw new SetupError(`auth.login.userDnPattern must lie under ${bases}. Change it, or ldap.baseDn.`);
    }
  }
}
