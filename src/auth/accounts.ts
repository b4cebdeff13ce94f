/** Finds the account that a username refers to, and whether it is disabled or expired. */

import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { BindIdentity } from '../directory/source.js';
import { primaryValue } from '../graph/values.js';
import { valuesOf } from '../ldap/accounts/profile.js';
import type { SignInBlock } from '../ldap/accounts/sign-in.js';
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

/** When an account may be used. A side with no limit is infinite. */
interface ValidityPeriod {
  readonly validFrom: number;
  readonly expiresAt: number;
}

export interface Account {
  readonly dn: Dn;
  /** The entry's `entryUUID` or equivalent, which distinguishes it from a later entry at the same DN. */
  readonly id: string;
  readonly username: string;
  /** What stops every kind of login, as of when the account was found. Only a bind shows the other blocks. */
  readonly block: SignInBlock | undefined;
  /** Undefined if there is no limit. */
  readonly period: ValidityPeriod | undefined;
}

interface Identifiers {
  readonly id: string;
  /** Undefined if the entry has none. */
  readonly username: string | undefined;
  readonly period: ValidityPeriod | undefined;
}

export function periodBlock(period: ValidityPeriod | undefined): SignInBlock | undefined {
  if (!period) return undefined;
  const now = Date.now();
  if (period.expiresAt <= now) return 'EXPIRED';
  return now < period.validFrom ? 'NOT_YET_VALID' : undefined;
}

/** Opens a directory that never answers from expired entries. */
type OpenDirectory = (options: { fresh: boolean; bindIdentity?: BindIdentity }) => Directory;

/** How to find the accounts that have a name. */
interface AccountLookup {
  readonly name: string;
  readonly filter: Filter;
  /** The part of `filter` that matches the name. */
  readonly nameFilter: Filter;
  /** Tie-breakers for when several entries match. Each is applied in turn, unless it would leave no entry. */
  readonly precedence: readonly Filter[];
  /** Undefined means the service account. */
  readonly bindIdentity?: BindIdentity | undefined;
}

export class Accounts {
  private readonly isDisabled: (entry: Entry) => boolean;
  private readonly model: Model;
  private readonly openDirectory: OpenDirectory;
  private readonly dnPattern: string | undefined;
  private readonly userFilter: Filter | undefined;
  /** `userFilter` reduced to the terms that contain `${username}`. */
  private readonly nameTerms: Filter;
  private readonly compatTrees: readonly Dn[];
  private readonly domains: ReadonlySet<string>;
  private readonly idKeys: readonly string[];
  /** Built from the subschema, not the model, so that `hide.attributes` cannot hide that an account is disabled. */
  private readonly attributeList: AttributeList;
  /** PERF: every request with a token needs these, and they depend on nothing but the entry. */
  private readonly identifiers = new WeakMap<Entry, Identifiers>();

