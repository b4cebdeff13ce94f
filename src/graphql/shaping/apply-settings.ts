/** Works out what the keys of `schema.rename` and the items of `schema.omit` refer to, and records the result. */

import {
  type GraphQLNamedType,
  type GraphQLSchema,
  isEnumType,
  isInputObjectType,
  isRequiredInputField,
  isScalarType,
  isSpecifiedScalarType,
} from 'graphql';
import { didYouMean } from '../../common/did-you-mean.js';
import { quote, SetupError } from '../../common/errors.js';
import type { Settings } from '../../config/settings.js';
import { hasSiteMarker, withoutSiteMarker } from '../../model/added-names.js';
import type { ClassType } from '../../model/classes.js';
import { BUILT_IN_ATTRIBUTES, INTERFACE_ATTRIBUTES, TYPE_NAME_ENDINGS } from '../../model/conventions.js';
import type { Field } from '../../model/fields.js';
import type { Model } from '../../model/model.js';
import { type ClassNames, coordinatesOf, isGraphqlName, nameClasses, namesFrom } from '../../model/names.js';
import { membersOf } from './declared-names.js';
import { hasAttributeMembers, ownerOf, ownTypesOf, ROOT_TYPES, withInheritors } from './declared-schema.js';
import { withPrefix } from './give-way.js';
import { ANY_TYPE, type Coordinate, type PublicNames } from './public-names.js';

/** What one key refers to. */
interface Target {
  /** Equal for two keys that refer to the same thing, such as `sn` and `surname`. */
  readonly id: string;
  /** Each type and member that it covers, with how its name follows from the target's. */
  readonly covers: readonly Covered[];
}

interface Covered {
  readonly coordinate: Coordinate;
  /** Absent if the key names this very type or member. Such a name wins over a derived one. */
  readonly derive?: (name: string) => string;
}

interface Lookup {
  readonly schema: GraphQLSchema;
  readonly model: Model;
  readonly unused: readonly ClassNames[];
  readonly setting: 'schema.rename' | 'schema.omit';
  readonly key: string;
}

const FEDERATION_NAME = /^(Query\.)?_(entities|service|Any|Entity|Service)\b/;

export function applySettings(
  schema: GraphQLSchema,
  model: Model,
  { rename, omit }: Settings['schema'],
  names: PublicNames,
): void {
  const unused = unusedClasses(model);
  const renamed = new Map<string, string>();
  const renames = Object.entries(rename).flatMap(([key, name]) => {
    const lookup: Lookup = { schema, model, unused, setting: 'schema.rename', key };
    const { id, covers } = findTarget(lookup);
    const other = renamed.get(id);
    if (other !== undefined) throw refusal(lookup, `is the same as ${quote(other)}. Remove one of them.`);
    renamed.set(id, key);
    checkNewName(lookup, name, covers);
    return covers.map((covered) => ({ ...covered, name, key }));
  });
  for (const { coordinate, derive, name, key } of renames)
    if (derive) names.rename(coordinate, { name: derive(name), key });
  for (const { coordinate, derive, name, key } of renames)
    if (!derive) names.rename(coordinate, { name, key, isExplicit: true });

  for (const key of omit) {
    const lookup: Lookup = { schema, model, unused, setting: 'schema.omit', key };
    const { id, covers } = findTarget(lookup);
    if (renamed.has(id)) throw refusal(lookup, 'is in schema.rename too. Remove it from one of them.');
    for (const { coordinate } of covers) names.omit(coordinate);
  }
  checkEntriesKeepTypes(model, names);
}

function refusal({ setting, key }: Lookup, reason: string): SetupError {
  return new SetupError(`${setting} names ${quote(key)}, which ${reason}`);
}

function checkNewName({ schema, key }: Lookup, name: string, covers: readonly Covered[]): void {
  const isEnumValue = covers.some(
    ({ coordinate: [type, member] }) => member && isEnumType(schema.getType(type)),
  );
  if (isGraphqlName(name) && !hasSiteMarker(name) && !(isEnumValue && /^(true|false|null)$/.test(name)))
    return;
  throw new SetupError(
    `schema.rename gives ${quote(key)} the name ${quote(name)}, which GraphQL does not allow. Use letters, digits and "_", begin with a letter, and avoid true, false and null.`,
  );
}

