/** Attributes as GraphQL fields. An attribute has the same name and shape on every type. */

import type { AttributeType, ValueKind } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import type { AddedNames } from './added-names.js';
import {
  BUILT_IN_ATTRIBUTES,
  BUILT_IN_FIELDS,
  INTERFACE_ATTRIBUTES,
  INTERFACE_KINDS,
  SINGLE_BY_CONVENTION,
} from './conventions.js';
import { describeAttribute } from './descriptions.js';
import { type Link, defaultTarget } from './links.js';
import { graphqlName, inClaimOrder, Namespace } from './names.js';
import type { AttributeCatalog } from './attribute-catalog.js';

export interface Field {
  readonly name: string;
  /** The companion field with every stored value, such as `mailValues`, if `name` shows only one or is a link. */
  readonly valuesName?: string;
  /** Absent for an interface's field that this server lacks or hides: that field is always empty. */
  readonly attribute?: AttributeType;
  readonly kind: ValueKind;
  /** Listed in `schema.text`: the attribute holds bytes, which the field gives and takes as UTF-8. */
  readonly isUtf8?: boolean;
  readonly single: boolean;
  /** For a link, the GraphQL type that it leads to. */
  readonly to?: string;
  /** A built-in field already has this `name`, so the attribute adds only `valuesName`. */
  readonly builtIn: boolean;
  readonly description: string;
}

export interface Fields {
  readonly byAttribute: ReadonlyMap<AttributeType, Field>;
  /** As `byAttribute`, with the hidden attributes too. */
  readonly namesByAttribute: ReadonlyMap<AttributeType, Pick<Field, 'name' | 'valuesName'>>;
  readonly ofInterface: Readonly<Record<'Entry' | 'Person' | 'Group', readonly Field[]>>;
}

interface FieldInputs {
  readonly catalog: AttributeCatalog;
  readonly links: ReadonlyMap<AttributeType, Link>;
  /** `schema.single` */
  readonly single: readonly AttributeType[];
  /** `schema.personFields` */
  readonly personFields: readonly AttributeType[];
  /** `schema.text` */
  readonly text: readonly AttributeType[];
  readonly computed: ReadonlySet<AttributeType>;
  readonly addedNames: AddedNames;
}

export function makeFields(inputs: FieldInputs): Fields {
  const fixed = new Map(
    Object.values(INTERFACE_ATTRIBUTES)
      .flat()
      .map((name) => [name, interfaceField(name, inputs)]),
  );
  const byAttribute = new Map<AttributeType, Field>();
  for (const field of fixed.values()) if (field.attribute) byAttribute.set(field.attribute, field);

  // Hidden attributes claim their names too. Otherwise hiding one would give its name to another attribute.
  const { subschema, hidden } = inputs.catalog;
  const ofInterfaces = new Set([...fixed.keys()].map((name) => subschema.attribute(name)));
  const rest = subschema.attributeTypes.filter(
    (type) => !ofInterfaces.has(type) && !inputs.computed.has(type),
  );
  const reserved = [...fixed.values()].flatMap((field) => [field.name, field.valuesName ?? field.name]);
  const namesByAttribute = new Map(ordinaryFields(rest, reserved, inputs));
  for (const [type, field] of namesByAttribute) if (!hidden.has(type)) byAttribute.set(type, field);
  for (const [name, field] of fixed) {
    const type = subschema.attribute(name);
    if (type) namesByAttribute.set(type, field);
  }

  const named = (names: readonly string[]): Field[] => names.flatMap((name) => fixed.get(name) ?? []);
  const Entry = named(INTERFACE_ATTRIBUTES.Entry);
  const extra = inputs.personFields.flatMap((type) => byAttribute.get(type) ?? []);
  const Person = [...new Set([...named(INTERFACE_ATTRIBUTES.Person), ...extra])].filter(
    (field) => !Entry.includes(field),
  );
  return {
    byAttribute,
    namesByAttribute,
    ofInterface: { Entry, Person, Group: named(INTERFACE_ATTRIBUTES.Group) },
  };
}

/** A field of `Entry`, `Person` or `Group`. Its shape is fixed, so that one query suits every server. */
function interfaceField(name: string, { catalog, links }: FieldInputs): Field {
  const attribute = catalog.attribute(name);
  const kind = INTERFACE_KINDS[name] ?? 'string';
  return {
    name,
    valuesName: SINGLE_BY_CONVENTION.includes(name) ? `${name}Values` : undefined,
    attribute,
    kind,
    single: true,
    to: (attribute && links.get(attribute)?.to) ?? (holdsDns(kind) ? defaultTarget(name) : undefined),
    builtIn: false,
    description: attribute ? describeAttribute(attribute) : `This directory does not serve \`${name}\`.`,
  };
}

function ordinaryFields(
  types: readonly AttributeType[],
  reserved: readonly string[],
  { catalog, links, single, text, addedNames }: FieldInputs,
): [AttributeType, Field][] {
  const reverses = [...links.values()].flatMap((link) => link.reverse ?? []);
  const namespace = new Namespace(
    [...BUILT_IN_FIELDS, ...reserved, ...reverses, 'member', 'memberValues'],
    'Attribute',
  );
  const conventional = new Set([...catalog.attributes(SINGLE_BY_CONVENTION), ...single]);
  const builtIns = new Map(BUILT_IN_ATTRIBUTES.map((name) => [catalog.subschema.attribute(name), name]));
  const member = catalog.subschema.attribute('member');

  // Every attribute claims its name before any claims a companion name such as `mailValues`.
  const named = inClaimOrder(types).map((type) => {
    const name = type === member ? 'member' : (builtIns.get(type) ?? namespace.claim(graphqlName(type.name)));
    return [type, name] as const;
  });
  return named.map(([type, name]) => {
    const to = links.get(type)?.to;
    const hasValues = to !== undefined || conventional.has(type);
    const valuesName =
      type === member ? 'memberValues' : hasValues ? namespace.claim(`${name}Values`) : undefined;
    const declared = (claimed: string): string =>
      type === member || builtIns.has(type) ? claimed : addedNames.declaredFieldName(claimed);
    const isUtf8 = text.includes(type);
    const field: Field = {
      name: declared(name),
      valuesName: valuesName && declared(valuesName),
      attribute: type,
      kind: isUtf8 ? 'string' : type.kind,
      isUtf8,
      single: type !== member && (type.singleValue || conventional.has(type)),
      to,
      builtIn: builtIns.has(type),
      description: describeAttribute(type),
    };
    return [type, field];
  });
}
