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
type OpenDirectory = (options: { fresh: boolean; bindIdentity?: BindIdentity }) => Directory;

/** How to find the accounts that have a name. */
interface AccountLookup {
  readonly name: string;
  readonly filter: Filter;
  /** The part of `filter` that says that the entry holds the name. */
  readonly nameFilter: Filter;
  /** If several entries match, each of these in turn narrows them down, unless it would leave none. */
  readonly precedence: readonly Filter[];
}

export class Accounts {
  readonly isDisabled: (entry: Entry) => boolean;
  private readonly model: Model;
  private readonly openDirectory: OpenDirectory;
  private readonly dnPattern: string | undefined;
  private readonly userFilter: Filter | undefined;
  /** The terms of `userFilter` that hold the name. */
  private readonly nameTerms: Filter;
  private readonly compatTrees: readonly Dn[];
  private readonly domains: ReadonlySet<string>;
  private readonly idKeys: readonly string[];
  /** Not the model's: `hide.attributes` must not be able to hide that an account is disabled. */
  private readonly attributeList: AttributeList;

  constructor(model: Model, { auth, ldap }: Settings, openDirectory: OpenDirectory) {
    const { subschema, serverInfo, disabled, attributesFor } = model;
    const defined = (names: readonly string[]): string[] =>
      names.flatMap((name) => subschema.attribute(name)?.name ?? []);
    const ids = defined([serverInfo.vendor.idAttribute, ...ID_ATTRIBUTES, ...CREATED_AT]);
    this.isDisabled = disabled.matches;
    this.model = model;
    this.openDirectory = openDirectory;
    this.dnPattern = auth.login?.userDnPattern;
    this.userFilter = auth.login?.userFilter === undefined ? undefined : parseFilter(auth.login.userFilter);
    this.nameTerms = mapTerms(this.userFilter ?? NEVER, (term, negated) => {
      if (hasPlaceholder(printFilter(term))) return term;
      return negated ? NEVER : ALWAYS;
    });
    this.compatTrees = compatTrees(model.baseDns);
    this.domains = domainsOf(serverInfo, ldap.bindDn);
    this.idKeys = ids.map((name) => subschema.keyOf(name));
    this.attributeList = attributeListFor([
      ...['objectClass', ...ids],
      ...attributesFor.username.map(({ name }) => name),
      ...defined([
        ...ADDRESS_ATTRIBUTES,
        ...termsOf(this.nameTerms).flatMap(({ attribute }) => attribute ?? []),
      ]).filter((name) => !serverInfo.vendor.computedAttributes.includes(name)),
      ...disabled.attributes.map(({ name }) => name),
    ]);
    this.checkSettings();
  }

  /** What stands for a name with no account in rate limits. */
  foldName(name: string): string {
    return foldedName(name, this.model.subschema);
  }

  stripDomain(name: string): string {
    return bareName(name, this.domains);
  }

  /** Where `userDnPattern` puts this name. */
  dnFromPattern(name: string): Dn | null {
    if (this.dnPattern === undefined) return null;
    return (
      fillDn(this.dnPattern, { username: this.stripDomain(name), dn: null }, this.model.subschema) ?? null
    );
  }

  /** The accounts that may log in with a password under this name. Two stand for any more. */
  findForLogin(name: string, fresh: boolean): MaybePromise<Account[]> {
    return this.findConfigured(name, { fresh, hasPassword: true });
  }

  /** Likewise for a name that someone else vouches for. That it may not log in must not hide that it is disabled. */
  findByAssertedName(name: string): MaybePromise<Account[]> {
    const isDefault = this.dnPattern === undefined && this.userFilter === undefined;
    return andThen(this.findConfigured(name, { fresh: false, hasPassword: false }), (found) =>
      found.length > 0 || isDefault ? found : this.find(this.defaultLookup(name, false), false),
    );
  }

  /** The account at a DN, if it may still log in under this name as far as `userFilter` goes. */
  findAtDn(dn: Dn, name: string, options: Parameters<OpenDirectory>[0]): MaybePromise<Account | undefined> {
    const directory = this.openDirectory(options);
    const attributeList = this.attributeList;
    const results = this.userFilter
      ? andThen(
          directory.search({
            base: dn,
            scope: 'base',
            filter: this.fillUsername(this.userFilter, name),
            attributeList,
            limit: 1,
          }),
          ({ entries }) => entries,
        )
      : directory.read([dn], attributeList);
    return andThen(results, ([entry]) => (entry instanceof Entry ? this.toAccount(entry, name) : undefined));
  }

