/** From the name that someone gives to the place in the directory where their account is. */

import type { Description } from '../../directory/source.js';
import { and, equal, type Filter, or } from '../../ldap/filter.js';
import { folded, squeezed } from '../../ldap/string-preparation.js';
import type { Model } from '../../model/model.js';

const LONGEST_NAME = 256;

export function isUsername(name: string): boolean {
  return name.trim() !== '' && name.length <= LONGEST_NAME && !/[\p{Cc}\p{Cs}]/u.test(name);
}

/** Equal for spellings that a directory takes for one name. */
export function foldedName(name: string): string {
  return squeezed(folded(name), 'whole');
}

/** What this directory may be called in `DOMAIN\user` and `user@domain`, in lower case. */
export function domainsOf({ baseDns, whoAmI }: Description, bindDn: string | undefined): Set<string> {
  const fromBases = baseDns.flatMap(({ key }) => {
    const labels = key.split(',').flatMap((rdn) => /^dc=(.+)/.exec(rdn)?.[1] ?? []);
    return labels.length > 0 ? [labels.join('.'), ...labels.slice(0, 1)] : [];
  });
  // Active Directory answers "Who am I?" with its NetBIOS name, which need not be like its DNS name.
  const fromBinds = [whoAmI, bindDn].flatMap((name) => /^(?:u:)?([^=\\]+)\\/.exec(name ?? '')?.[1] ?? []);
  return new Set([...fromBases, ...fromBinds].map((domain) => domain.toLowerCase()));
}

/** The name without its domain. Another domain's stays whole: its `ada` is not ours. */
export function bareName(name: string, domains: ReadonlySet<string>): string {
  const { domain = '', user = name } =
    (/^(?<domain>[^\\]+)\\(?<user>.+)$/.exec(name) ?? /^(?<user>.+)@(?<domain>[^@]+)$/.exec(name))?.groups ??
    {};
  return domains.has(domain.toLowerCase()) ? user : name;
}

export function usualFilter(name: string, bare: string, model: Model): Filter {
  // Otherwise whoever may edit their own mail could set it to someone's username, and make that ambiguous.
  const addresses = name.includes('@') ? ['mail', 'userPrincipalName'] : [];
  const names = [...new Set([name, bare])];
  return and([
    model.classes.filterFor('Person'),
    or([
      ...model.attributesFor.username.flatMap((type) => names.map((each) => equal(type.name, each))),
      ...addresses.filter((type) => model.subschema.attribute(type)).map((type) => equal(type, name)),
    ]),
  ]);
}
