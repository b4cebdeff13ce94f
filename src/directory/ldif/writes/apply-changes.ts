/** Applies the changes of a modify as a server does (RFC 4511, section 4.6; RFC 4525), or refuses them. */

import { Entry, type Value } from '../../../ldap/entry.js';
import { familyOf } from '../../../ldap/matching-rules.js';
import { isInteger, type Modification, namingChanges } from '../../../ldap/modifications.js';
import type { AttributeType, Subschema } from '../../../ldap/subschema.js';
import { bytesOf } from '../../../ldap/syntaxes.js';
import type { Add } from '../../writer.js';
import { Refusal } from './refusal.js';
import { hasValidRdn, isValidValue } from './valid-values.js';

/** The checks that need no entry. slapd makes them first, in this order. */
export function checkChanges(changes: readonly Modification[], subschema: Subschema): void {
  const empty = changes.find(({ operation, values }) => operation === 'add' && values.length === 0);
  if (empty) throw new Refusal('protocolError', empty.name);
  for (const { operation, name, values } of changes) {
    const type = typeOf(name, subschema);
    if (!values.every((value) => isValidValue(type, value, subschema)))
      throw new Refusal('invalidAttributeSyntax', name);
    if (operation === 'delete' || values.length < 2) continue;
    if (type.singleValue) throw new Refusal('constraintViolation', `${name}: multiple values`);
    const keys = storedForms({ name, values }, subschema).map((value) => valueKey(type, value, subschema));
    if (new Set(keys).size < values.length) throw new Refusal('attributeOrValueExists', name);
  }
  // Active Directory's subschema marks `objectClass` as NO-USER-MODIFICATION, yet its clients write it.
  const readOnly = changes.find(
    ({ name }) => typeOf(name, subschema).readOnly && subschema.keyOf(name) !== 'objectclass',
  );
  if (readOnly) throw new Refusal('constraintViolation', `${readOnly.name}: no user modification`);
}

/**
 * Returns the entry after the changes, and the changes that had an effect. With `idempotent`, adding a value that is
 * present or deleting one that is absent is skipped instead of refused.
 */
export function applyChanges(
  entry: Entry,
  { changes, idempotent = false }: { changes: readonly Modification[]; idempotent?: boolean },
  subschema: Subschema,
): { entry: Entry; applied: Modification[] } {
  const { attributes } = entry;
  const applied: Modification[] = [];
  for (const requested of changes) {
    const key = subschema.keyOf(requested.name);
    const type = typeOf(requested.name, subschema);
    const held = attributes.get(key)?.values ?? [];
    const change = { ...requested, values: storedForms(requested, subschema) };
    const effective = idempotent ? withoutNoOps(held, change, subschema) : change;
    if (idempotent && effective.values.length === 0) continue;
    const values = valuesAfter(held, effective, subschema);
    if (values.length === 0) attributes.delete(key);
    else attributes.set(key, { name: type.name + key.slice(type.key.length), values });
    applied.push(idempotent ? effective : requested);
  }
  return { entry: Entry.of(entry.dn, attributes), applied };
}

/** The entry that an add would make, before it is checked against its classes. */
export function newEntry({ dn, attributes }: Add, subschema: Subschema): Entry {
  if (!hasValidRdn(dn, subschema)) throw new Refusal('invalidDNSyntax');
  if (attributes.length === 0) throw new Refusal('protocolError');
  const changes = attributes.map((attribute) => ({ ...attribute, operation: 'add' as const }));
  checkChanges(changes, subschema);
  const given = applyChanges(Entry.of(dn, []), { changes }, subschema).entry;
  // The RDN's values are part of the entry even if they are not among its attributes (RFC 4511, section 4.7).
  const naming = namingChanges(dn, 'add');
  const { entry, applied } = applyChanges(given, { changes: naming, idempotent: true }, subschema);
  const conflict = applied.find(
    ({ name }) => subschema.attribute(name)?.singleValue && given.has(subschema.keyOf(name)),
  );
  if (conflict) throw new Refusal('namingViolation', `${conflict.name}: single-valued`);
  return entry;
}

/** Equal for values that the type's equality rule finds equal. With no rule, or an invalid value, its bytes count. */
export function valueKey(type: AttributeType, value: Value, subschema: Subschema): string {
  const prepared = familyOf(type.equality, type)?.prepare(value, { type, subschema }, 'whole');
  return prepared ?? `\0${bytesOf(value).toString('latin1')}`;
}

function typeOf(name: string, subschema: Subschema): AttributeType {
  const type = subschema.attribute(name);
  if (!type || type.secret) throw new Refusal('undefinedAttributeType', name);
  return type;
}

/** The values as an entry holds them: bytes or text, as the schema says, and classes under their usual names. */
function storedForms({ name, values }: Omit<Modification, 'operation'>, subschema: Subschema): Value[] {
  const { binary, key } = typeOf(name, subschema);
  if (binary) return values.map(bytesOf);
  const texts = values.map(String);
  return key === 'objectclass' ? texts.map((text) => subschema.objectClass(text)?.name ?? text) : texts;
}

function withoutNoOps(held: readonly Value[], change: Modification, subschema: Subschema): Modification {
  const type = typeOf(change.name, subschema);
  const heldKeys = new Set(held.map((value) => valueKey(type, value, subschema)));
  const hasEffect = (value: Value): boolean =>
    heldKeys.has(valueKey(type, value, subschema)) === (change.operation === 'delete');
  return { ...change, values: change.values.filter(hasEffect) };
}

function valuesAfter(held: readonly Value[], change: Modification, subschema: Subschema): readonly Value[] {
  const { operation, name, values } = change;
  if (operation === 'replace' || (operation === 'add' && held.length === 0)) return values;
  const type = typeOf(name, subschema);
  if (operation !== 'increment' && values.length > 0 && type.equality === undefined)
    throw new Refusal('inappropriateMatching', name);
  if (held.length === 0) throw new Refusal('noSuchAttribute', name);
  if (operation === 'increment') {
    if (!held.every(isInteger)) throw new Refusal('invalidAttributeSyntax', name);
    return held.map((value) => String(BigInt(String(value)) + BigInt(String(values[0]))));
  }
  if (values.length === 0) return [];

  const given = new Set(values.map((value) => valueKey(type, value, subschema)));
  const heldKeys = held.map((value) => valueKey(type, value, subschema));
  const present = new Set(heldKeys.filter((key) => given.has(key)));
  if (operation === 'add') {
    if (present.size > 0) throw new Refusal('attributeOrValueExists', name);
    return [...held, ...values];
  }
  if (present.size < given.size) throw new Refusal('noSuchAttribute', name);
  return held.filter((_value, at) => !given.has(heldKeys[at] ?? ''));
}
