/** Finds the entry behind a name, and tells whether it may still be used. */

import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { BindIdentity } from '../directory/source.js';
import { primaryValue } from '../graph/values.js';
import type { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import { quote, SetupError } from '../common/errors.js';
import { ALWAYS, and, type Filter, mapTerms, NEVER, or, termsOf } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import { parseFilter } from '../ldap/parse-filter.js';
import { printFilter } from '../ldap/print-filter.js';
import { compatTrees } from '../model/accounts.js';
import { CREATED_AT, ID_ATTRIBUTES } from '../model/conventions.js';
import type { Model } from '../model/model.js';
import { fillDn, fillFilter, hasPlaceholder } from './placeholders.js';
import { searchWithPostFilter, type PostFilter } from '../directory/post-filter.js';
import {
  ADDRESS_ATTRIBUTES,
  bareName,
  domainsOf,
  foldedName,
  hasMetacharacters,
  nameFilters,
} from './usernames.js';

export interface Account {
  readonly dn: Dn;
  /** Differs for a new entry at the same DN. */
  readonly id: string;
  readonly username: string;
  readonly disabled: boolean;
}

/** A directory that never answers past a TTL. */
type OpenDirectory = (call: { fresh: boolean; bindIdentity?: BindIdentity }) => Directory;

/** How to find the accounts that have a name. */
interface Lookup {
  readonly name: string;
  readonly filter: Filter;
  /** The part of `filter` that says that the entry holds the name. */
  readonly holdsName: Filter;
  /** If several entries match, each of these in turn narrows them down, unless it would leave none. */
  readonly precedence: readonly Filter[];
}

export class Accounts {
  readonly isDisabled: (entry: Entry) => boolean;
  readonly #model: Model;
  readonly #open: OpenDirectory;
  readonly #pattern: string | undefined;
  readonly #template: Filter | undefined;
  /** The terms of `userFilter` that hold the name. */
  readonly #nameTemplate: Filter;
  readonly #compatTrees: readonly Dn[];
  readonly #domains: ReadonlySet<string>;
  readonly #idKeys: readonly string[];
  /** Not the model's: `hide.attributes` must not be able to hide that an account is disabled. */
  readonly #attributeList: AttributeList;

  constructor(model: Model, { auth, ldap }: Settings, open: OpenDirectory) {
    const { subschema, serverInfo, disabled, attributesFor } = model;
    const defined = (names: readonly string[]): string[] =>
      names.flatMap((name) => subschema.attribute(name)?.name ?? []);
    const ids = defined([serverInfo.vendor.idAttribute, ...ID_ATTRIBUTES, ...CREATED_AT]);
    this.isDisabled = disabled.matches;
    this.#model = model;
    this.#open = open;
    this.#pattern = auth.login?.userDnPattern;
    this.#template = auth.login?.userFilter === undefined ? undefined : parseFilter(auth.login.userFilter);
    this.#nameTemplate = mapTerms(this.#template ?? NEVER, (term, negated) => {
      if (hasPlaceholder(printFilter(term))) return term;
      return negated ? NEVER : ALWAYS;
    });
    this.#compatTrees = compatTrees(model.baseDns);
    this.#domains = domainsOf(serverInfo, ldap.bindDn);
    this.#idKeys = ids.map((name) => subschema.keyOf(name));
    this.#attributeList = attributeListFor([
      ...['objectClass', ...ids],
      ...attributesFor.username.map(({ name }) => name),
      ...defined([
        ...ADDRESS_ATTRIBUTES,
        ...termsOf(this.#nameTemplate).flatMap(({ attribute }) => attribute ?? []),
      ]).filter((name) => !serverInfo.vendor.computedAttributes.includes(name)),
      ...disabled.attributes.map(({ name }) => name),
    ]);
    this.#checkSettings();
  }

  /** What stands for a name with no account in rate limits. */
  folded(name: string): string {
    return foldedName(name, this.#model.subschema);
  }

  bare(name: string): string {
    return bareName(name, this.#domains);
  }

  /** Where `userDnPattern` puts this name. */
  dnOf(name: string): Dn | null {
    if (this.#pattern === undefined) return null;
    return fillDn(this.#pattern, { username: this.bare(name), dn: null }, this.#model.subschema) ?? null;
  }

  /** The accounts that may log in with a password under this name. Two stand for any more. */
  forLogin(name: string, fresh: boolean): MaybePromise<Account[]> {
    return this.#configured(name, { fresh, hasPassword: true });
  }

  /** Likewise for a name that someone else vouches for. That it may not log in must not hide that it is disabled. */
  named(name: string): MaybePromise<Account[]> {
    const isUsual = this.#pattern === undefined && this.#template === undefined;
    return andThen(this.#configured(name, { fresh: false, hasPassword: false }), (found) =>
      found.length > 0 || isUsual ? found : this.#find(this.#usualLookup(name, false), false),
    );
  }

  /** The account at a DN, if it may still log in under this name as far as `userFilter` goes. */
  at(dn: Dn, name: string, call: Parameters<OpenDirectory>[0]): MaybePromise<Account | undefined> {
    const directory = this.#open(call);
    const attributeList = this.#attributeList;
    const results = this.#template
      ? andThen(
          directory.search({
            base: dn,
            scope: 'base',
            filter: this.#filled(this.#template, name),
            attributeList,
            limit: 1,
          }),
          ({ entries }) => entries,
        )
      : directory.read([dn], attributeList);
    return andThen(results, ([entry]) => (entry instanceof Entry ? this.#accountOf(entry, name) : undefined));
  }

  /** Finds a name in the way that `auth.login` sets. */
  #configured(
    name: string,
    { fresh, hasPassword }: { fresh: boolean; hasPassword: boolean },
  ): MaybePromise<Account[]> {
    if (this.#pattern !== undefined) {
      const dn = this.dnOf(name);
      return dn ? andThen(this.at(dn, name, { fresh }), (account) => (account ? [account] : [])) : [];
    }
    const usual = this.#usualLookup(name, hasPassword);
    if (!this.#template) return this.#find(usual, fresh);
    const filter = this.#filled(this.#template, name);
    return this.#find({ ...usual, filter, holdsName: this.#filled(this.#nameTemplate, name) }, fresh);
  }

  #filled(template: Filter, name: string): Filter {
    const usernames = [...new Set([name, this.bare(name)])];
    return or(
      usernames.flatMap(
        (username) => fillFilter(template, { username, dn: null }, this.#model.subschema) ?? [],
      ),
    );
  }

  #usualLookup(name: string, hasPassword: boolean): Lookup {
    const { principalName, username, mail, bareUsername } = nameFilters(name, this.bare(name), this.#model);
    const holdsName = or([username, bareUsername, mail, principalName]);
    // A wrong choice between `mail` and a username fails the bind. With no password, it would be another identity.
    const precedence = hasPassword ? [principalName, username, mail, bareUsername] : [principalName];
    return {
      name,
      filter: and([this.#model.classes.filterFor('Person'), holdsName]),
      holdsName,
      precedence: precedence.filter((filter) => filter !== NEVER),
    };
  }

  #find(lookup: Lookup, fresh: boolean): MaybePromise<Account[]> {
    const narrowed = (found: Account[], current: Lookup): MaybePromise<Account[]> => {
      const [preferred, ...precedence] = current.precedence;
      if (found.length <= 1 || !preferred) return found;
      const { name, filter, holdsName } = current;
      const next = {
        name,
        filter: and([filter, preferred]),
        holdsName: and([holdsName, preferred]),
        precedence,
      };
      return andThen(this.#search(next, fresh), (fewer) =>
        fewer.length > 0 ? narrowed(fewer, next) : narrowed(found, { ...current, precedence }),
      );
    };
    return andThen(this.#search(lookup, fresh), (found) => narrowed(found, lookup));
  }

  #search({ name, filter, holdsName }: Lookup, fresh: boolean): MaybePromise<Account[]> {
    const directory = this.#open({ fresh });
    // Which spellings of an ordinary name are equal is for the server to say: Active Directory ignores accents.
    const hasName = hasMetacharacters(this.bare(name))
      ? matcher(holdsName, this.#model.subschema)
      : () => true;
    const isCopy = ({ dn }: Entry): boolean => this.#compatTrees.some((tree) => dn.isWithin(tree));
    const postFilter: PostFilter = {
      hidesEntries: false,
      shown: (entries) => entries.filter((entry) => !isCopy(entry) && hasName(entry)),
      mayMention: () => true,
    };
    const answers = mapAll(this.#model.baseDns, (base) =>
      searchWithPostFilter(
        (limit) =>
          directory.search({ base, scope: 'sub', filter, attributeList: this.#attributeList, limit }),
        2,
        postFilter,
      ),
    );
    return andThen(answers, (all) =>
      all.flatMap(({ entries }) => entries.map((entry) => this.#accountOf(entry, name))),
    );
  }

  #accountOf(entry: Entry, name: string): Account {
    const { attributesFor, subschema } = this.#model;
    const [id = ''] = this.#idKeys.flatMap((key) => entry.values(key));
    const [username = this.bare(name)] = attributesFor.username.flatMap(
      (type) => primaryValue(entry, type, entry.values(type.key), subschema) ?? [],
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
    const { catalog, baseDns } = this.#model;
    for (const { attribute } of this.#template ? termsOf(this.#template) : []) {
      if (attribute !== undefined) catalog.attributeInSetting(attribute, 'auth.login.userFilter');
    }
    if (this.#pattern !== undefined && !baseDns.some((base) => this.dnOf('name')?.isWithin(base))) {
      const bases = baseDns.map(({ text }) => quote(text)).join(' or ');
      throw new SetupError(`auth.login.userDnPattern must lie under ${bases}. Change it, or ldap.baseDn.`);
    }
  }
}
