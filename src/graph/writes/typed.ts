/** Creates and updates entries from the input of the typed mutations, such as `updatePerson`. */

import type { Add } from '../../directory/writer.js';
import type { Dn, NameComponent } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Modification } from '../../ldap/modifications.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { ClassType } from '../../model/classes.js';
import type { Model } from '../../model/model.js';
import type { Graph } from '../graph.js';
import { classesToAdd, structuralClassFor } from './classes.js';
import { type MutationContext, requireEntry } from './mutation-context.js';

export interface Assignment {
  readonly type: AttributeType;
  /** An empty list clears the attribute. */
  readonly values: readonly Value[];
  /** Set if the input used a field that shows one value of several, such as `mail`. `all` is then `mailValues`. */
  readonly singleField?: { readonly field: string; readonly all: string } | undefined;
}

export interface EntryInput {
  readonly assignments: readonly Assignment[];
  /** Classes that the caller asked for, besides those that the type and the attributes need. */
  readonly classes: readonly string[];
}

const NAMING_ATTRIBUTES = ['cn', 'ou', 'o', 'dc', 'uid', 'c', 'l'];

interface NewEntry {
  readonly type: ClassType;
  readonly parent: Dn;
  readonly input: EntryInput;
  readonly namedBy: string | undefined;
}

/** Returns the new entry's DN. */
export async function createEntry({ graph, writer }: MutationContext, entry: NewEntry): Promise<Dn> {
  const add = planCreate(graph.model, entry);
  await writer.write(add);
  return add.dn;
}

export function planCreate(model: Model, { type, parent, input, namedBy }: NewEntry): Add {
  const given = input.assignments.filter(({ values }) => values.length > 0);
  const attributes = given.map((each) => each.type);
  const dn = parent.child(rdnOf(model, type, given, namedBy));
  const named = [type.objectClass.name, ...input.classes];
  const requested = [...named, ...structuralClassFor(model, type, { named, attributes })];
  const classes = classesToAdd(model, type, { existing: [], requested, attributes });
  return {
    kind: 'add',
    dn,
    attributes: [
      { name: 'objectClass', values: classes },
      ...given.map(({ type: { name }, values }) => ({ name, values })),
    ],
  };
}

export async function updateEntry(
  { graph, writer }: MutationContext,
  update: { typeName: string; dn: Dn; input: EntryInput; ifVersion: string | undefined },
): Promise<void> {
  const { typeName, dn, input, ifVersion } = update;
  const { model } = graph;
  const entry = await requireEntry(graph, dn, typeName);
  await Promise.all(input.assignments.map((assignment) => rejectLostValues(graph, entry, assignment)));
  const concreteTypeName = typeName === 'Person' ? model.classes.resolveType(entry).person : typeName;
  const type = model.classes.types.find(({ name }) => name === concreteTypeName);
  const classes = classesToAdd(model, type, {
    existing: entry.texts('objectclass'),
    requested: input.classes,
    attributes: input.assignments.filter(({ values }) => values.length > 0).map((each) => each.type),
  });
  const changes = input.assignments
    .filter((assignment) => !repeatsRdnValue(model, entry, assignment))
    .map((assignment) => replacement(model, assignment));
  if (classes.length > 0) changes.unshift({ operation: 'add', name: 'objectClass', values: classes });
  await writer.write({ kind: 'modify', dn, changes, ifVersion });
}

/** Null clears an attribute. A time that the server will not clear is set to its "never" value, which reads as null. */
function replacement({ serverInfo }: Model, { type, values }: Assignment): Modification {
  const never = values.length === 0 ? serverInfo.vendor.neverValues?.get(type.key) : undefined;
  return { operation: 'replace', name: type.name, values: never === undefined ? values : [never] };
}

async function rejectLostValues(
  graph: Graph,
  entry: Entry,
  { type, singleField }: Assignment,
): Promise<void> {
  if (!singleField || type.singleValue) return;
  const { length } = await graph.values(entry, type);
  if (length < 2) return;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${quote(entry.dn.text)} has ${length} values of ${type.name}, and setting ${singleField.field} would lose the others. Set ${singleField.all} to all that it should have.`,
    { attribute: type.name },
  );
}

/**
 * Whether this assignment only repeats the RDN's value, as a form does that submits every field. It must be left out,
 * because Active Directory refuses to modify an RDN attribute, even to the same value.
 */
function repeatsRdnValue({ subschema }: Model, entry: Entry, { type, values }: Assignment): boolean {
  const existing = entry.values(type.key);
  return (
    entry.dn.rdns[0]?.some(({ attribute }) => subschema.attribute(attribute) === type) === true &&
    existing.length === 1 &&
    values.length === 1 &&
    existing[0] === values[0]
  );
}

function rdnOf(
  model: Model,
  type: ClassType,
  given: readonly Assignment[],
  namedBy: string | undefined,
): NameComponent[] {
  const attributes = namedBy?.split('+').map((name) => model.catalog.attributeInQuery(name)) ?? [
    defaultNamingAttribute(model, type, given),
  ];
  return attributes.map((attribute) => {
    const value = given.find((each) => each.type === attribute)?.values[0];
    if (attribute && typeof value === 'string') return { attribute: attribute.name, value };
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `The new entry needs a name: give ${attribute ? `${attribute.name} as text, or another` : 'an'} attribute in namedBy.`,
      { attribute: attribute?.name },
    );
  });
}

function defaultNamingAttribute(
  model: Model,
  type: ClassType,
  given: readonly Assignment[],
): AttributeType | undefined {
  const { catalog, serverInfo } = model;
  const { must, may } = type.objectClass;
  const usual = catalog.attributes(NAMING_ATTRIBUTES);
  const candidates = [
    ...(type.implements === 'Person' ? catalog.attributes([serverInfo.vendor.peopleNamedBy ?? 'uid']) : []),
    ...usual.filter((each) => must.includes(each)),
    ...usual.filter((each) => may.includes(each)),
    ...must.filter((each) => each.key !== 'objectclass'),
  ];
  const chosen = candidates.find((each) => given.some((assignment) => assignment.type === each));
  return chosen ?? candidates.find((each) => must.includes(each)) ?? candidates[0];
}