  constructor(model: Model, { auth, ldap }: Settings, openDirectory: OpenDirectory) {
    const { subschema, serverInfo, disabled, signIn, attributesFor } = model;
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
      ...defined([...signIn.profile.attributesFor.validFrom, ...signIn.profile.attributesFor.expiresAt]),
    ]);
    this.checkSettings();
  }

  /** Whether the entry is disabled, or outside its period of validity. */
  isBlocked(entry: Entry): boolean {
    return this.isDisabled(entry) || periodBlock(this.periodOf(entry)) !== undefined;
  }

  /** The canonical form of a name, which is the rate-limit key for a name that has no account. */
  foldName(name: string): string {
    return foldedName(name, this.model.subschema);
  }

  /** `EXAMPLE\ada` and `ada@example.com` become `ada`, if that is this directory's domain. */
  stripDomain(name: string): string {
    return bareName(name, this.domains);
  }

  /** The DN that `userDnPattern` gives for this name. Null if there is no pattern, or the result is not a DN. */
  dnFromPattern(name: string): Dn | null {
    if (this.dnPattern === undefined) return null;
    return (
      fillDn(
        this.dnPattern,
        { username: this.stripDomain(name), dn: null, loginName: name },
        this.model.subschema,
      ) ?? null
    );
  }

  /** The accounts that may log in under this name. The search stops at two, which is enough to show ambiguity. */
  findForLogin(name: string, fresh: boolean): MaybePromise<Account[]> {
    return this.findConfigured(name, { fresh, hasPassword: true });
  }

  /** The accounts that `user@domain` may refer to, searched for as that user. */
  findAsPrincipal(principal: string, password: string): MaybePromise<Account[]> {
    const bindIdentity = { kind: 'user', dn: principal, password } as const;
    return this.find({ ...this.defaultLookup(principal, true), bindIdentity }, true);
  }

  /**
   * The accounts for a name that a JWT or a trusted proxy asserts. If the `auth.login` lookup finds none, the default
   * one is tried: an account that `userFilter` excludes must still be found, so that it is refused if it is disabled.
   */
  findByAssertedName(name: string): MaybePromise<Account[]> {
    const isDefault = this.dnPattern === undefined && this.userFilter === undefined;
    return andThen(this.findConfigured(name, { fresh: false, hasPassword: false }), (found) =>
      found.length > 0 || isDefault ? found : this.find(this.defaultLookup(name, false), false),
    );
  }

  /** The person at a DN that the embedding application asserts, if any. Their username is empty if they have none. */
  findByDn(text: string): MaybePromise<Account[]> {
    const { subschema, baseDns, classes } = this.model;
    const dn = subschema.tryDn(text);
    const isUnder = (bases: readonly Dn[]): boolean => bases.some((base) => dn?.isWithin(base));
    if (!dn || !isUnder(baseDns) || isUnder(this.compatTrees)) return [];
    return andThen(this.openDirectory({ fresh: false }).read([dn], this.attributeList), ([entry]) => {
      return entry instanceof Entry && classes.is(entry, 'Person') ? [this.toAccount(entry, '')] : [];
    });
  }

  /** The account at a DN, provided that it still matches `userFilter` for this name. */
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

  /** Looks a name up as `auth.login` specifies: by DN pattern, by filter, or with the default lookup. */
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
        (username) =>
          fillFilter(userFilter, { username, dn: null, loginName: name }, this.model.subschema) ?? [],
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
    // With a password, choosing the wrong entry only fails the bind. Without one it would give the caller someone
    // else's identity, so only the principal name may break a tie.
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
        ...current,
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

  private search(
    { name, filter, nameFilter, bindIdentity }: AccountLookup,
    fresh: boolean,
  ): MaybePromise<Account[]> {
    const directory = this.openDirectory({ fresh, bindIdentity });
    // The server may have treated metacharacters as wildcards, so such a name is matched again here. Any other name
    // is left to the server's matching: Active Directory ignores accents, for example.
    const hasName = hasMetacharacters(this.stripDomain(name))
      ? matcher(nameFilter, this.model.subschema)
      : () => true;
    const isInCompatTree = ({ dn }: Entry): boolean => this.compatTrees.some((tree) => dn.isWithin(tree));
    const postFilter: PostFilter = {
      hidesEntries: false,
      visibleEntries: (entries) => entries.filter((entry) => !isInCompatTree(entry) && hasName(entry)),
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
    let identifiers = this.identifiers.get(entry);
    if (!identifiers) this.identifiers.set(entry, (identifiers = this.identifiersOf(entry)));
    const { id, username = this.stripDomain(name), period } = identifiers;
    const block = this.isDisabled(entry) ? 'DISABLED' : periodBlock(period);
    return { dn: entry.dn, id, username, block, period };
  }

  private periodOf(entry: Entry): ValidityPeriod | undefined {
    const { signIn, subschema } = this.model;
    const valueOf = valuesOf(entry, subschema);
    const { validFrom, expiresAt } = signIn.profile.stateOf({ valueOf, policy: undefined, now: Date.now() });
    if (typeof (validFrom ?? expiresAt) !== 'number') return undefined;
    return { validFrom: validFrom ?? -Infinity, expiresAt: expiresAt ?? Infinity };
  }

  private identifiersOf(entry: Entry): Identifiers {
    const { attributesFor, subschema } = this.model;
    const [id = ''] = this.idKeys.flatMap((key) => entry.values(key));
    const [username] = attributesFor.username.flatMap(
      (type) => primaryValue(entry, type, entry.values(type.key), subschema) ?? [],
    );
    return {
      id: typeof id === 'string' ? id : id.toString('hex'),
      username: username?.toString(),
      period: this.periodOf(entry),
    };
  }

  /** Catches two mistakes at start-up that would otherwise look like a wrong password on every login. */
  private checkSettings(): void {
    const { catalog, baseDns } = this.model;
    for (const { attribute } of this.userFilter ? termsOf(this.userFilter) : []) {
      if (attribute !== undefined) catalog.attributeInSetting(attribute, 'auth.login.userFilter');
    }
    if (
      this.dnPattern !== undefined &&
      !baseDns.some((base) => this.dnFromPattern('name@domain')?.isWithin(base))
    ) {
      const bases = baseDns.map(({ text }) => quote(text)).join(' or ');
      throw new SetupError(`auth.login.userDnPattern must lie under ${bases}. Change it, or ldap.baseDn.`);
    }
  }
}
