/** Checks an entry against the schema (RFC 4512, sections 2.3 to 2.5), in the order in which slapd does. */

import { type Entry, withoutOptions } from '../../../ldap/entry.js';
import { allows } from '../../../ldap/object-classes.js';
import type { AttributeType, ObjectClass, Subschema } from '../../../ldap/subschema.js';
import type { Vendor } from '../../../ldap/vendors.js';
import { INFERRED } from '../infer-definitions.js';
import { PASSWORD_KEY } from '../password-store.js';
import { valueKey } from './apply-changes.js';
import { Refusal } from './refusal.js';

/** Passwords are not in entries, but classes require and allow them like any other attribute. */
export interface CheckedEntry {
  readonly entry: Entry;
  readonly hasPassword: boolean;
}

interface Schema {
  readonly subschema: Subschema;
  readonly vendor: Vendor;
}

/** Active Directory's classes require these, but its clients leave them out, because the server fills them in. */
const ACTIVE_DIRECTORY_DEFAULTS = new Set(
  'instancetype ntsecuritydescriptor objectcategory samaccountname grouptype'.split(' '),
);

/**
 * Throws the first violation that the entry did not already have. Files are loaded unchecked, and an entry that was
 * exported without its `sn` should still take a new `title`.
 */
export function checkEntry(after: CheckedEntry, before: CheckedEntry | undefined, schema: Schema): void {
  let earlier: Set<string> | undefined;
  for (const violation of violationsOf(after, before?.entry, schema)) {
    earlier ??= new Set(before && [...violationsOf(before, undefined, schema)].map(({ message }) => message));
    if (!earlier.has(violation.message)) throw violation;
  }
}

/** The most specific of the entry's structural classes. */
export function structuralClassOf(entry: Entry, subschema: Subschema): ObjectClass | undefined {
  return classesOf(entry, subschema)
    .filter(({ kind }) => kind === 'structural')
    .sort((a, b) => b.lineage.size - a.lineage.size)[0];
}

function* violationsOf(checked: CheckedEntry, before: Entry | undefined, schema: Schema): Iterable<Refusal> {
  const { entry } = checked;
  for (const key of entry.keys) {
    if (schema.subschema.attribute(key)?.singleValue && entry.values(key).length > 1)
      yield new Refusal('constraintViolation', `${key}: multiple values`);
  }
  yield* structuralViolations(entry, before, schema.subschema);
  yield* namingViolations(entry, schema.subschema);
  yield* contentViolations(checked, schema);
}

function* structuralViolations(
  entry: Entry,
  before: Entry | undefined,
  subschema: Subschema,
): Iterable<Refusal> {
  if (!entry.has('objectclass')) yield new Refusal('objectClassViolation', 'objectClass');
  const structural = structuralClassOf(entry, subschema);
  if (!structural) {
    yield new Refusal('objectClassViolation', 'no structural object class');
    return;
  }
  // The superclasses of an inferred class are only a guess.
  const declared = classesOf(entry, subschema).filter(
    ({ kind, description }) => kind === 'structural' && description !== INFERRED,
  );
  if (!declared.some(({ lineage }) => declared.every((each) => lineage.has(each))) && declared.length > 0)
    yield new Refusal('objectClassViolation', 'unrelated structural classes');
  const previous = before && structuralClassOf(before, subschema);
  if (previous && previous !== structural) yield new Refusal('objectClassModsProhibited');
}

function* namingViolations(entry: Entry, subschema: Subschema): Iterable<Refusal> {
  for (const { attribute, value } of entry.dn.rdns[0] ?? []) {
    const type = subschema.attribute(attribute);
    const wanted = type?.equality !== undefined && !type.operational && valueKey(type, value, subschema);
    if (!type || !entry.values(type.key).some((held) => valueKey(type, held, subschema) === wanted))
      yield new Refusal('namingViolation', attribute);
  }
}

function* contentViolations(
  { entry, hasPassword }: CheckedEntry,
  { subschema, vendor }: Schema,
): Iterable<Refusal> {
  const classes = classesOf(entry, subschema);
  const held = new Set([...entry.keys.map(withoutOptions), ...(hasPassword ? [PASSWORD_KEY] : [])]);
  const isServerSupplied = ({ key, readOnly }: AttributeType): boolean =>
    readOnly || (vendor.name === 'activeDirectory' && ACTIVE_DIRECTORY_DEFAULTS.has(key));
  for (const type of classes.flatMap(({ must }) => must)) {
    if (!held.has(type.key) && !isServerSupplied(type))
      yield new Refusal('objectClassViolation', `requires attribute '${type.name}'`);
  }
  if (classes.some(({ key }) => key === 'extensibleobject')) return;
  for (const type of subschema.definedAttributes([...held])) {
    if (type.operational || type.readOnly) continue;
    if (!classes.some((objectClass) => allows(objectClass, type)))
      yield new Refusal('objectClassViolation', `'${type.name}' is not allowed`);
  }
}

function classesOf(entry: Entry, subschema: Subschema): ObjectClass[] {
  return entry.texts('objectclass').flatMap((name) => subschema.objectClass(name) ?? []);
}
