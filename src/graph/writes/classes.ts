/** Works out the object classes that an entry needs for the attributes that are written to it. */

import { DirgraphError, quote } from '../../common/errors.js';
import { allows } from '../../ldap/object-classes.js';
import type { AttributeType, ObjectClass } from '../../ldap/subschema.js';
import { attributesAllowedBy } from '../../model/allowed-attributes.js';
import type { ClassType } from '../../model/classes.js';
import { GROUP_CLASSES } from '../../model/conventions.js';
import type { Model } from '../../model/model.js';

/** The structural classes that usually go with `posixAccount`, or with an auxiliary `posixGroup`, preferred first. */
const STRUCTURAL_CLASSES = {
  Person: ['user', 'account', 'inetOrgPerson'],
  Group: ['groupOfMembers', 'group', 'groupOfNames'],
  Entry: [],
};

interface ClassRequirements {
  readonly existing: readonly string[];
  readonly requested: readonly string[];
  readonly attributes: readonly AttributeType[];
}

/**
 * The classes to add to an entry: those requested, plus auxiliary classes for any attributes that would otherwise not
 * be allowed. Superclasses are included, and classes that the entry already has are left out.
 */
export function classesToAdd(model: Model, type: ClassType | undefined, needs: ClassRequirements): string[] {
  const { subschema, catalog } = model;
  const added = needs.requested.map((name) => {
    const objectClass = subschema.objectClass(name);
    if (objectClass) return objectClass;
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `The directory has no class ${quote(name)}. Check objectClass.`,
    );
  });
  const allowed = attributesAllowedBy([...needs.existing, ...needs.requested], subschema);
  let disallowed = needs.attributes.filter((attribute) => !allowed.has(attribute));
  const candidates = type && disallowed.length > 0 ? auxiliariesOf(model, type) : [];
  for (;;) {
    const countAllowed = (each: ObjectClass): number => disallowed.filter((one) => allows(each, one)).length;
    const [best] = candidates
      .filter((each) => countAllowed(each) > 0)
      .sort((a, b) => countAllowed(b) - countAllowed(a));
    // No class allows the remaining attributes. The server will refuse the write, and name the attribute.
    if (!best) break;
    added.push(best);
    disallowed = disallowed.filter((attribute) => !allows(best, attribute));
  }
  const existing = new Set(catalog.classes(needs.existing).flatMap(({ lineage }) => [...lineage]));
  const lineages = added.flatMap(({ lineage }) =>
    [...lineage].sort((a, b) => a.lineage.size - b.lineage.size),
  );
  return [...new Set(lineages)].filter((each) => !existing.has(each)).map(({ name }) => name);
}

/** The structural class for a new entry of an auxiliary class's type. Empty if `named` already includes one. */
export function structuralClassFor(
  { catalog }: Model,
  type: ClassType,
  { named, attributes }: { named: readonly string[]; attributes: readonly AttributeType[] },
): string[] {
  if (catalog.classes(named).some(({ kind }) => kind === 'structural')) return [];
  const others = attributes.filter((attribute) => !allows(type.objectClass, attribute));
  const structurals = catalog.classes(STRUCTURAL_CLASSES[type.implements]);
  const structural =
    structurals.find((each) => others.every((attribute) => allows(each, attribute))) ?? structurals[0];
  if (structural) return [structural.name];
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${type.objectClass.name} is not a structural class, and an entry needs one. Name it in objectClass.`,
  );
}

/** The auxiliary classes that contribute fields to the type: exposed ones first, then the smallest. */
function auxiliariesOf({ subschema, catalog, classes }: Model, type: ClassType): ObjectClass[] {
  const exposed = classes.types
    .filter((each) => each.implements === type.implements)
    .map((each) => each.objectClass);
  const ofGroups = type.implements === 'Group' ? [] : catalog.classes(GROUP_CLASSES);
  const contributing = subschema.objectClasses
    .filter(({ must, may }) => [...must, ...may].every((attribute) => type.attributes.has(attribute)))
    .sort((a, b) => a.must.length + a.may.length - b.must.length - b.may.length);
  return [...(type.implements === 'Entry' ? [] : exposed), ...contributing].filter(
    (each) => each.kind === 'auxiliary' && !ofGroups.includes(each),
  );
}
