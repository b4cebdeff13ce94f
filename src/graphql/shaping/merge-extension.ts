/** Adds what an extension declared on its stubs to the built-in schema. */

import {
  type GraphQLFieldConfig,
  GraphQLInterfaceType,
  type GraphQLNamedType,
  GraphQLObjectType,
  type GraphQLSchema,
  isInterfaceType,
  isObjectType,
} from 'graphql';
import { assembleSchema } from './assemble-schema.js';
import { declaredNameOf } from './declared-names.js';
import { ownTypesOf, ROOT_TYPES } from './declared-schema.js';

type TypeWithFields = GraphQLObjectType | GraphQLInterfaceType;
type Fields = Record<string, GraphQLFieldConfig<unknown, unknown>>;

/** The fields that the Relay plugin gives `PageInfo` in every builder. */
const PAGE_INFO_FIELDS = ['hasNextPage', 'hasPreviousPage', 'startCursor', 'endCursor'];

const NOT_BUILT_IN = { declaredName: null };

function hasFields(type: unknown): type is TypeWithFields {
  return isObjectType(type) || isInterfaceType(type);
}

function nameTaken(coordinate: string): Error {
  return new Error(
    `${coordinate} is already in the schema. Choose another name. schema.rename or schema.omit can free this one.`,
  );
}

/** Throws if the extension uses a name that the built-in schema has. */
export function mergeExtension(
  base: GraphQLSchema,
  extension: GraphQLSchema,
  stubNames: ReadonlySet<string>,
): GraphQLSchema {
  const builtInOf = (name: string): GraphQLNamedType | undefined => base.getType(name) ?? undefined;

  /** Leaves out the fields that the Relay plugin declared on the stubs of `Node` and `PageInfo`. */
  function fieldsAddedTo(type: TypeWithFields): Fields {
    const added = Object.entries(type.toConfig().fields).filter(([name, { extensions }]) => {
      const config = extensions?.pothosConfig as { declaringType?: string } | undefined;
      const owner = builtInOf(config?.declaringType ?? type.name);
      if (!hasFields(owner)) return true;
      if (declaredNameOf(owner) === 'PageInfo') return !PAGE_INFO_FIELDS.includes(name);
      return declaredNameOf(owner) !== 'Node' || name !== Object.keys(owner.getFields())[0];
    });
    return Object.fromEntries(
      added.map(([name, field]) => [
        name,
        { ...field, extensions: { ...field.extensions, ...NOT_BUILT_IN } },
      ]),
    );
  }

  function extendBuiltIn(builtIn: TypeWithFields, stub: TypeWithFields): TypeWithFields {
    const { fields } = builtIn.toConfig();
    const added = fieldsAddedTo(stub);
    const taken = Object.keys(added).find((name) => Object.hasOwn(fields, name));
    if (taken !== undefined) throw nameTaken(`${builtIn.name}.${taken}`);
    const interfaces = new Map(
      [...stub.getInterfaces(), ...builtIn.getInterfaces()].map((each) => [each.name, each]),
    );
    const changes = { fields: { ...fields, ...added }, interfaces: [...interfaces.values()] };
    if (isObjectType(builtIn)) return new GraphQLObjectType({ ...builtIn.toConfig(), ...changes });
    // Only the extension's builder can tell the types of the extension's own nodes.
    const { resolveType } = declaredNameOf(builtIn) === 'Node' && isInterfaceType(stub) ? stub : builtIn;
    return new GraphQLInterfaceType({ ...builtIn.toConfig(), ...changes, resolveType });
  }

  /** A type of the extension's own gets the fields of the built-in interfaces that it implements. */
  function withInheritedFields(type: TypeWithFields): TypeWithFields {
    const builtIns = type
      .getInterfaces()
      .map(({ name }) => builtInOf(name))
      .filter(hasFields);
    const inherited = builtIns.flatMap((each) => Object.entries(each.toConfig().fields));
    const changes = {
      fields: { ...Object.fromEntries(inherited), ...fieldsAddedTo(type) },
      extensions: { ...type.extensions, ...NOT_BUILT_IN },
    };
    return isObjectType(type)
      ? new GraphQLObjectType({ ...type.toConfig(), ...changes })
      : new GraphQLInterfaceType({ ...type.toConfig(), ...changes });
  }

  const types = new Map(ownTypesOf(base).map((type) => [type.name, type]));
  for (const type of ownTypesOf(extension)) {
    const builtIn = builtInOf(type.name);
    if (builtIn) {
      if (!stubNames.has(type.name)) throw nameTaken(type.name);
      if (hasFields(builtIn) && hasFields(type)) types.set(type.name, extendBuiltIn(builtIn, type));
    } else if (!hasFields(type)) {
      type.extensions = { ...type.extensions, ...NOT_BUILT_IN };
      types.set(type.name, type);
    } else if (!ROOT_TYPES.includes(type.name) || Object.keys(type.getFields()).length > 0) {
      types.set(type.name, withInheritedFields(type));
    }
  }
  return assembleSchema([...types]);
}
