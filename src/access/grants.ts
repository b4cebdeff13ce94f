/** A rule, as it applies to one caller: which entries it covers, and which of their attributes. */

import type { AccessRule } from '../config/sections/auth-grants.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { quote, SetupError } from '../common/errors.js';
import { ALWAYS, and, equal, type Filter, or } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import { parseFilter } from '../ldap/parse-filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Vendor } from '../ldap/vendors.js';
import type { AttributeCatalog } from '../model/attribute-catalog.js';
import { attributesInRuleFilter } from './rule-filter-attributes.js';
import { fillDn, fillFilter, type PlaceholderValues } from '../auth/placeholders.js';

/** These attributes count an entry's children, including hidden ones, so a rule grants them only by naming them. */
const CHILD_COUNT_ATTRIBUTES = [
  'hasSubordinates',
  'numSubordinates',
  'subordinateCount',
  'msDS-Approx-Immed-Subordinates',
  'tombstoneNumSubordinates',
];

/**
 * The relation that an entry must have to the caller for a grant to cover it. `self`: it is the caller's own entry.
 * `manager`: the caller is in its chain of managers. `any`: no relation is needed.
 */
export type Relation = 'any' | 'self' | 'manager';

export interface Grant {
  /** The rule's position in `auth.rules`, counted from 1. */
  readonly rule: number;
  readonly can: AccessRule['can'];
  readonly relation: Relation;
  /** The subtrees that the grant is limited to. Empty means the whole directory. */
  readonly under: readonly Dn[];
  /** The rule's `classes` and `filter` together. */
  readonly filter: Filter;
  /** The DNs of the rule's excepted groups. `coversEntry` does not test them: see excepted-members.ts. */
  readonly exceptMembersOf: readonly string[];
  /** Whether the DN is within `under`. */
  coversDn(dn: Dn): boolean;
  /** Whether the entry is within `under` and matches `filter`. The relation is checked separately. */
  coversEntry(entry: Entry): boolean;
  /** Whether the rule's `attributes` and `except` leave this attribute in. */
  includes(type: AttributeType): boolean;
  /** Like `includes`, but only if the rule lists the attribute in `attributes`. */
  includesByName(type: AttributeType): boolean;
}

/** Fills in a rule's placeholders for one caller. Undefined if the caller lacks a username or DN that it needs. */
export function compileGrant(
  rule: AccessRule,
  index: number,
  grantee: { relation: Relation; names: PlaceholderValues },
  catalog: AttributeCatalog,
): Grant | undefined {
  const { subschema } = catalog;
  const setting = `auth.rules[${index}]`;
  const classes = rule.classes.map((name) => catalog.classInSetting(name, `${setting}.classes`));
  const included =
    rule.attributes && new Set(withSubtypes(rule.attributes, catalog, `${setting}.attributes`));
  const excepted = new Set(catalog.withDerived(withSubtypes(rule.except, catalog, `${setting}.except`)));
  for (const type of catalog.attributes(CHILD_COUNT_ATTRIBUTES)) if (!included?.has(type)) excepted.add(type);

  const under = rule.under.flatMap((text) => fillDn(text, grantee.names, subschema) ?? []);
  const ruleFilter =
    rule.filter === undefined ? ALWAYS : fillFilter(parseFilter(rule.filter), grantee.names, subschema);
  if (!ruleFilter || under.length < rule.under.length) return undefined;
  const filter = and([
    classes.length === 0 ? ALWAYS : or(classes.map(({ name }) => equal('objectClass', name))),
    ruleFilter,
  ]);
  const matches = matcher(filter, subschema);
  const coversDn = (dn: Dn): boolean => under.length === 0 || under.some((root) => dn.isWithin(root));
  return {
    rule: index + 1,
    can: rule.can,
    relation: grantee.relation,
    under,
    filter,
    exceptMembersOf: rule.exceptMembersOf,
    coversDn,
    coversEntry: (entry) => coversDn(entry.dn) && matches(entry),
    includes: (type) => (included?.has(type) ?? true) && !excepted.has(type),
    includesByName: (type) => included?.has(type) === true && !excepted.has(type),
  };
}

function withSubtypes(names: readonly string[], catalog: AttributeCatalog, setting: string): AttributeType[] {
  return names.flatMap((name) => {
    // A rule may name a secret, such as userPassword, because changePassword can write it.
    const known = catalog.subschema.attribute(name);
    const type = known?.secret ? known : catalog.attributeInSetting(name, setting);
    return [type, ...type.subtypes];
  });
}

export function limitsReadsByMembership({ can, exceptMembersOf }: AccessRule): boolean {
  return exceptMembersOf.length > 0 && can.includes('read');
}

/** The attributes needed to evaluate the rules on an entry. */
export function attributesRequiredByRules(
  rules: readonly AccessRule[],
  catalog: AttributeCatalog,
  vendor: Vendor,
): AttributeType[] {
  return rules.flatMap((rule, index) => {
    const setting = `auth.rules[${index}]`;
    const implied = [
      'objectClass',
      ...(rule.to.includes('manager') ? ['manager'] : []),
      ...(limitsReadsByMembership(rule) ? [vendor.idAttribute] : []),
    ];
    return [
      ...implied.map((name) => catalog.attributeInSetting(name, setting)),
      ...attributesInRuleFilter(rule.filter, `${setting}.filter`, { catalog, vendor }),
    ].flatMap((type) => {
      if (!catalog.hidden.has(type))
        return [type, ...type.subtypes.filter((each) => !catalog.hidden.has(each))];
      throw new SetupError(
        `${setting} depends on ${quote(type.name)}, which hide.attributes hides from the rules too. Put it in the rules' "except" instead.`,
      );
    });
  });
}