  /** Finds a name in the way that `auth.login` sets. */
  private findConfigured(
    name: string,
    { fresh, hasPassword }: { fresh: boolean; hasPassword: boolean },
  ): MaybePromise<Account[]> {
    if (this.dnPattern !== undefined) {
      const dn = this.dnFromPattern(name);
      return dn ? andThen(this.findAtDn(dn, name, { fresh }), (account) => (account ? [account] : [])) : [];
    }
    const defaults = this.defaultLookup(name, hasPassword);
    if (!this.userFilter) return this.find(defaults, fresh);
    const filter = this.fillUsername(this.userFilter, name);
    return this.find({ ...defaults, filter, nameFilter: this.fillUsername(this.nameTerms, name) }, fresh);
  }

  private fillUsername(userFilter: Filter, name: string): Filter {
    const usernames = [...new Set([name, this.stripDomain(name)])];
    return or(
      usernames.flatMap(
        (username) => fillFilter(userFilter, { username, dn: null }, this.model.subschema) ?? [],
      ),
    );
  }

  private defaultLookup(name: string, hasPassword: boolean): AccountLookup {
    const { principalName, username, mail, bareUsername } = nameFilters(
      name,
      this.stripDomain(name),
      this.model,
    );
    const nameFilter = or([username, bareUsername, mail, principalName]);
    // A wrong choice between `mail` and a username fails the bind. With no password, it would be another identity.
    const precedence = hasPassword ? [principalName, username, mail, bareUsername] : [principalName];
    return {
      name,
      filter: and([this.model.classes.filterFor('Person'), nameFilter]),
      nameFilter,
      precedence: precedence.filter((filter) => filter !== NEVER),
    };
  }

  private find(lookup: AccountLookup, fresh: boolean): MaybePromise<Account[]> {
    const narrow = (found: Account[], current: AccountLookup): MaybePromise<Account[]> => {
      const [preferred, ...precedence] = current.precedence;
      if (found.length <= 1 || !preferred) return found;
      const { name, filter, nameFilter } = current;
      const next = {
        name,
        filter: and([filter, preferred]),
        nameFilter: and([nameFilter, preferred]),
        precedence,
      };
      return andThen(this.search(next, fresh), (fewer) =>
        fewer.length > 0 ? narrow(fewer, next) : narrow(found, { ...current, precedence }),
      );
    };
    return andThen(this.search(lookup, fresh), (found) => narrow(found, lookup));
  }

  private search({ name, filter, nameFilter }: AccountLookup, fresh: boolean): MaybePromise<Account[]> {
    const directory = this.openDirectory({ fresh });
    // Which spellings of an ordinary name are equal is for the server to say: Active Directory ignores accents.
    const hasName = hasMetacharacters(this.stripDomain(name))
      ? matcher(nameFilter, this.model.subschema)
      : () => true;
    const isInCompatTree = ({ dn }: Entry): boolean => this.compatTrees.some((tree) => dn.isWithin(tree));
    const postFilter: PostFilter = {
      hidesEntries: false,
      shown: (entries) => entries.filter((entry) => !isInCompatTree(entry) && hasName(entry)),
      mayMention: () => true,
    };
    const results = mapAll(this.model.baseDns, (base) =>
      searchWithPostFilter(
        (limit) => directory.search({ base, scope: 'sub', filter, attributeList: this.attributeList, limit }),
        2,
        postFilter,
      ),
    );
    return andThen(results, (all) =>
      all.flatMap(({ entries }) => entries.map((entry) => this.toAccount(entry, name))),
    );
  }

  private toAccount(entry: Entry, name: string): Account {
    const { attributesFor, subschema } = this.model;
    const [id = ''] = this.idKeys.flatMap((key) => entry.values(key));
    const [username = this.stripDomain(name)] = attributesFor.username.flatMap(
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
  private checkSettings(): void {
    const { catalog, baseDns } = this.model;
    for (const { attribute } of this.userFilter ? termsOf(this.userFilter) : []) {
      if (attribute !== undefined) catalog.attributeInSetting(attribute, 'auth.login.userFilter');
    }
    if (this.dnPattern !== undefined && !baseDns.some((base) => this.dnFromPattern('name')?.isWithin(base))) {
      const bases = baseDns.map(({ text }) => quote(text)).join(' or ');
      throw new SetupError(`auth.login.userDnPattern must lie under ${bases}. Change it, or ldap.baseDn.`);
    }
  }
}
