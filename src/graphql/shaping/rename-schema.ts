/** Copies the declared schema under its public names. Resolvers still get their arguments under the declared ones. */

import {
  GraphQLEnumType,
  type GraphQLFieldConfig,
  type GraphQLFieldResolver,
  GraphQLInputObjectType,
  GraphQLInterfaceType,
  type GraphQLNamedType,
  GraphQLObjectType,
  GraphQLScalarType,
  type GraphQLSchema,
  GraphQLUnionType,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isObjectType,
  isUnionType,
  specifiedScalarTypes,
} from 'graphql';
import { quote, SetupError } from '../../common/errors.js';
import { withoutSiteMarker } from '../../model/added-names.js';
import { assembleSchema } from './assemble-schema.js';
import { type ArgumentsTranslator, argumentsTranslators } from './declared-arguments.js';
import { membersOf } from './declared-names.js';
import { ownTypesOf, ROOT_TYPES } from './declared-schema.js';
import type { Coordinate, PublicNames } from './public-names.js';

type FieldConfig = GraphQLFieldConfig<unknown, unknown>;
type Resolver = GraphQLFieldResolver<unknown, unknown>;

interface Described {
  readonly description?: string | null | undefined;
  readonly extensions?: object | null | undefined;
}

/** Throws if two types, or two members of one type, would have the same public name. */
export function checkCollisions(schema: GraphQLSchema, names: PublicNames): void {
  // Interfaces first, so that the error names `Person.sn` and not `EntryOrderField.sn`.
  const types = ownTypesOf(schema).sort((a, b) => Number(isInterfaceType(b)) - Number(isInterfaceType(a)));
  const reserved = [...specifiedScalarTypes.map(({ name }) => name), ...ROOT_TYPES];
  const typeNames = new Set([...reserved, ...types.map(({ name }) => name)]);
  const scopes: Coordinate[][] = [
    [...typeNames].map((name) => [name]),
    ...types.map((type) => membersOf(type).map(({ name }): Coordinate => [type.name, name])),
  ];
  for (const scope of scopes) {
    const byPublicName = new Map<string, Coordinate>();
    for (const coordinate of scope) {
      if (names.isOmitted(...coordinate) && !reserved.includes(coordinate.join('.'))) continue;
      const other = byPublicName.get(names.of(...coordinate));
      if (other) throw collision(coordinate, other, names);
      byPublicName.set(names.of(...coordinate), coordinate);
    }
  }
}

function collision(a: Coordinate, b: Coordinate, names: PublicNames): SetupError {
  const [renamed, other] = names.renamedBy(...a) === undefined ? [b, a] : [a, b];
  const print = (coordinate: Coordinate): string => withoutSiteMarker(coordinate.join('.'));
  return new SetupError(
    `schema.rename of ${quote(names.renamedBy(...renamed) ?? '')} gives ${print(renamed)} the name ${quote(names.of(...renamed))}, which ${print(other)} has. Choose another name, or rename or omit that too.`,
  );
}

export function renameSchema(schema: GraphQLSchema, names: PublicNames): GraphQLSchema {
  const translatorFor = argumentsTranslators(schema, names);

  function renameType(type: GraphQLNamedType): GraphQLNamedType {
    const named = { name: names.of(type.name), extensions: { ...type.extensions, declaredName: type.name } };
    const renameMembers = <Config extends Described>(
      members: Readonly<Record<string, Config>>,
      adapt: (config: Config, declaredName: string) => Config = (config) => config,
    ): Record<string, Config> =>
      Object.fromEntries(
        Object.entries(members)
          .filter(([name]) => !names.isOmitted(type.name, name))
          .map(([name, config]) => {
            const description = config.description?.replace(/(?<=value of `)\w+/, (sibling) =>
              names.of(type.name, sibling),
            );
            const extensions = { ...config.extensions, declaredName: name };
            return [names.of(type.name, name), adapt({ ...config, description, extensions }, name)];
          }),
      );
    const adaptField = (field: FieldConfig, name: string): FieldConfig => {
      if (field.resolve || names.of(type.name, name) === name)
        return withDeclaredArguments(field, translatorFor(field));
      // The default resolver would read the property with the public name.
      return { ...field, resolve: (parent) => (parent as Record<string, unknown>)[name] };
    };

    if (isObjectType(type)) {
      const config = type.toConfig();
      return new GraphQLObjectType({ ...config, ...named, fields: renameMembers(config.fields, adaptField) });
    }
    if (isInterfaceType(type)) {
      const config = type.toConfig();
      return new GraphQLInterfaceType({
        ...config,
        ...named,
        fields: renameMembers(config.fields, adaptField),
      });
    }
    if (isInputObjectType(type)) {
      const config = type.toConfig();
      return new GraphQLInputObjectType({ ...config, ...named, fields: renameMembers(config.fields) });
    }
    if (isEnumType(type)) {
      const config = type.toConfig();
      return new GraphQLEnumType({ ...config, ...named, values: renameMembers(config.values) });
    }
    return isUnionType(type)
      ? new GraphQLUnionType({ ...type.toConfig(), ...named })
      : new GraphQLScalarType({ ...type.toConfig(), ...named });
  }

  return assembleSchema(
    ownTypesOf(schema).map((type) => [type.name, names.isOmitted(type.name) ? null : renameType(type)]),
  );
}

function withDeclaredArguments(field: FieldConfig, translate: ArgumentsTranslator | undefined): FieldConfig {
  if (!translate) return field;
  const wrap = (resolver: Resolver | undefined): Resolver | undefined =>
    resolver && ((parent, args: object, context, info) => resolver(parent, translate(args), context, info));
  const resolve = wrap(field.resolve);
  // The wrapper counts as the built-in resolver, so that the executor's shortcuts still apply.
  const extensions = { ...field.extensions, pothosOriginalResolve: resolve };
  return { ...field, resolve, subscribe: wrap(field.subscribe), extensions };
}
