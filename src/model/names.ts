/** Derives GraphQL names from LDAP names. They depend on the subschema alone, not on which classes are in use. */

import type { ObjectClass } from '../ldap/subschema.js';
import { BUILT_IN_QUERIES, BUILT_IN_TYPES, TYPE_NAME_ENDINGS } from './conventions.js';

export function isGraphqlName(name: string): boolean {
  return /^(?!__)[A-Za-z_]\w*$/.test(name);
}

/** `door-code` is `doorCode`, `2faSeed` is `_2faSeed`, and the bare OID `1.2.3` is `oid_1_2_3`. */
export function graphqlName(ldapName: string): string {
  if (/^[\d.]+$/.test(ldapName)) return `oid_${ldapName.replaceAll('.', '_')}`;
  const name = ldapName.replace(/\W+(\w?)/g, (_all, next: string) => next.toUpperCase()).replace(/^_+/, '_');
  return isGraphqlName(name) ? name : `_${name}`;
}

/**
 * The order in which to claim names: those that are already valid in GraphQL first. The rest makes it deterministic.
 */
export function inClaimOrder<T extends { readonly name: string }>(definitions: readonly T[]): T[] {
  return definitions.toSorted(
    (a, b) =>
      Number(isGraphqlName(b.name)) - Number(isGraphqlName(a.name)) ||
      a.name.length - b.name.length ||
      (a.name < b.name ? -1 : 1),
  );
}

/** A set of names in which each can be claimed once. */
export class Namespace {
  private readonly taken: Set<string>;

  constructor(
    reserved: Iterable<string>,
    private readonly suffix: string,
  ) {
    this.taken = new Set(reserved);
  }

  /** Claims the first free name of `wanted`, `wanted` + suffix, `wanted` + suffix + number, with its derived names. */
  claim(wanted: string, derivedNames: (name: string) => string[] = (name) => [name]): string {
    for (let attempt = 0; ; attempt++) {
      const name = attempt === 0 ? wanted : `${wanted}${this.suffix}${attempt === 1 ? '' : attempt}`;
      const needed = derivedNames(name);
      if (needed.some((each) => this.taken.has(each))) continue;
      for (const each of needed) this.taken.add(each);
      return name;
    }
  }
}

export interface ClassNames {
  /** `InetOrgPerson` */
  readonly name: string;
  /** `inetOrgPerson` */
  readonly lookup: string;
  /** `allInetOrgPerson` */
  readonly list: string;
}

/** Every type and root field that is named after a class. */
export function coordinatesOf({ name, lookup, list }: ClassNames): string[] {
  const rootFields = [`Query.${lookup}`, `Query.${list}`, `Mutation.create${name}`, `Mutation.update${name}`];
  return [...TYPE_NAME_ENDINGS.map((ending) => name + ending), ...rootFields];
}

export function nameClasses(classes: readonly ObjectClass[]): Map<ObjectClass, ClassNames> {
  const namespace = new Namespace(
    [...BUILT_IN_TYPES, ...BUILT_IN_QUERIES.map((name) => `Query.${name}`)],
    'Entry',
  );
  return new Map(
    inClaimOrder(classes).map((objectClass) => {
      const claimed = namespace.claim(graphqlName(objectClass.name), (candidate) =>
        coordinatesOf(namesFrom(candidate)),
      );
      return [objectClass, namesFrom(claimed)];
    }),
  );
}

export function namesFrom(base: string): ClassNames {
  const name = base.charAt(0).toUpperCase() + base.slice(1);
  return {
    name,
    lookup: base.replace(/^[A-Z](?![A-Z])/, (first) => first.toLowerCase()),
    list: `all${name}`,
  };
}
