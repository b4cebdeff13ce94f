/**
 * An extension gets a builder of its own, which has an empty stub for each built-in type under its public name. So the
 * extension is free to use any name that is renamed, omitted or added.
 */

import type { InterfaceRef, ObjectRef } from '@pothos/core';
import {
  type GraphQLNamedType,
  type GraphQLSchema,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isObjectType,
  isScalarType,
  lexicographicSortSchema,
} from 'graphql';
import { withoutSiteMarker } from '../../model/added-names.js';
import { type Builder, createBuilder, type Types } from '../builder.js';
import { requireOwnTypes } from '../libraries/graphql-copies.js';
import { INTERFACE_NAMES, type InterfaceName, type TypeRefs } from '../type-refs.js';
import { ownTypesOf, ROOT_TYPES } from './declared-schema.js';

type OutputRef = InterfaceRef<Types, unknown> | ObjectRef<Types, unknown>;

export class Stubs {
  readonly builder: Builder;
  /** The public names of the types that have a stub. */
  readonly typeNames = new Set(ROOT_TYPES);
  /** One that is omitted has no implementation, so using it is an error. */
  readonly interfaces: Readonly<Record<InterfaceName, OutputRef>>;
  /** The classes' types, by their public names and by their default ones. */
  readonly objects = new Map<string, OutputRef>();
  private readonly refs = new Map<string, OutputRef>();
  private readonly scalars: readonly (readonly [declared: string, name: string])[];

  constructor(schema: GraphQLSchema, { model, names, objects }: TypeRefs) {
    const builder = (this.builder = createBuilder(model, names));
    builder.queryType({});
    builder.mutationType({});
    builder.subscriptionType({});
    const types = ownTypesOf(schema).filter(
      ({ name }) => !ROOT_TYPES.includes(name) && !names.isOmitted(name) && !model.addedNames.has(name),
    );
    for (const type of types) {
      this.typeNames.add(names.of(type.name));
      this.declare(type, names.of(type.name));
    }
    this.scalars = types.filter(isScalarType).map(({ name }) => [name, names.of(name)]);
    this.interfaces = Object.fromEntries(
      INTERFACE_NAMES.map((name) => [name, this.refs.get(name) ?? builder.interfaceRef(name)]),
    ) as Stubs['interfaces'];
    for (const nameOf of [withoutSiteMarker, (name: string) => names.of(name)]) {
      for (const [name, ref] of this.refs) if (objects.has(name)) this.objects.set(nameOf(name), ref);
    }
  }

  /** The stubs with what the extension declared. It has empty types, so it is not a valid schema. */
  toSchema(): GraphQLSchema {
    const { configStore } = this.builder;
    // `type: 'DN'` still means the built-in scalar after a rename, unless the extension has declared a DN of its own.
    for (const [declared, name] of this.scalars) {
      if (!configStore.hasImplementation(declared)) configStore.associateParamWithRef(declared as 'DN', name);
    }
    // Sorted only after the check, as sorting fails on another copy's type without saying why.
    const schema = this.builder.toSchema({ sortSchema: false });
    requireOwnTypes(schema, 'extend');
    return lexicographicSortSchema(schema);
  }

  private declare(type: GraphQLNamedType, name: string): void {
    const { builder, refs } = this;
    const interfaces = (): never[] =>
      ('getInterfaces' in type ? type.getInterfaces() : []).flatMap(
        (each) => refs.get(each.name) ?? [],
      ) as never[];
    if (type.name === 'Node') refs.set(type.name, builder.nodeInterfaceRef());
    else if (type.name === 'PageInfo') builder.pageInfoRef();
    else if (isObjectType(type)) refs.set(type.name, builder.objectRef(name).implement({ interfaces }));
    else if (isInterfaceType(type)) refs.set(type.name, builder.interfaceRef(name).implement({ interfaces }));
    else if (isInputObjectType(type)) builder.inputType(name, { fields: () => ({}) });
    else if (isEnumType(type)) builder.enumType(name, { values: [] });
    else if (isScalarType(type)) builder.scalarType(name as 'Base64', { serialize: (value) => value });
    else builder.unionType(name, { types: [] });
  }
}
