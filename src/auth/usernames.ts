/** Parses login names (`ada`, `ada@example.com`, `EXAMPLE\ada`) and builds the filters that find their accounts. */

import type { ServerInfo } from '../directory/source.js';
import { equal, type Filter, NEVER, or } from '../ldap/filter.js';
import { squeezed } from '../ldap/string-preparation.js';
import type { Subschema } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';

const MAX_NAME_LENGTH = 256;

export function isUsername(name: string): boolean {
  return name.trim() !== '' && name.length <= MAX_NAME_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(name);
}

/** A canonical form that is equal for all spellings that a server might treat as one name. */
export function foldedName(name: string, { loose }: Subschema): string {
  return squeezed(loose.folding.caseIgnore(name), 'whole');
}

/** The domain names that refer to this directory in `DOMAIN\user` and `user@domain`, in lower case. */
export function domainsOf({ baseDns, whoAmI }: ServerInfo, bindDn: string | undefined): Set<string> {
  const fromBases = baseDns.flatMap(({ key }) => {
    const labels = key.split(',').flatMap((rdn) => /^dc=(.+)/.exec(rdn)?.[1] ?? []);
    return labels.length > 0 ? [labels.join('.'), ...labels.slice(0, 1)] : [];
  });
  // Active Directory answers "Who am I?" with its NetBIOS name, which may be unrelated to its DNS name.
  const fromBinds = [whoAmI, bindDn].flatMap((name) => /^(?:u:)?([^=\\]+)\\/.exec(name ?? '')?.[1] ?? []);
  return new Set([...fromBases, ...fromBinds].map((domain) => domain.toLowerCase()));
}

/** The parts of `DOMAIN\user` or `user@domain`. Any other name is all `user`. */
export function splitName(name: string): { user: string; domain: string | undefined } {
  const { domain, user = name } =
    (/^(?<domain>[^\\]+)\\(?<user>.+)$/.exec(name) ?? /^(?<user>.+)@(?<domain>[^@]+)$/.exec(name))?.groups ??
    {};
  return { user, domain };
}

/** The name without its domain, if that is one of `domains`. `ada@other.com` is kept whole: it is not our `ada`. */
export function bareName(name: string, domains: ReadonlySet<string>): string {
  const { domain = '', user } = splitName(name);
  return domains.has(domain.toLowerCase()) ? user : name;
}

/** One filter for each attribute in which an entry may have a name. */
export interface NameFilters {
  readonly principalName: Filter;
  readonly username: Filter;
  readonly mail: Filter;
  /** The name without its domain, as a username. */
  readonly bareUsername: Filter;
}

export const ADDRESS_ATTRIBUTES = ['userPrincipalName', 'mail'];

export function nameFilters(name: string, bare: string, { subschema, attributesFor }: Model): NameFilters {
  const asUsername = (text: string): Filter =>
    or(attributesFor.username.map((type) => equal(type.name, text)));
  // Without the test for `@`, a user who can edit their own mail could set it to someone else's username.
  const asAddress = (attribute: string): Filter =>
    name.includes('@') && subschema.attribute(attribute) ? equal(attribute, name) : NEVER;
  return {
    principalName: asAddress('userPrincipalName'),
    username: asUsername(name),
    mail: asAddress('mail'),
    bareUsername: bare === name ? NEVER : asUsername(bare),
  };
}

/**
 * Whether some server may read a character of this name as a wildcard, an escape or filter syntax. GLAuth
 * prints each filter and parses it again, and a directory that is backed by SQL may match with LIKE.
 */
export function hasMetacharacters(name: string): boolean {
  return /[*()\\%?]/.test(name);
}