/** A key is `Type.member`, or the exact name of a type, or else any name of an attribute. */
function findTarget(lookup: Lookup): Target {
  const { schema, key } = lookup;
  if (FEDERATION_NAME.test(key)) throw refusal(lookup, 'federation needs under that name. Remove it.');
  const [, typeName = key, memberName] = /^([A-Za-z_]\w*)\.(.+)$/.exec(key) ?? [];
  const type = findByDefaultName(lookup, Object.values(schema.getTypeMap()), typeName);
  if (type?.name.startsWith('__') || (type && isSpecifiedScalarType(type)))
    throw refusal(lookup, 'is part of GraphQL itself. Remove it.');
  if (isAboutUnusedClass(lookup, typeName, memberName)) return { id: key, covers: [] };
  if (type)
    return memberName === undefined ? typeTarget(lookup, type) : memberTarget(lookup, type, memberName);
  const field = memberName === undefined ? fieldOfAttribute(lookup) : undefined;
  if (field) return attributeTarget(lookup, field);
  throw unknownKey(lookup, typeName, memberName);
}

/** The default names of the classes that are defined, but have no type. */
function unusedClasses({ subschema, classes }: Model): ClassNames[] {
  const exposed = new Set(classes.types.map(({ objectClass }) => objectClass));
  return [...nameClasses(subschema.objectClasses)].flatMap(([each, names]) =>
    exposed.has(each) ? [] : names,
  );
}

/** Which classes are in use can change between two start-ups, and that must not stop the second. */
function isAboutUnusedClass(lookup: Lookup, typeName: string, memberName: string | undefined): boolean {
  const { model, unused, key } = lookup;
  if (unused.some((names) => coordinatesOf(names).includes(key))) return true;
  if (!unused.some(({ name }) => name === typeName)) return false;
  // Any attribute may come to be a field of the class, through an auxiliary class.
  const isField = [
    ...[...model.fields.namesByAttribute.values()].flatMap(({ name, valuesName }) => [
      name,
      valuesName ?? name,
    ]),
    ...[...model.links.values()].flatMap(({ reverse }) => reverse ?? []),
  ].some((name) => withoutSiteMarker(name) === memberName);
  if (isField) return true;
  throw refusal(lookup, `is no field of ${typeName}. Correct it, or remove it.`);
}

function unknownKey(lookup: Lookup, typeName: string, memberName: string | undefined): SetupError {
  const { schema, model, unused, key } = lookup;
  const typeNames = [...ownTypesOf(schema), ...unused].map(({ name }) => withoutSiteMarker(name));
  const fix = ' Run "dirgraph schema" without this setting to list the names.';
  if (memberName !== undefined)
    return refusal(lookup, `begins with no type's name.${didYouMean(typeName, typeNames) || fix}`);
  const known = [...typeNames, ...model.catalog.served.flatMap(({ names }) => names)];
  const owner = [...ROOT_TYPES, 'Node', ...Object.keys(INTERFACE_ATTRIBUTES)].find((name) =>
    findByDefaultName(lookup, membersOf(schema.getType(name)), key),
  );
  const hint = owner ? ` Did you mean "${owner}.${key}"?` : didYouMean(key, known);
  return refusal(lookup, `is no attribute, type or Type.field.${hint || fix}`);
}

/** Finds by the name that the schema shows without these settings. A site's name wins over a built-in one. */
function findByDefaultName<T extends { readonly name: string }>(
  { model: { addedNames } }: Lookup,
  all: readonly T[],
  name: string,
): T | undefined {
  const mayHavePrefix = (each: T): boolean => addedNames.has(each.name) || addedNames.hasMember(each.name);
  return (
    all.find((each) => hasSiteMarker(each.name) && withoutSiteMarker(each.name) === name) ??
    all.find((each) => each.name === name) ??
    all.find((each) => withPrefix(each.name) === name && mayHavePrefix(each))
  );
}

/** Finds an attribute by any of its LDAP names, or else by its field's name: `door-code` or `doorCode`. */
function fieldOfAttribute(lookup: Lookup): Pick<Field, 'name' | 'valuesName'> | undefined {
  const { model, setting, key } = lookup;
  const { catalog, subschema, fields } = model;
  const isNamed = ({ name }: { name: string }): boolean =>
    withoutSiteMarker(name).toLowerCase() === key.toLowerCase();
  const attribute = subschema.attribute(key)
    ? key
    : [...fields.namesByAttribute].find(([, field]) => isNamed(field))?.[0].name;
  // An interface has its fields even on a server that lacks their attributes.
  const onEveryServer = [
    ...Object.values(fields.ofInterface).flat(),
    ...BUILT_IN_ATTRIBUTES.map((name) => ({ name })),
    { name: 'member', valuesName: 'memberValues' },
  ];
  if (attribute === undefined) return onEveryServer.find(isNamed);
  const names = fields.namesByAttribute.get(catalog.attributeInSetting(attribute, setting));
  if (names) return names;
  throw refusal(lookup, 'has no field, as the server computes it on request. Remove it.');
}

function attributeTarget(
  { schema }: Lookup,
  { name, valuesName }: Pick<Field, 'name' | 'valuesName'>,
): Target {
  const covers = ownTypesOf(schema)
    .filter(hasAttributeMembers)
    .flatMap((type) =>
      membersOf(type).flatMap((member): Covered[] => {
        if (member.name !== name && member.name !== valuesName) return [];
        const ending = member.name === name ? '' : 'Values';
        return [{ coordinate: [type.name, member.name], derive: (newName) => newName + ending }];
      }),
    );
  return { id: `attribute ${name}`, covers: [{ coordinate: [ANY_TYPE, name] }, ...covers] };
}

function typeTarget(lookup: Lookup, type: GraphQLNamedType): Target {
  const { schema, model, setting } = lookup;
  const { name } = type;
  if (setting === 'schema.rename' && ROOT_TYPES.includes(name))
    throw refusal(lookup, `is a root type, and keeps its name. Rename its fields, as ${name}.field.`);

  const classType = model.classes.types.find((each) => each.name === name);
  const endings = isScalarType(type)
    ? ['Condition']
    : classType
      ? TYPE_NAME_ENDINGS.slice(1)
      : Object.hasOwn(INTERFACE_ATTRIBUTES, name)
        ? [...TYPE_NAME_ENDINGS.slice(1), 'Where', 'Order', 'OrderField']
        : [];
  const derived: Covered[] = [
    ...endings.map((ending): Covered => ({ coordinate: [name + ending], derive: (to) => to + ending })),
    ...(classType || name === 'Person' ? typedMutationsOf(name) : []),
    ...(classType ? queriesOf(classType) : []),
  ];
  const exists = ({ coordinate: [typeName, member] }: Covered): boolean => {
    const found = schema.getType(typeName);
    return member === undefined ? found !== undefined : membersOf(found).some((each) => each.name === member);
  };
  return { id: name, covers: [{ coordinate: [name] }, ...derived.filter(exists)] };
}

function typedMutationsOf(typeName: string): Covered[] {
  return ['create', 'update'].map((verb) => ({
    coordinate: ['Mutation', verb + typeName],
    derive: (to) => verb + namesFrom(to).name,
  }));
}

function queriesOf({ lookup, list }: ClassType): Covered[] {
  return [
    { coordinate: ['Query', lookup], derive: (to) => namesFrom(to).lookup },
    { coordinate: ['Query', list], derive: (to) => namesFrom(to).list },
  ];
}

function memberTarget(lookup: Lookup, type: GraphQLNamedType, memberName: string): Target {
  const members = membersOf(type);
  const member = findByDefaultName(lookup, members, memberName);
  const typeName = withoutSiteMarker(type.name);
  if (!member) {
    const known = members.map(({ name }) => withoutSiteMarker(name));
    const hint = didYouMean(memberName, known) || ' Remove it, or turn on the setting that adds that field.';
    throw refusal(lookup, `is no field of ${typeName}.${hint}`);
  }
  const owner = ownerOf(type, member.name);
  if (owner !== type)
    throw refusal(lookup, `${typeName} inherits from ${owner.name}. Write "${owner.name}.${memberName}".`);
  const inputField = isInputObjectType(type) ? type.getFields()[member.name] : undefined;
  if (lookup.setting === 'schema.omit' && inputField && isRequiredInputField(inputField))
    throw refusal(lookup, `is required. Remove it, or omit the whole of ${typeName}.`);
  return {
    id: `${type.name}.${member.name}`,
    covers: withInheritors(lookup.schema, type, member.name).map((coordinate) => ({ coordinate })),
  };
}

/** An entry of an omitted class takes another of its types, so it must have one under each of its interfaces. */
function checkEntriesKeepTypes({ classes }: Model, names: PublicNames): void {
  if (names.isOmitted('GenericEntry'))
    throw new SetupError('schema.omit names "GenericEntry", the type of any entry with no other. Remove it.');
  for (const { name, objectClass, implements: interfaceName } of classes.types) {
    if (interfaceName === 'Entry' || names.isOmitted(interfaceName)) continue;
    const canServe = (other: ClassType): boolean =>
      other.implements === interfaceName &&
      objectClass.lineage.has(other.objectClass) &&
      !names.isOmitted(other.name);
    if (classes.types.some(canServe)) continue;
    throw new SetupError(
      `schema.omit names ${quote(withoutSiteMarker(name))}, which would leave its entries with no type as a ${interfaceName}. Remove it, or put ${objectClass.name} in schema.exclude so that they no longer count as one.`,
    );
  }
}
